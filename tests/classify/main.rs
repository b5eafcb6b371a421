//! The classifier, through its public API, on simulated rounds and on matrices made by hand.

mod attacks;
mod explanations;
mod live;
mod paper;
mod robustness;
mod rounds;
mod unusual;
