//! Error rates, from the tallies of many verdicts.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Rate;
use super::tally::Tally;

/// How good some decisions were.
#[derive(Debug, Serialize)]
pub struct Scores {
    /// The share of Sybils that were rejected. `None` if there were none.
    pub sensitivity: Option<Rate>,
    /// The share of honest identities that were accepted.
    pub specificity: Option<Rate>,
    pub confusion: Tally,
    pub false_positives: BTreeMap<&'static str, u64>,
}

impl Scores {
    /// From the tally of each verdict, with its round.
    pub(super) fn of(verdicts: impl Iterator<Item = (usize, Tally)>) -> Self {
        let mut rounds: BTreeMap<usize, Tally> = BTreeMap::new();
        for (round, tally) in verdicts {
            let sum = rounds.entry(round).or_default();
            *sum = [*sum, tally].into_iter().sum();
        }
        let confusion: Tally = rounds.values().copied().sum();
        Self {
            sensitivity: Rate::over(rounds.values().map(|t| (t.sybil.rejected, t.sybil.total()))),
            specificity: Rate::over(rounds.values().map(|t| (t.honest.accepted, t.honest.total()))),
            false_positives: confusion.false_positives().collect(),
            confusion,
        }
    }

    /// Sensitivity and specificity as text.
    pub fn shown(&self) -> [String; 2] {
        [self.sensitivity, self.specificity].map(|rate| rate.map_or("-".into(), |r| r.to_string()))
    }
}
