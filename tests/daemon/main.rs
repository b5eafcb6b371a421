//! The daemon, as the built binary on TAP monitor interfaces.

#[path = "../support/mod.rs"]
mod support;

mod config;
mod disk;
mod freshness;
mod lab;
mod replay;
mod rounds;
mod scripts;
mod survival;
