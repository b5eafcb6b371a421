//! The classifier, through its public API, on simulated rounds and on matrices made by hand.

mod adversary;
mod attacks;
mod explanations;
mod guarantee;
mod live;
mod memory;
mod own;
mod paper;
mod robustness;
mod rounds;
mod unusual;
