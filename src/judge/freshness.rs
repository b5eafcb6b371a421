//! Whether a node's earlier reports could tell an attacker what it measures now.
//!
//! The attacker is taken to know every report ever published. Each is compared with the present
//! measurement through its *witnesses*: identities that one verdict accepted together, so that an
//! attacker has at most one for each of its radios. If the node is where it was, their levels have
//! all shifted alike, by its receiver's offset. So the witnesses whose shifts fit in one narrow
//! window count as unchanged, and so do those not heard, or jamming would pass for motion. A
//! report is out of date only when most of its witnesses have changed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::classify::{Dbm, Freshness, Verdict};
use crate::protocol::{Evidence, Measurement};

/// Reports remembered. Past this, the oldest is forgotten and the history is incomplete.
const MAX_REPORTS: usize = 32;
/// Probes that make a level steady enough to compare.
const MIN_PROBES: usize = 4;
/// Unchanged witnesses that show a place to be the same. Any one agrees with itself, and two
/// often agree by chance.
const MIN_UNCHANGED: usize = 3;

/// The thresholds of the RSSI correlation test.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RssiTest {
    /// The width, in dB, of the window within which shifts of level count as alike. Showing
    /// that a place is the same takes half of it.
    pub window_db: f64,
    /// Witnesses that must have changed, however few there are.
    pub min_changed: u16,
}

impl Default for RssiTest {
    fn default() -> Self {
        Self { window_db: 6.0, min_changed: 4 }
    }
}

/// What one node measured in one round: the mean dBm of each identity that it heard, or `None`
/// for one that it heard too seldom to compare.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Levels(BTreeMap<String, Option<f32>>);

impl Levels {
    /// Adds an identity, from the node's value for each of its probes.
    pub fn insert(&mut self, id: String, probes: impl IntoIterator<Item = Option<Dbm>>) {
        let heard: Vec<f32> = probes.into_iter().flatten().map(Dbm::get).collect();
        if !heard.is_empty() {
            let mean = heard.iter().sum::<f32>() / heard.len() as f32;
            self.0.insert(id, (heard.len() >= MIN_PROBES).then_some(mean));
        }
    }

    fn get(&self, id: &str) -> Option<f32> {
        *self.0.get(id)?
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the node is elsewhere than it was for this verdict.
    pub fn show_move_since(&self, verdict: &Verdict, test: &RssiTest) -> bool {
        let then =
            verdict.identities.iter().map(|i| (i.id.clone(), i.rssi_dbm.map(|dbm| dbm as f32)));
        let report = Report { levels: Self(then.collect()), witnesses: verdict.accepted.clone() };
        report.compare(self).shows_other_place(test)
    }
}

impl From<&Measurement> for Levels {
    fn from(report: &Measurement) -> Self {
        let mut levels = Self::default();
        for (id, probes) in &report.heard {
            levels.insert(id.to_string(), probes.iter().copied());
        }
        levels
    }
}

impl From<&Evidence> for Levels {
    fn from(evidence: &Evidence) -> Self {
        let mut levels = Self::default();
        if let Ok(matrix) = &evidence.observations
            && let Some(me) = matrix.observers().iter().position(|name| *name == evidence.me)
        {
            for id in matrix.transmitters() {
                levels.insert(id.to_owned(), matrix.probes(id).map(|probe| probe[me]));
            }
        }
        levels
    }
}

/// A published report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Report {
    levels: Levels,
    /// The most identities in `levels` that any one verdict has accepted. It never shrinks, so
    /// an attacker gains nothing by having honest neighbours rejected later.
    witnesses: Vec<String>,
}

/// How a report's witnesses sound now.
struct Comparison {
    witnesses: usize,
    /// The change in level of each that is heard, in rising order.
    shifts: Vec<f64>,
}

impl Report {
    fn compare(&self, now: &Levels) -> Comparison {
        let shift = |id: &String| Some(f64::from(now.get(id)? - self.levels.get(id)?));
        let mut shifts: Vec<f64> = self.witnesses.iter().filter_map(shift).collect();
        shifts.sort_by(f64::total_cmp);
        Comparison { witnesses: self.witnesses.len(), shifts }
    }

    /// Whether this was made from the same place as `other`, which is at least as good a record.
    fn repeats(&self, other: &Self, test: &RssiTest) -> bool {
        other.witnesses.len() >= self.witnesses.len()
            && (other.compare(&self.levels).shows_repeat(test)
                || self.compare(&other.levels).shows_repeat(test))
    }
}

impl Comparison {
    /// The most shifts that fit in a window this wide.
    fn alike(&self, width: f64) -> usize {
        let from = |(first, lowest): (usize, &f64)| {
            self.shifts[first..].partition_point(|shift| shift - lowest <= width)
        };
        self.shifts.iter().enumerate().map(from).max().unwrap_or(0)
    }

    fn shows_other_place(&self, test: &RssiTest) -> bool {
        let changed = self.shifts.len() - self.alike(test.window_db);
        changed >= test.min_changed.into() && 2 * changed > self.witnesses
    }

    fn shows_same_place(&self, test: &RssiTest) -> bool {
        let unchanged = self.alike(test.window_db / 2.0);
        unchanged >= MIN_UNCHANGED && 2 * unchanged > self.shifts.len()
    }

    /// So alike that whatever outdates the one report outdates the other.
    fn shows_repeat(&self, test: &RssiTest) -> bool {
        let unchanged = self.alike(test.window_db / 2.0);
        unchanged >= MIN_UNCHANGED && 4 * unchanged >= 3 * self.witnesses
    }
}

/// What a node has published. The default is that of a node that never has.
///
/// For each round call [`judge`](Self::judge), then [`publish`](Self::publish), then
/// [`vouch`](Self::vouch).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// Oldest first.
    reports: Vec<Report>,
    /// Something was published that is not in `reports`.
    incomplete: bool,
    /// The accelerometer has seen motion since the last report.
    moved: bool,
    /// Since the last report, the node has sent probes in a round that broke off. It doesn't know
    /// what they gave away, so it is stale until its next report shows where it is.
    #[serde(default)]
    probed: bool,
}

impl History {
    /// The history of a node that may have published anything.
    pub fn lost() -> Self {
        Self { incomplete: true, ..Self::default() }
    }

    /// Whether what has been published so far says nothing about `now`.
    pub fn judge(&self, now: &Levels, test: &RssiTest) -> Freshness {
        let mut earlier = self.reports.iter().map(|report| report.compare(now));
        let fresh = match self.moved {
            // A bump of the table, or a walk and back, leaves the node where it was.
            true => !earlier.any(|then| then.shows_same_place(test)),
            false => {
                !self.incomplete && !self.probed && earlier.all(|then| then.shows_other_place(test))
            }
        };
        if fresh { Freshness::Fresh } else { Freshness::Stale }
    }

    /// Whether the accelerometer has seen motion since the last report.
    pub fn has_moved(&self) -> bool {
        self.moved
    }

    /// Whether a witness of an earlier report is among those `near`, and yet has no level `now`.
    pub fn lacks_witness<'a>(&self, now: &Levels, near: impl Iterator<Item = &'a String>) -> bool {
        let mut unmeasured = near.filter(|id| now.get(id).is_none());
        unmeasured.any(|id| self.reports.iter().any(|report| report.witnesses.contains(id)))
    }

    /// Whether this history, even if `now` were published and never added to it, would go on
    /// calling the node stale where it is.
    pub fn covers(&self, now: &Levels, test: &RssiTest) -> bool {
        let repeats = |report: &Report| report.compare(now).shows_repeat(test);
        now.0.is_empty() || (!self.moved && (self.incomplete || self.reports.iter().any(repeats)))
    }

    /// Notes a report that is about to be published. One of no one gives nothing away.
    pub fn publish(&mut self, levels: Levels) {
        if levels.0.is_empty() {
            return;
        }
        if self.reports.len() >= MAX_REPORTS {
            self.reports.remove(0);
            self.incomplete = true;
        }
        self.reports.push(Report { levels, witnesses: Vec::new() });
        (self.moved, self.probed) = (false, false);
    }

    /// Notes probes that were sent in a round with no report.
    pub fn note_probes(&mut self) {
        (self.moved, self.probed) = (false, true);
    }

    /// Whether the node is stale for as long as it stays where it last was.
    pub fn is_spent(&self) -> bool {
        !self.moved && (self.incomplete || self.probed || !self.reports.is_empty())
    }

    /// Every identity that the node has published a value for, unless some are forgotten.
    pub fn identities(&self) -> Option<BTreeSet<String>> {
        let all = self.reports.iter().flat_map(|report| report.levels.0.keys().cloned());
        (!self.incomplete).then(|| all.collect())
    }

    /// Notes whom a verdict accepted, which may be no one.
    pub fn vouch(&mut self, accepted: &[String], test: &RssiTest) {
        for report in &mut self.reports {
            let known = accepted.iter().filter(|id| report.levels.get(id).is_some());
            if known.clone().count() > report.witnesses.len() {
                report.witnesses = known.cloned().collect();
            }
        }
        // A node on a shelf repeats itself for years, and needs to remember it only once.
        for k in (0..self.reports.len()).rev() {
            let mut others = self.reports.iter().enumerate().filter(|&(other, _)| other != k);
            if others.any(|(_, other)| self.reports[k].repeats(other, test)) {
                self.reports.remove(k);
            }
        }
    }

    /// Notes that the accelerometer saw the node move.
    pub fn note_motion(&mut self) {
        self.moved = true;
    }
}

#[cfg(test)]
mod tests {
    use super::Freshness::{Fresh, Stale};
    use super::*;

    const HOME: [f32; 9] = [-40., -45., -50., -55., -60., -65., -70., -75., -80.];
    const AWAY: [f32; 9] = [-62., -41., -67., -45., -71., -49., -75., -53., -52.];
    const THIRD: [f32; 9] = [-75., -70., -42., -80., -44., -66., -50., -82., -45.];

    /// Neighbours named by their position. NaN is one that is not heard.
    fn levels(dbm: &[f32]) -> Levels {
        let mut levels = Levels::default();
        for (id, &dbm) in dbm.iter().enumerate() {
            levels.insert(id.to_string(), [Dbm::new(dbm); 14]);
        }
        levels
    }

    fn round(history: &mut History, dbm: &[f32], accepted: std::ops::Range<usize>) -> Freshness {
        let freshness = judge(history, dbm);
        history.publish(levels(dbm));
        history.vouch(&accepted.map(|id| id.to_string()).collect::<Vec<_>>(), &RssiTest::default());
        freshness
    }

    fn judge(history: &History, dbm: &[f32]) -> Freshness {
        history.judge(&levels(dbm), &RssiTest::default())
    }

    fn at_home() -> History {
        let mut history = History::default();
        assert_eq!(round(&mut history, &HOME, 0..9), Fresh);
        history
    }

    #[test]
    fn a_new_place_is_fresh_once_and_an_earlier_one_never() {
        let mut history = at_home();
        let visits = [HOME, AWAY, AWAY, THIRD, HOME, AWAY];
        let judged = visits.map(|place| round(&mut history, &place, 0..9));
        assert_eq!(judged, [Stale, Fresh, Stale, Fresh, Stale, Stale]);
    }

    #[test]
    fn a_receiver_offset_and_some_changes_of_power_are_not_motion() {
        let mut now = HOME.map(|dbm| dbm + 11.0);
        for (level, change) in now.iter_mut().zip([-20.0, -10.0, 8.0, 16.0]) {
            *level += change;
        }
        assert_eq!(judge(&at_home(), &now), Stale);
    }

    #[test]
    fn jamming_the_honest_witnesses_is_not_motion() {
        let mut now = [f32::NAN; 9];
        now[..5].copy_from_slice(&AWAY[..5]);
        assert_eq!(judge(&at_home(), &now), Stale);
        assert_eq!(judge(&at_home(), &[]), Stale);
    }

    #[test]
    fn identities_never_accepted_together_are_not_many_witnesses() {
        let with_sybils = |step: f32| -> Vec<f32> {
            HOME.into_iter().chain((0..20).map(|k| -30.0 - step * k as f32)).collect()
        };
        let mut history = History::default();
        round(&mut history, &with_sybils(0.0), 0..9);
        // One radio has each of its keys accepted in turn, and honest nodes rejected meanwhile.
        for key in 9..29 {
            round(&mut history, &with_sybils(0.0), key..key + 1);
        }
        assert_eq!(judge(&history, &with_sybils(4.9)), Stale);
    }

    #[test]
    fn a_report_with_too_few_witnesses_holds_until_a_later_verdict_gives_it_more() {
        let mut history = History::default();
        round(&mut history, &HOME, 0..4);
        assert_eq!(judge(&history, &AWAY), Stale);
        round(&mut history, &HOME, 0..9);
        assert_eq!(judge(&history, &AWAY), Fresh);
    }

    #[test]
    fn the_accelerometer_makes_fresh_once_unless_the_place_is_a_known_one() {
        let mut history = at_home();
        history.note_motion();
        assert_eq!(judge(&history, &HOME), Stale);
        let strangers = [&[f32::NAN; 9][..], &AWAY].concat();
        assert_eq!(round(&mut history, &strangers, 9..18), Fresh);
        assert_eq!(judge(&history, &[]), Stale);
    }

    #[test]
    fn a_lost_or_overflowed_history_is_stale_until_the_accelerometer_says_otherwise() {
        let mut overflowed = History::default();
        for _ in 0..=MAX_REPORTS {
            overflowed.publish(levels(&HOME));
        }
        round(&mut overflowed, &HOME, 0..9);
        assert!(overflowed.reports.len() <= MAX_REPORTS);
        for mut history in [History::lost(), overflowed] {
            assert_eq!(judge(&history, &AWAY), Stale);
            history.note_motion();
            assert_eq!(judge(&history, &AWAY), Fresh);
        }
    }

    #[test]
    fn a_thousand_rounds_on_a_shelf_are_remembered_as_one() {
        let mut history = at_home();
        for k in 0..1000 {
            let now = HOME.map(|dbm| dbm + (dbm * k as f32).sin());
            assert_eq!(round(&mut history, &now, 0..9), Stale);
        }
        assert_eq!(history.reports.len(), 1);
        assert_eq!(judge(&history, &AWAY), Fresh);
    }

    #[test]
    fn rounds_that_hold_different_parts_of_a_neighbourhood_are_remembered_as_one() {
        let mut history = History::default();
        for first in [0, 4, 2, 1, 3].into_iter().cycle().take(100) {
            let mut part = [f32::NAN; 9];
            part[first..first + 5].copy_from_slice(&HOME[first..first + 5]);
            round(&mut history, &part, first..first + 5);
            round(&mut history, &HOME, 0..9);
        }
        assert_eq!(history.reports.len(), 1);
        assert_eq!(judge(&history, &AWAY), Fresh);
    }

    #[test]
    fn probes_with_no_report_make_a_node_stale() {
        let mut history = History::default();
        history.note_probes();
        assert_eq!(round(&mut history, &HOME, 0..9), Stale);
        assert_eq!(judge(&history, &AWAY), Fresh);
    }

    #[test]
    fn only_a_report_of_no_one_leaves_the_node_fresh() {
        let mut history = History::default();
        round(&mut history, &[f32::NAN], 0..0);
        assert_eq!(judge(&history, &HOME), Fresh);
        let mut one_probe = Levels::default();
        one_probe.insert("0".to_owned(), [Dbm::new(-40.0)]);
        history.publish(one_probe);
        assert_eq!(judge(&history, &HOME), Stale);
    }
}
