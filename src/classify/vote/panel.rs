//! Who sits on a jury, and how many of them it allows to be lying.

use super::case::Case;
use super::doubts;
use crate::classify::outcome::QUORUM;

/// Nodes that are taken to be distinct radios.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Panel {
    /// In ascending order.
    pub jurors: Vec<usize>,
    /// How many of them may be lying.
    pub liars: usize,
    /// The size of their core: a large group of them that all hear one another. Liars can leave it by
    /// claiming to be deaf, but can't break up the honest part of it.
    pub core: usize,
}

impl Panel {
    /// A panel that allows for as many liars as its core can outvote, and for no fewer than `least`.
    pub(super) fn new(case: &Case, mut jurors: Vec<usize>, least: usize) -> Self {
        jurors.sort_unstable();
        let nodes = &case.links.nodes;
        let misses = |a: usize, b: usize| !nodes[b].sensor && !nodes[a].report[b].heard();
        let out_of_touch = |a: usize, b: usize| a != b && (misses(a, b) || misses(b, a));
        let core = jurors.len() - doubts::resolve(&jurors, out_of_touch, |_| 0).len();
        // A sensor can be wrong, but it was put there by whoever made the matrix, and doesn't lie.
        let strangers = jurors.iter().filter(|&&n| !case.is_sensor(n)).count();
        Self { liars: liars_among(core).max(1).min(strangers).max(least), core, jurors }
    }

    /// How many may be lying at the worst: half as many as the core has, up to the usual share of the
    /// whole panel. Outvoting so many on every pair would cost too much where links are missing.
    pub(super) fn liars_at_worst(&self) -> usize {
        liars_among(self.jurors.len() + 1).min(self.core / 2).max(self.liars)
    }

    /// Whether some juror misses half of the jurors that hear it, and at least two.
    pub(super) fn has_deaf_juror(&self, case: &Case) -> bool {
        let hears = |a: usize, b: usize| case.links.nodes[a].report[b].heard();
        self.jurors.iter().any(|&juror| {
            let hearers = self.jurors.iter().filter(|&&other| hears(other, juror));
            let missed = hearers.clone().filter(|&&other| !hears(juror, other)).count();
            missed >= 2 && 2 * missed >= hearers.count()
        })
    }

    /// Whether it has the witnesses to accept anyone.
    pub(super) fn is_quorate(&self, case: &Case) -> bool {
        let sensors = self.jurors.iter().filter(|&&n| case.is_sensor(n)).count();
        self.jurors.len() > self.liars && (self.jurors.len() >= QUORUM || sensors + 1 >= QUORUM)
    }

    /// How many jurors must hear an identity, or be it: more than can be lying, and more than half
    /// as many as the core has.
    pub(super) fn witnesses_needed(&self) -> usize {
        self.liars.max(self.core / 2) + 1
    }
}

/// A third of us and the jurors. A large jury may be only a sample, and can afford two fifths.
fn liars_among(jurors: usize) -> usize {
    ((jurors + 1) / 3).max((jurors.saturating_sub(4) / 2).min(2 * jurors / 5))
}
