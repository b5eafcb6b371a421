//! What a driver (the daemon, the simulator, replay) sees of a state machine.

use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Evidence, Id, Signal};
use crate::classify::{Dbm, Reason};

/// Time since any fixed moment. Frames carry their arrival times, which may lie a little back.
pub type Time = Duration;

/// One Mason message: the body of an 802.11 frame, at most 1,400 bytes.
pub type Payload = Rc<[u8]>;

/// A node with no I/O. After any `handle_*` call or [`Machine::publish`], the driver sends what
/// [`Machine::poll_transmit`] gives, drains [`Machine::poll_event`], and sleeps until
/// [`Machine::poll_timeout`].
pub trait Machine {
    /// Takes a frame that arrived at `now`. A frame that is dropped changes no verdict, so a
    /// recording needs only the others.
    fn handle_frame(&mut self, now: Time, payload: &Payload, signal: Signal)
    -> Result<(), Dropped>;

    /// Runs the timers that are due.
    fn handle_timeout(&mut self, now: Time);

    /// Starts a round. Returns false if one is under way, or if the node is a listener or moving.
    fn handle_trigger(&mut self, now: Time) -> bool;

    /// A moving node leaves its round, and neither starts nor joins another until it stops.
    fn handle_motion(&mut self, now: Time, moving: bool);

    /// Ends the round under way, if any, for a reason of the driver's.
    fn handle_abort(&mut self, now: Time, reason: Reason);

    /// Answers [`Event::Measured`]: commits to this report, and later reveals it. The driver
    /// first stores the fact that it has published.
    fn publish(&mut self, now: Time, report: Measurement);

    /// The next frame to send. An answer that has missed its deadline by `now` is never given.
    fn poll_transmit(&mut self, now: Time) -> Option<Payload>;

    /// When [`Machine::handle_timeout`] is next due.
    fn poll_timeout(&self) -> Option<Time>;

    fn poll_event(&mut self) -> Option<Event>;

    /// How far the round under way has come.
    fn progress(&self) -> Option<Progress>;
}

/// What a node does about rounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Joins rounds, and starts one soon after start-up and whenever the interval passes without one.
    #[default]
    Auto,
    /// Starts a round at once, and again after each interval.
    Initiator,
    /// Only joins.
    Participant,
    /// Never transmits.
    Listener,
}

/// Something for the driver to act on.
#[derive(Debug)]
pub enum Event {
    /// The node is in this round, named in hex. If it was in another, that one lost to this one
    /// before its roster closed, and has no verdict.
    Joined { round: String, initiator: Id },
    /// The probes are over. The round waits for [`Machine::publish`]. A listener never gets this.
    Measured(Measurement),
    /// The node has its evidence. It may still be serving its neighbours: see [`Event::Left`].
    Finished(Box<Evidence>),
    /// The node has nothing more to do for the finished round, so `--once` may exit.
    Left,
}

/// What one node heard of every identity's probes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Measurement {
    /// The node that measured.
    pub observer: Id,
    /// Each identity, in roster order, with a value for each of its probes.
    pub heard: Vec<(Id, Vec<Option<Dbm>>)>,
}

/// The phases of a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    Identities,
    Probes,
    Reports,
}

/// How far a round has come: `done` of `total` steps in `phase`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    pub phase: Phase,
    pub done: u32,
    pub total: u32,
}

/// Why a frame was ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
pub enum Dropped {
    #[error("malformed")]
    Malformed,
    #[error("unknown_version")]
    UnknownVersion,
    #[error("other_round")]
    OtherRound,
    #[error("not_authentic")]
    NotAuthentic,
    #[error("duplicate")]
    Duplicate,
    /// It makes no sense in this phase, or is from someone who isn't in the round.
    #[error("unexpected")]
    Unexpected,
    /// A probe outside its slot.
    #[error("late")]
    Late,
    /// The node has joined, answered or checked as much as it will for now.
    #[error("rate_limited")]
    RateLimited,
}
