//! From what a node collected in a live round to its verdict.

use super::{Observations, Options, Reason, Rejection, Timing, Verdict, classify};

/// What a node holds when a round ends.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// The round's identifier in hex.
    pub round: String,
    /// The node's own column in the matrix.
    pub me: String,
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
    /// The rule of the protocol that it broke.
    pub fault: Option<Rejection>,
}

/// Classifies a round's evidence.
pub fn conclude(evidence: &Evidence, options: &Options) -> Verdict {
    let none = |reason| Verdict::without_classification(&evidence.me, options, reason);
    let mut verdict = match &evidence.observations {
        Ok(matrix) => {
            classify(matrix, &evidence.me, options).unwrap_or_else(|_| none(Reason::RssiAbsent))
        }
        Err(reason) => none(*reason),
    };
    verdict.round = Some(evidence.round.clone());
    verdict.timing_ms = evidence.timing;
    verdict
}
