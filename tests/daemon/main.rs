//! The daemon, as the built binary on TAP monitor interfaces.

#[path = "../support/mod.rs"]
mod support;

mod causes;
mod config;
mod disk;
mod freshness;
mod lab;
mod release;
mod replay;
mod rounds;
mod scripts;
mod standing;
mod survival;
