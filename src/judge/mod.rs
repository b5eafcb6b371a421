//! From the evidence of live rounds to verdicts. No I/O, clock or global randomness, so the daemon,
//! the simulator and replay all run this same code.

mod attendance;
mod conclude;
pub mod freshness;
pub mod pairs;

pub use conclude::conclude;
