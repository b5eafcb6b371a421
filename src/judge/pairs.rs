//! Two ways in which one radio can show two signalprints, that only a live round can see.
//!
//! It can *move* between two places, if its two identities' probes are far enough apart in time.
//! Or it can send at two *bit rates*, since adapters work out signal strength differently for some.
//! So two identities are both accepted only if neither explains the difference between them.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::time::Duration;

use crate::classify::{Dbm, Observations, Reason, Rejection, Verdict};
use crate::protocol::{Evidence, Member, Time};

/// No radio is taken to get from one exact place to another in this time.
const TOO_SOON_TO_MOVE: Duration = Duration::from_millis(900);
/// With this many probes that close together, a mover is out of place so often that the classifier
/// rejects it as moving.
const MANY_MEETINGS: usize = 8;
/// How far a probe's strength may be from usual at an observer that finds it in place.
const IN_PLACE_DB: f32 = 2.0;
/// How far apart two rates can put the differences that observers hear, noise included.
const RATE_BIAS_DB: f32 = 5.0;
/// Probes that an observer must hear for its offset to count.
const PROBES_FOR_AN_OFFSET: usize = 3;

/// The accepted identities that must be rejected, so that no two of the rest can be one radio.
///
/// If the probes were so slow that this is more than a few, the round is worth nothing.
pub fn unproven(
    evidence: &Evidence,
    matrix: &Observations,
    verdict: &Verdict,
) -> Result<Vec<(String, Rejection)>, Reason> {
    let is_accepted = |name: &String| verdict.accepted.contains(name);
    let columns = matrix.observers().iter().enumerate();
    let me = columns.clone().filter(|(_, name)| **name == evidence.me);
    let witnesses = me.chain(columns.filter(|(_, name)| is_accepted(name)));
    let witnesses: Vec<usize> = witnesses.map(|(column, _)| column).collect();

    let accepted = evidence.members.iter().filter(|member| is_accepted(&member.id));
    let mut claimants: Vec<_> =
        accepted.map(|member| Claimant::new(member, matrix, &witnesses)).collect();
    // Of two that may be one radio, the one at the commoner rate stays, or else the better heard.
    let mut by_rate = BTreeMap::<_, usize>::new();
    claimants.iter().for_each(|claimant| *by_rate.entry(&claimant.member.rates).or_default() += 1);
    claimants.sort_by_key(|c| std::cmp::Reverse((by_rate[&c.member.rates], c.times.len())));

    let (mut kept, mut rejected, mut too_slow) = (Vec::<&Claimant>::new(), Vec::new(), 0);
    for claimant in &claimants {
        let may_have_moved = kept.iter().any(|other| !claimant.met(other));
        too_slow += usize::from(may_have_moved);
        if may_have_moved || kept.iter().any(|other| claimant.may_be_at_another_rate(other)) {
            rejected.push((claimant.member.id.clone(), Rejection::TooFewObservations));
        } else {
            kept.push(claimant);
        }
    }
    if too_slow > 1 + claimants.len() / 10 { Err(Reason::SlowPace) } else { Ok(rejected) }
}

/// An accepted identity. What is costly to work out waits until a pair needs it.
struct Claimant<'a> {
    member: &'a Member,
    rows: Vec<&'a [Option<Dbm>]>,
    /// The columns of the distinct radios, ours first.
    witnesses: &'a [usize],
    /// When we measured its probes.
    times: Vec<Time>,
    times_in_place: OnceCell<Vec<Time>>,
    offsets: OnceCell<Vec<Option<f32>>>,
}

impl<'a> Claimant<'a> {
    fn new(member: &'a Member, matrix: &'a Observations, witnesses: &'a [usize]) -> Self {
        Self {
            member,
            rows: matrix.probes(&member.id).collect(),
            witnesses,
            times: member.probe_times.iter().flatten().copied().collect(),
            times_in_place: OnceCell::new(),
            offsets: OnceCell::new(),
        }
    }

    /// Whether each was heard in its own place too soon after the other for one radio to be both.
    fn met(&self, other: &Self) -> bool {
        let enough = MANY_MEETINGS.min(self.times.len()).min(other.times.len());
        meetings(&self.times, &other.times) >= enough
            || meetings(self.times_in_place(), other.times_in_place()) > 0
    }

    /// When it sent the probes that most witnesses heard as they usually hear it, apart from power.
    fn times_in_place(&self) -> &[Time] {
        self.times_in_place.get_or_init(|| {
            let usual = |&column: &usize| {
                let levels = self.rows.iter().filter_map(|row| Some(row[column]?.get()));
                let levels: Vec<f32> = levels.collect();
                (2 * levels.len() >= self.times.len()).then_some((column, median(levels)?))
            };
            let usual: Vec<_> = self.witnesses.iter().filter_map(usual).collect();
            let in_place = |row: &[Option<Dbm>]| {
                let shifts = usual.iter().filter_map(|&(at, level)| Some(row[at]?.get() - level));
                let power = median(shifts.clone().collect()).unwrap_or(0.0);
                let agreeing = shifts.filter(|shift| (shift - power).abs() <= IN_PLACE_DB);
                5 * agreeing.count() > 3 * usual.len()
            };
            let probes = self.rows.iter().zip(&self.member.probe_times);
            probes.filter_map(|(row, at)| at.filter(|_| in_place(row))).collect()
        })
    }

    /// How much stronger each witness hears it than we do.
    fn offsets(&self) -> &[Option<f32>] {
        self.offsets.get_or_init(|| {
            let offset = |&column: &usize| {
                let offset =
                    |row: &&[Option<Dbm>]| Some(row[column]?.get() - row[self.witnesses[0]]?.get());
                let offsets: Vec<f32> = self.rows.iter().filter_map(offset).collect();
                (offsets.len() >= PROBES_FOR_AN_OFFSET)
                    .then(|| offsets.iter().sum::<f32>() / offsets.len() as f32)
            };
            self.witnesses.iter().skip(1).map(offset).collect()
        })
    }

    /// Whether the two differ in rate, and in nothing that the rates can't explain.
    ///
    /// For one radio, the differences that honest witnesses hear lie close together, and ours, which
    /// is 0, among them. Up to a third of the witnesses may lie.
    fn may_be_at_another_rate(&self, other: &Self) -> bool {
        if self.member.rates == other.member.rates && self.member.rates.len() <= 1 {
            return false;
        }
        let both = self.offsets().iter().zip(other.offsets());
        let differences: Vec<f32> = both.filter_map(|(a, b)| Some((*a)? - (*b)?)).collect();
        let outside = |low: &f32| {
            differences.iter().filter(|&d| !(*low..=low + RATE_BIAS_DB).contains(d)).count()
        };
        let lows = differences.iter().filter(|&d| (-RATE_BIAS_DB..0.0).contains(d));
        lows.chain([&0.0]).any(|low| outside(low) <= differences.len() / 3)
    }
}

/// The most pairs of probes, one from each rising list and none used twice, that are close in time.
fn meetings(mut a: &[Time], mut b: &[Time]) -> usize {
    let mut count = 0;
    while let ([first, rest_of_a @ ..], [second, rest_of_b @ ..]) = (a, b) {
        let close = first.abs_diff(*second) < TOO_SOON_TO_MOVE;
        count += usize::from(close);
        if close || first < second {
            a = rest_of_a;
        }
        if close || second < first {
            b = rest_of_b;
        }
    }
    count
}

fn median(mut values: Vec<f32>) -> Option<f32> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f32::total_cmp).1)
}
