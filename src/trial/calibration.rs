//! Suggests thresholds from one half of a trial's rounds, and scores them on the other half.
//!
//! All verdicts on a round go into one half, since they share its probes. The earlier rounds train
//! and the later ones test, since neighbouring rounds are alike too. That is done for each size of
//! attack, so that both halves have all sizes.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::records::attack_class;
use super::sweep::{IN_FORCE, Knob, SCALES, Setting, weighs};
use super::tally::Tally;
use super::{Error, Scores, Sweep};
use crate::classify::{Policy, Thresholds};

/// The fewest rounds with both Sybils and honest identities that each half must have.
const MIN_ROUNDS: usize = 3;
/// How much worse it is to accept a share of Sybils than to reject that share of honest identities.
const SYBIL_COST: f64 = 10.0;
/// A gain in cost that is too small to move a threshold for: half a point of specificity.
const NEGLIGIBLE: f64 = 0.005;

/// Suggested thresholds, and how they did on rounds that had no part in choosing them.
#[derive(Debug, Serialize)]
pub struct Calibration {
    pub policy: Policy,
    pub training_rounds: usize,
    pub test_rounds: usize,
    /// Empty if the thresholds in force are as good as any.
    pub changes: Vec<Change>,
    pub thresholds: Thresholds,
    /// The test half under the thresholds in force.
    pub before: Scores,
    /// The test half under the suggested ones.
    pub after: Scores,
    pub warnings: Vec<&'static str>,
}

/// One threshold's old and new value.
#[derive(Debug, Serialize)]
pub struct Change {
    pub threshold: &'static str,
    pub from: f64,
    pub to: f64,
}

impl Calibration {
    /// How a config file that holds a calibration starts.
    pub const MARK: &str = "# Suggested by `masond evaluate`";

    /// Calibrates from a sweep that was run for it.
    pub fn of(sweep: &Sweep) -> Result<Self, Error> {
        let (training, test) = split(sweep.tallies.get(&IN_FORCE).map_or(&[], Vec::as_slice))?;
        let half = |setting: Setting, rounds: &BTreeSet<usize>| -> Vec<(usize, Tally)> {
            let verdicts = sweep.tallies[&setting].iter().copied();
            verdicts.filter(|(round, _)| rounds.contains(round)).collect()
        };
        let settings = sweep.tallies.keys().copied().filter(|&setting| weighs(setting));
        let trained = |setting| half(setting, &training).into_iter().map(|(_, tally)| tally).sum();
        let chosen = choose(&settings.map(|setting| (setting, trained(setting))).collect());

        let thresholds = sweep.thresholds(chosen);
        let changes = Knob::of(sweep.options.policy).map(|knob| Change {
            threshold: knob.key,
            from: knob.value(&sweep.options.thresholds),
            to: knob.value(&thresholds),
        });
        let [before, after] = [IN_FORCE, chosen].map(|s| Scores::of(half(s, &test).into_iter()));
        let warnings = [
            (
                after.confusion.sybil.accepted > before.confusion.sybil.accepted,
                "The suggestion accepts more Sybils in the test half. Keep the thresholds in force.",
            ),
            (
                chosen[0] < 100 || chosen[1] > 100,
                "The suggestion is more lenient, and is tested only against this trial's attacks.",
            ),
        ];
        Ok(Self {
            policy: sweep.options.policy,
            training_rounds: training.len(),
            test_rounds: test.len(),
            changes: changes.into_iter().filter(|change| change.from != change.to).collect(),
            thresholds,
            before,
            after,
            warnings: warnings.into_iter().filter_map(|(due, text)| due.then_some(text)).collect(),
        })
    }

    /// What is suggested, in a few words.
    pub fn suggestion(&self) -> String {
        let change = |c: &Change| format!("{} from {} to {}", c.threshold, c.from, c.to);
        match self.changes.iter().map(change).collect::<Vec<_>>() {
            changes if changes.is_empty() => "Keep the thresholds in force.".into(),
            changes => format!("Change {}.", changes.join(", and ")),
        }
    }

    /// A config file that holds the policy and the suggested thresholds.
    pub fn to_config(&self) -> Result<String, toml::ser::Error> {
        #[derive(Serialize)]
        struct Config<'a> {
            version: u32,
            policy: Policy,
            thresholds: &'a Thresholds,
        }
        let Self { policy, training_rounds, test_rounds, .. } = *self;
        let [sensitivity, specificity] = self.after.shown();
        let warnings: String = self.warnings.iter().map(|text| format!("# {text}\n")).collect();
        let config = toml::to_string(&Config { version: 1, policy, thresholds: &self.thresholds })?;
        Ok(format!(
            "{} from {training_rounds} rounds. On {test_rounds} others:\n\
             # sensitivity {sensitivity}, specificity {specificity}.\n{warnings}\n{config}",
            Self::MARK
        ))
    }
}

/// The rounds that train, and those that test.
fn split(verdicts: &[(usize, Tally)]) -> Result<(BTreeSet<usize>, BTreeSet<usize>), Error> {
    let mut classes: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    let mut telling = BTreeSet::new();
    for round in verdicts.chunk_by(|a, b| a.0 == b.0) {
        let sybils = round.iter().map(|(_, tally)| tally.sybil.total()).max().unwrap_or(0);
        classes.entry(attack_class(sybils)).or_default().push(round[0].0);
        if sybils > 0 && round.iter().any(|(_, tally)| tally.honest.total() > 0) {
            telling.insert(round[0].0);
        }
    }
    let (mut training, mut test) = (BTreeSet::new(), BTreeSet::new());
    for rounds in classes.values() {
        // An odd round goes to the half that is behind.
        let odd = usize::from(training.len() <= test.len());
        let (earlier, later) = rounds.split_at((rounds.len() + odd) / 2);
        training.extend(earlier);
        test.extend(later);
    }
    if [&training, &test].iter().any(|half| half.intersection(&telling).count() < MIN_ROUNDS) {
        return Err(Error::Calibration(format!(
            "each half needs {MIN_ROUNDS} rounds with a matrix, Sybils and honest identities, \
             and the whole trial has {}",
            telling.len()
        )));
    }
    Ok((training, test))
}

/// Of the safe settings that cost about the least, the nearest to the one in force.
///
/// A safe setting accepts no more Sybils than the one in force, and would not if it were loosened
/// by a step more. Sensitivity falls off a cliff, and the best score is usually at its very edge.
fn choose(tallies: &BTreeMap<Setting, Tally>) -> Setting {
    let cost = |Tally { sybil, honest, .. }: &Tally| {
        SYBIL_COST * sybil.accepted as f64 / sybil.total() as f64
            + honest.rejected as f64 / honest.total() as f64
    };
    let holds = |setting: Setting| {
        tallies.get(&setting).is_some_and(|t| t.sybil.accepted <= tallies[&IN_FORCE].sybil.accepted)
    };
    let safe =
        tallies.iter().filter(|&(&setting, _)| holds(setting) && holds(a_step_looser(setting)));
    let least = safe.clone().map(|(_, tally)| cost(tally)).fold(f64::INFINITY, f64::min);
    let distance = |setting: &Setting| -> f64 {
        setting.iter().map(|&percent| (f64::from(percent) / 100.0).ln().abs()).sum()
    };
    safe.filter(|(_, tally)| cost(tally) <= least + NEGLIGIBLE)
        .map(|(&setting, _)| setting)
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(IN_FORCE)
}

/// Each threshold that `setting` loosens, loosened further.
fn a_step_looser([likeness, motion]: Setting) -> Setting {
    let lower = SCALES.into_iter().rfind(|&scale| scale < likeness && likeness < 100);
    let higher = SCALES.into_iter().find(|&scale| scale > motion && motion > 100);
    [lower.unwrap_or(likeness), higher.unwrap_or(motion)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::classify::Rejection;
    use crate::trial::Nature;

    /// Of `sybils` Sybils and 1,000 honest identities, the errors given.
    fn tally(sybils: usize, sybils_accepted: usize, honest_rejected: usize) -> Tally {
        let call = |nature, rejected: bool| (nature, rejected.then_some(Rejection::Sybil));
        let sybils = (0..sybils).map(|n| call(Nature::Sybil, n >= sybils_accepted));
        sybils.chain((0..1000).map(|n| call(Nature::Honest, n < honest_rejected))).collect()
    }

    #[test]
    fn never_buys_specificity_with_sybils_or_moves_for_nothing() {
        let mut tallies = BTreeMap::from([
            (IN_FORCE, tally(1000, 1, 200)),
            ([70, 100], tally(1000, 2, 0)),
            ([100, 85], tally(1000, 1, 198)),
        ]);
        assert_eq!(choose(&tallies), IN_FORCE);
        tallies.extend([([100, 120], tally(1000, 1, 52)), ([100, 140], tally(1000, 1, 50))]);
        tallies.insert([100, 200], tally(1000, 1, 50));
        assert_eq!(choose(&tallies), [100, 120]);
    }

    #[test]
    fn keeps_a_step_away_from_where_sybils_get_in() {
        let errors = [(100, 0, 100), (85, 0, 80), (70, 0, 50), (50, 200, 40)];
        let tallies =
            errors.map(|(scale, sybils, honest)| ([scale, 100], tally(1000, sybils, honest)));
        assert_eq!(choose(&tallies.into()), [85, 100]);
    }

    #[test]
    fn halves_take_whole_rounds_of_each_attack_in_the_order_of_time() {
        let sizes = [4, 4, 4, 4, 160, 158, 160, 160];
        let rounds = sizes.into_iter().enumerate();
        let verdicts: Vec<_> = rounds.flat_map(|(round, n)| [(round, tally(n, 0, 0)); 3]).collect();
        assert_eq!(split(&verdicts).unwrap(), ([0, 1, 4, 5].into(), [2, 3, 6, 7].into()));
        assert!(split(&verdicts[..15]).unwrap_err().to_string().ends_with("the whole trial has 5"));
    }
}
