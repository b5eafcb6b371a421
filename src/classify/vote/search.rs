//! Finding juries.
//!
//! It takes a jury to tell which identities are distinct radios, and distinct radios to make a jury.
//! One honest observer breaks that circle: the identities that it tells apart are a small jury, and
//! those that a jury tells apart are a larger one. We don't know who is honest, so we try everyone.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::case::Case;
use super::doubts;
use super::jury::{Finding, Jury, Panel};
use super::testimony::LANES;
use crate::classify::memory::SEATS;

/// Seats that are filled on one observer's word, and by the jury that it picks.
const FIRST_SEATS: [usize; 2] = [11, 16];
/// A group of Sybils is a radio, but a hostile one. It gets a seat only on a jury smaller than this.
const SHORT_JURY: usize = 4;
/// Juries settle in two or three steps, unless they go round in a circle.
const MAX_STEPS: usize = 6;
/// Observers that are always tried, and how many are for each identity that one radio may have.
/// Those hold six honest ones on average, at the worst.
const MIN_TRIES: usize = 48;
const TRIES_PER_CROWD: usize = 3;
/// Offsets are counted in bins of a decibel, with zero in the middle. None reaches 128 dB.
const BINS: usize = 260;

/// The panels that the observers lead to, each once, the smallest first.
pub(super) fn search(case: &Case) -> Vec<Panel> {
    let (mut visited, mut found) = (BTreeSet::new(), Vec::new());
    for (tried, observer) in (0..case.len()).filter(|&n| case.has_voice(n)).enumerate() {
        let crowds = Crowds::seen_by(case, observer);
        // If it is honest and sees no large crowd, there are many radios, two thirds of them are
        // honest, and several of those were among the observers that have been tried.
        if tried <= MIN_TRIES.max(TRIES_PER_CROWD * crowds.largest) {
            let mut first = picks(case, observer, &crowds);
            for _ in 0..2 {
                first = next(&Jury::new(case, first).believing(observer), 0, 16);
            }
            found.extend(settle(case, first, 0, &mut visited));
        }
    }
    found.sort_by_key(|panel| panel.jurors.len());
    found
}

/// The panel that `start` grows into, allowing for as many liars as it does at every step.
pub(super) fn grow(case: &Case, start: &Panel) -> Panel {
    let grown = settle(case, start.clone(), start.liars, &mut BTreeSet::new());
    grown.filter(|grown| grown.jurors.len() >= start.jurors.len()).unwrap_or_else(|| start.clone())
}

/// Lets each jury choose the next until nothing changes. `None` if that leads to one `visited` before.
fn settle(
    case: &Case,
    mut panel: Panel,
    least: usize,
    visited: &mut BTreeSet<Panel>,
) -> Option<Panel> {
    let mut path = Vec::new();
    while visited.insert(panel.clone()) {
        let next = next(&Jury::new(case, panel.clone()), least, SEATS);
        path.push(panel);
        if path.contains(&next) || path.len() == MAX_STEPS || next.jurors.is_empty() {
            return path.pop();
        }
        panel = next;
    }
    None
}

/// Identities that a panel shows to be distinct radios, every one from every other.
fn next(jury: &Jury, least: usize, seats: usize) -> Panel {
    let (case, panel) = (jury.case, &jury.panel);
    let sound: Vec<bool> = (0..case.len()).map(|n| jury.flaw(n).is_none()).collect();
    let mut open: Vec<bool> = (0..case.len()).map(|n| sound[n] && case.has_voice(n)).collect();
    let mut order: Vec<usize> = (0..case.len()).filter(|&n| open[n]).collect();
    // The best heard come first, but liars can't put anyone last by claiming not to hear it.
    let well_heard = panel.jurors.len().saturating_sub(panel.liars);
    order.sort_by_key(|&n| Reverse(jury.witnesses(n).min(well_heard)));
    let (mut radios, mut hostile) = (Vec::new(), Vec::new());
    let mut doubts = vec![Vec::new(); case.len()];
    for node in order {
        if radios.len() + hostile.len() == seats + seats / 4 {
            break;
        } else if open[node] {
            let mut siblings = 0;
            doubts[node] = vec![false; case.len()];
            jury.poll_each(node, &sound, |other, poll| {
                let finding = jury.finding(node, other, poll);
                doubts[node][other] = finding != Finding::Apart;
                open[other] &= finding != Finding::Same;
                siblings += usize::from(finding == Finding::Same);
            });
            // Two may be honest radios side by side. More are an attacker's, and better not heard.
            if siblings < 2 { &mut radios } else { &mut hostile }.push(node);
        }
    }
    hostile.truncate(SHORT_JURY.saturating_sub(radios.len()));
    radios.extend(hostile);
    let in_doubt = |a: usize, b: usize| doubts[a][b] || doubts[b][a];
    let dropped = doubts::resolve(&radios, in_doubt, |n| jury.witnesses(n));
    radios.retain(|&n| dropped.iter().all(|&(node, _)| node != n));
    Panel::new(case, sensors(case).into_iter().chain(radios).take(seats).collect(), least)
}

fn sensors(case: &Case) -> Vec<usize> {
    (0..case.len()).filter(|&n| case.is_sensor(n) && case.has_voice(n)).take(SEATS).collect()
}

/// An observer, the sensors, and identities that the observer tells apart. Those that it sees in a
/// crowd come last, for they may be Sybils.
fn picks(case: &Case, observer: usize, crowds: &Crowds) -> Panel {
    let (word, report) = (&case.testimonies[observer], &case.links.nodes[observer].report);
    let limit_db = (super::noise::quantile(
        report.iter().filter(|l| l.heard()).take(24).map(|l| l.spread),
        0.3,
    )
    .unwrap_or(0.0)
    .max(0.7)
        * 2.5)
        .min(case.thresholds.motion_max_db as f32);
    let may_sit =
        |&n: &usize| case.has_voice(n) && report[n].is_steady(limit_db) && !case.nodes[n].clipped;
    let vagueness = |n: usize| word.of(n).1 + case.ours.of(n).1;
    let mut order: Vec<usize> = (0..case.len()).filter(may_sit).collect();
    order.sort_by_cached_key(|&n| {
        (crowds.around(word.of(n).0) as f32 * vagueness(n).sqrt() * 4.0) as u32
    });
    let mut open = vec![true; case.len().next_multiple_of(LANES)];
    let mut jurors = vec![observer];
    for node in order {
        if open[node] && jurors.len() < FIRST_SEATS[0] {
            jurors.push(node);
            for (block, open) in open.chunks_mut(LANES).enumerate() {
                let gaps = [word.gaps(node, block)];
                let votes = case.tolerance.votes(&gaps, &case.ours.gaps(node, block));
                open.iter_mut()
                    .zip(votes.differ)
                    .for_each(|(open, differs)| *open &= differs > 0.0);
            }
        }
    }
    jurors.extend(sensors(case).into_iter().filter(|&sensor| sensor != observer));
    Panel::new(case, jurors, 0)
}

/// How many identities an observer hears at each offset.
struct Crowds {
    bins: [usize; BINS],
    /// The most identities that one radio can have if the observer is honest: those that share an
    /// offset, and all that it can't place.
    largest: usize,
}

impl Crowds {
    fn seen_by(case: &Case, observer: usize) -> Self {
        let limit_db = case.thresholds.motion_max_db as f32;
        let (mut bins, mut unplaced) = ([0; BINS], 0);
        for link in &case.links.nodes[observer].report {
            match link.is_steady(limit_db) {
                true => bins[Self::bin(link.offset)] += 1,
                false => unplaced += 1,
            }
        }
        let crowd = bins.windows(2).map(|pair| pair[0] + pair[1]).max().unwrap_or(0);
        Self { bins, largest: crowd + unplaced }
    }

    fn bin(offset: f32) -> usize {
        ((offset + BINS as f32 / 2.0) as usize).clamp(1, BINS - 2)
    }

    fn around(&self, offset: f32) -> usize {
        self.bins[Self::bin(offset) - 1..][..3].iter().sum()
    }
}
