//! Messages, the schedule and the round's state machines. No I/O, clock or global randomness.

mod identity;
mod machine;
mod settings;

pub use identity::{Address, Credentials, Id, Label};
pub use machine::{Dropped, Event, Machine, Measurement, Payload, Phase, Progress, Role, Time};
pub use settings::Settings;
