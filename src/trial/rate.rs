//! A share of decisions, with a confidence interval that counts rounds and not identities.
//!
//! When a round goes wrong, it goes wrong for many identities and at many nodes at once. A binomial
//! interval over decisions would be far too narrow, and a bootstrap over rounds has no width at all
//! when no round went wrong. So this is a Bayesian bootstrap over rounds, with one more imagined
//! round in which everything went wrong (for the lower end) or right (for the upper). If rounds are
//! all-or-nothing, that is the Clopper-Pearson interval; the more alike they are, the narrower.

use std::fmt;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;
use serde::Serialize;

const DRAWS: usize = 4000;
/// The draws that fall outside each end of a 95% interval.
const TAIL: usize = DRAWS / 40;

/// A share from 0 to 1, and its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Rate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
    /// The rounds that it rests on.
    pub rounds: usize,
}

impl Rate {
    /// From each round's right decisions and all of its decisions. `None` if there are none.
    pub(super) fn over(rounds: impl Iterator<Item = (u64, u64)>) -> Option<Self> {
        let rounds = rounds.filter(|&(_, all)| all > 0);
        let rounds: Vec<_> = rounds.map(|(right, all)| (right as f64, all as f64)).collect();
        if rounds.is_empty() {
            return None;
        }
        let weighed = |weight: &mut dyn FnMut() -> f64| {
            rounds.iter().fold((0.0, 0.0), |sum, (right, all)| {
                let weight = weight();
                (sum.0 + weight * right, sum.1 + weight * all)
            })
        };
        let (right, all) = weighed(&mut || 1.0);
        // The size of the round that a decision picked at random is in. Large rounds count for
        // more in the share, so the imagined one must be large too.
        let size = rounds.iter().map(|(_, all)| all * all).sum::<f64>() / all;

        // A fixed seed, so that one trial gives one result.
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut weight = || rng.sample::<f64, _>(Exp1);
        let draw = |_| {
            let ((right, all), imagined) = (weighed(&mut weight), size * weight());
            (right / (all + imagined), (right + imagined) / (all + imagined))
        };
        let (mut lows, mut highs): (Vec<f64>, Vec<f64>) = (0..DRAWS).map(draw).unzip();
        Some(Self {
            value: right / all,
            low: *lows.select_nth_unstable_by(TAIL, f64::total_cmp).1,
            high: *highs.select_nth_unstable_by(DRAWS - 1 - TAIL, f64::total_cmp).1,
            rounds: rounds.len(),
        })
    }

    /// A share in percent, which reads as 0 or 100 only if it is exactly that.
    pub fn percent(share: f64) -> String {
        let percent = 100.0 * share;
        let inside = share > 0.0 && share < 1.0;
        format!("{:.1}%", if inside { percent.clamp(0.1, 99.9) } else { percent })
    }

    /// The interval alone, in percent.
    pub fn interval(&self) -> String {
        format!("{} to {}", Self::percent(self.low).trim_end_matches('%'), Self::percent(self.high))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", Self::percent(self.value), self.interval())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate(rounds: &[(usize, (u64, u64))]) -> Rate {
        Rate::over(rounds.iter().flat_map(|&(count, round)| vec![round; count])).unwrap()
    }

    #[test]
    fn all_or_nothing_rounds_give_the_clopper_pearson_interval() {
        let flawless = rate(&[(30, (1600, 1600))]);
        assert!((flawless.low - 0.025f64.powf(1.0 / 30.0)).abs() < 0.01, "{flawless}");
        assert_eq!((flawless.value, flawless.high, flawless.rounds), (1.0, 1.0, 30));
        let mixed = rate(&[(15, (40, 40)), (5, (0, 40)), (3, (0, 0))]);
        assert!((mixed.low - 0.509).abs() < 0.015 && (mixed.high - 0.913).abs() < 0.015, "{mixed}");
    }

    #[test]
    fn steady_rounds_give_a_narrower_interval() {
        let steady = rate(&[(200, (9, 10))]);
        let all_or_nothing = rate(&[(180, (10, 10)), (20, (0, 10))]);
        assert_eq!(steady.value, all_or_nothing.value);
        assert!(steady.high - steady.low < (all_or_nothing.high - all_or_nothing.low) / 3.0);
    }

    #[test]
    fn covers_the_truth_when_rounds_of_mixed_size_fail_whole() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let covers = |_: &u32| {
            let round = |all| (if rng.random_bool(0.05) { 0 } else { all }, all);
            let rate = Rate::over([4, 20, 40, 160].repeat(5).into_iter().map(round)).unwrap();
            (rate.low..=rate.high).contains(&0.95)
        };
        assert!((0..200).filter(covers).count() >= 190);
    }

    #[test]
    fn one_error_never_rounds_away() {
        assert_eq!([0.99999, 1.0, 1e-6].map(Rate::percent), ["99.9%", "100.0%", "0.1%"]);
    }
}
