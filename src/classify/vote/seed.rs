//! The first jury: what can be had from one observer that is supposed honest.

use super::case::Case;
use super::panel::Panel;
use crate::classify::links::Link;

/// Identities that an observer picks, at most.
const PICKS: usize = 10;
/// Further identities that its picks get to judge.
const POOL: usize = 24;
/// So many distinct radios include an honest one, or else honest ones are too common to have been missed.
const MANY_RADIOS: usize = 12;
/// Two reports are the same if they are within this many dB on all but this many nodes.
const TWIN_DB: f32 = 1.2;
const TWIN_EXCEPTIONS: usize = 3;
/// The fewest identities at one offset that are a throng, and the share of a large round that is.
const THRONG: (usize, usize) = (8, 5);
/// Offsets are counted in bins of a decibel, with zero in the middle. None reaches 128 dB.
const BINS: usize = 260;

/// One observer's word on which identities are apart.
pub(super) struct Seed<'a> {
    pub case: &'a Case<'a>,
    pub observer: usize,
}

impl Seed<'_> {
    /// Whether, if this observer is honest, one of those `tried` was as good. That is so if they are
    /// many radios, or if one of them reports what this one does.
    pub(super) fn adds_nothing_to(&self, tried: &[usize]) -> bool {
        let (nodes, word) = (&self.case.links.nodes, &self.case.testimonies[self.observer]);
        let report = &nodes[self.observer].report;
        let is_twin = |&other: &usize| {
            let differs = |(a, b): &(&Link, &Link)| {
                a.heard() != b.heard()
                    || (a.offset - b.offset).abs() > TWIN_DB
                    || (a.spread - b.spread).abs() > TWIN_DB
            };
            report.iter().zip(&nodes[other].report).filter(differs).nth(TWIN_EXCEPTIONS).is_none()
        };
        let mut heard: Vec<usize> = tried.iter().copied().filter(|&n| report[n].heard()).collect();
        heard.sort_by(|&a, &b| report[a].offset.total_cmp(&report[b].offset));
        self.apart(heard, MANY_RADIOS, |n| 2.0 * word.of(n).1).len() == MANY_RADIOS
            || tried.iter().any(is_twin)
    }

    /// A panel of the observer, the sensors, and steady identities that the observer tells apart; and
    /// a pool of identities for it to judge. Those in a crowd come last, for they may be Sybils.
    pub(super) fn picks(&self) -> (Panel, Vec<bool>) {
        let Self { case, observer } = *self;
        let report = &case.links.nodes[observer].report;
        let bin = |n: usize| ((report[n].offset + BINS as f32 / 2.0) as usize).clamp(1, BINS - 2);
        let heard = (0..case.len()).filter(|&n| report[n].heard());
        let mut bins = [0_usize; BINS];
        heard.clone().for_each(|n| bins[bin(n)] += 1);
        let crowd = |n: usize| bins[bin(n) - 1..][..3].iter().sum::<usize>();

        let limit_db = case.thresholds.motion_max_db as f32;
        let may_sit = |&n: &usize| {
            case.has_voice(n) && report[n].is_steady(limit_db) && !case.nodes[n].clipped
        };
        let mut order: Vec<usize> = heard.clone().filter(may_sit).collect();
        order.sort_by_cached_key(|&n| (crowd(n) as f32 * self.variance(n).sqrt() * 4.0) as u32);
        let mut jurors = self.apart(order, PICKS, |n| self.variance(n));
        jurors.push(observer);

        let throng = THRONG.0.max(case.len() / THRONG.1);
        let mut pool = vec![false; case.len()];
        let others =
            (0..case.len()).filter(|&n| n == observer || report[n].heard() && crowd(n) < throng);
        others.take(POOL).chain(jurors.iter().copied()).for_each(|n| pool[n] = true);
        jurors.extend(case.sensors().filter(|&sensor| sensor != observer));
        (Panel::new(case, jurors, 0), pool)
    }

    /// Up to `most` of `nodes`, each of which the observer tells from all that were taken before it.
    fn apart(&self, nodes: Vec<usize>, most: usize, variance: impl Fn(usize) -> f32) -> Vec<usize> {
        let word = &self.case.testimonies[self.observer];
        let mut taken: Vec<(usize, f32, f32)> = Vec::new();
        for node in nodes {
            let (offset, variance) = (word.of(node).0, variance(node));
            let differs = |other: &(usize, f32, f32)| {
                (offset - other.1).powi(2) > self.case.tolerance.differ * (variance + other.2)
            };
            if taken.len() < most && taken.iter().all(differs) {
                taken.push((node, offset, variance));
            }
        }
        taken.into_iter().map(|(node, ..)| node).collect()
    }

    fn variance(&self, node: usize) -> f32 {
        self.case.testimonies[self.observer].of(node).1 + self.case.ours.of(node).1
    }
}
