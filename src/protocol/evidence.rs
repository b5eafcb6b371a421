//! What a node holds when a round ends, and is judged from.

use crate::classify::{Observations, Reason, Rejection, Timing};

/// What a node holds when a round ends.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// The round's identifier in hex.
    pub round: String,
    /// The node's own column in the matrix.
    pub me: String,
    /// Whether the node led the round.
    pub led: bool,
    /// Everyone else on the roster.
    pub members: Vec<Member>,
    /// A row for every scheduled probe, in time order for each transmitter; or why there is none.
    pub observations: Result<Observations, Reason>,
    /// How many of its slots an identity may leave unanswered.
    pub max_missed: usize,
    /// Nodes in range that said they were kept out of the round.
    pub absent: usize,
    /// How many neighbours may be absent, late or without a report before the verdict is withheld.
    pub max_missing: usize,
    /// How long each phase took.
    pub timing: Timing,
}

/// An identity on the roster.
#[derive(Clone, Debug)]
pub struct Member {
    /// Its public key in hex.
    pub id: String,
    /// The label that it signed.
    pub label: String,
    /// The address that it signed.
    pub address: Option<String>,
    /// Whether we overheard most of its other messages, and so should have heard its probes.
    pub in_range: bool,
    /// The rule of the protocol that it broke.
    pub fault: Option<Rejection>,
}
