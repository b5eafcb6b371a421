//! A virtual-time medium, channel models and attackers, driving the real state machines.

mod attack;
mod channel;
mod scene;

pub use attack::{Attack, Liars};
pub use scene::{Actor, Cast, Scene, SceneError, Truth};
