//! Finding juries.
//!
//! It takes a jury to tell which identities are distinct radios, and distinct radios to make a jury.
//! One honest observer breaks that circle: the identities that it tells apart are a small jury, and
//! those that a jury tells apart are a larger one. We don't know who is honest, so we try everyone.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::case::Case;
use super::doubts;
use super::jury::{Finding, Jury};
use super::panel::Panel;
use super::seed::Seed;
use crate::classify::memory::SEATS;

/// Seats that are filled while an observer is still supposed honest, and in how many steps.
const FIRST_SEATS: usize = 16;
const FIRST_STEPS: usize = 2;
/// A group of Sybils is a radio, but a hostile one. It gets a seat only on a jury smaller than this.
const SHORT_JURY: usize = 4;
/// Two identities that look alike may be honest radios side by side. So many are an attacker's.
const CROWD: usize = 3;
/// Juries settle in two or three steps, unless they go round in a circle.
const MAX_STEPS: usize = 6;
/// Observers that are always tried.
const MIN_TRIES: usize = 28;
/// Remembered jurors that are tried, as a spot check on the remembered jury.
const SEATED_TRIES: usize = 4;

/// The panels that have been asked, each with the identities that it found in crowds of Sybils.
type Visited = BTreeMap<Panel, Vec<usize>>;

/// The panels that the observers lead to, each once, the smallest first.
pub(super) fn search(case: &Case, seated: &[usize]) -> Vec<Panel> {
    let (mut visited, mut found, mut tried) = (Visited::new(), Vec::new(), Vec::new());
    let excused = seated.get(SEATED_TRIES..).unwrap_or_default();
    for observer in (0..case.len()).filter(|n| case.has_voice(*n) && !excused.contains(n)) {
        let seed = Seed { case, observer };
        if tried.len() >= MIN_TRIES && seed.adds_nothing_to(&tried) {
            continue;
        }
        tried.push(observer);
        let (mut panel, pool) = seed.picks();
        for _ in 0..FIRST_STEPS {
            if !visited.contains_key(&panel) {
                panel = next(&Jury::over(case, panel, &pool).believing(observer), 0, FIRST_SEATS).0;
            }
        }
        // In a large round, a short step first brings most observers to one and the same panel.
        if case.len() > 2 * SEATS
            && panel.jurors.len() > FIRST_SEATS / 2
            && !visited.contains_key(&panel)
        {
            panel = next(&Jury::new(case, panel), 0, FIRST_SEATS).0;
        }
        found.extend(settle(case, panel, 0, &mut visited));
    }
    // No one observer can tell apart those whose readings our adapter cuts off, but together they can.
    let clipped = (0..case.len()).filter(|&n| case.nodes[n].clipped && case.has_voice(n));
    let clipped = Panel::new(case, clipped.take(FIRST_SEATS).collect(), 0);
    if clipped.is_quorate(case) {
        // They are no jury until they have told one another apart: they may be one loud radio.
        let clipped = next(&Jury::new(case, clipped), 0, SEATS).0;
        found.extend(settle(case, clipped, 0, &mut visited));
    }
    // Liars can wear an honest panel down until it seats their Sybils. What it found still counts.
    let mut passed: Vec<_> =
        visited.into_iter().filter(|(panel, _)| panel.jurors.len() >= 2 * CROWD).collect();
    passed.sort_by_key(|(panel, _)| Reverse(panel.jurors.len()));
    for (panel, crowds) in passed {
        let is_packed =
            |other: &Panel| other.jurors.iter().filter(|n| crowds.contains(n)).count() >= CROWD;
        if !found.contains(&panel)
            && found.iter().filter(|other| other.is_quorate(case)).all(is_packed)
            && crowds.len() >= CROWD
        {
            found.push(panel);
        }
    }
    found.sort_by_key(|panel| panel.jurors.len());
    found
}

/// The panel that `start` grows into, allowing for as many liars as it does at every step.
pub(super) fn grow(case: &Case, start: &Panel) -> Panel {
    let grown = settle(case, start.clone(), start.liars, &mut Visited::new());
    grown.filter(|grown| grown.jurors.len() >= start.jurors.len()).unwrap_or_else(|| start.clone())
}

/// Lets each jury choose the next until nothing changes. `None` if that leads to one `visited` before.
/// `least` is the number of liars that a remembered jury allows for, and otherwise 0.
fn settle(case: &Case, mut panel: Panel, least: usize, visited: &mut Visited) -> Option<Panel> {
    let mut path = Vec::new();
    while !visited.contains_key(&panel) {
        let jury = Jury::new(case, panel.clone());
        let jury = if least > 0 { jury.admitting() } else { jury.seeking() };
        let (next, crowds) = next(&jury, least, SEATS);
        visited.insert(panel.clone(), crowds);
        // Liars can break a small honest jury up, but what it found still counts.
        let is_last = next.jurors.is_empty() || panel.is_quorate(case) && !next.is_quorate(case);
        path.push(panel);
        if let Some(start) = path.iter().position(|earlier| *earlier == next) {
            return path.drain(start..).max_by_key(|panel| panel.jurors.len());
        } else if is_last || path.len() == MAX_STEPS {
            return path.pop();
        }
        panel = next;
    }
    None
}

/// Identities that a jury shows to be distinct radios, every one from every other; and those that it
/// finds in crowds.
fn next(jury: &Jury, least: usize, seats: usize) -> (Panel, Vec<usize>) {
    let (case, panel) = (jury.case, &jury.panel);
    let mut order: Vec<usize> = (0..case.len()).filter(|&n| jury.flaw(n).is_none()).collect();
    // The best heard come first, but liars can't put anyone last by claiming not to hear it.
    let well_heard = panel.jurors.len().saturating_sub(panel.liars);
    order.sort_by_key(|&n| Reverse(jury.witnesses(n).min(well_heard)));
    // A few spare, for those that turn out to be in doubt. The first of the order often hold enough.
    let wanted = seats + seats / 4;
    let mut census = Census::take(jury, &order[..order.len().min(3 * seats)], wanted);
    if census.radios.len() < seats && order.len() > 3 * seats {
        census = Census::take(jury, &order, wanted);
    }
    let Census { mut radios, mut hostile, crowds, doubts } = census;
    hostile.truncate(SHORT_JURY.saturating_sub(radios.len()));
    radios.extend(hostile);
    let in_doubt = |a: usize, b: usize| doubts.contains(&(a.min(b), a.max(b)));
    let dropped = doubts::resolve_warily(&radios, in_doubt, |n| jury.witnesses(n));
    radios.retain(|&n| dropped.iter().all(|&(node, _)| node != n));
    (Panel::new(case, case.sensors().chain(radios).take(seats).collect(), least), crowds)
}

/// One identity for each radio that a jury finds.
#[derive(Default)]
struct Census {
    /// Those that aren't in a crowd.
    radios: Vec<usize>,
    /// One from each crowd, and then everyone in one.
    hostile: Vec<usize>,
    crowds: Vec<usize>,
    /// Pairs that the jury can't tell apart, the lower first.
    doubts: BTreeSet<(usize, usize)>,
}

impl Census {
    /// Goes through `nodes` in order until it has the `wanted` number of radios.
    fn take(jury: &Jury, nodes: &[usize], wanted: usize) -> Self {
        let (mut census, mut open) = (Self::default(), vec![false; jury.case.len()]);
        nodes.iter().for_each(|&n| open[n] = true);
        let mut unknown = Vec::new();
        for &node in nodes.iter().filter(|&&n| jury.case.has_voice(n)) {
            if census.radios.len() + census.hostile.len() < wanted
                && std::mem::take(&mut open[node])
            {
                let mut siblings = Vec::new();
                jury.poll_each(node, &open, |other, poll| match jury.finding(node, other, poll) {
                    Finding::Apart => {}
                    Finding::Same => siblings.push(other),
                    Finding::Unknown => unknown.push((node, other)),
                });
                siblings.iter().for_each(|&sibling| open[sibling] = false);
                if siblings.len() + 1 < CROWD {
                    census.radios.push(node);
                } else {
                    census.hostile.push(node);
                    census.crowds.extend(siblings.into_iter().chain([node]));
                }
            }
        }
        let closed = unknown.into_iter().filter(|&(_, other)| !open[other]);
        census.doubts = closed.map(|(a, b)| (a.min(b), a.max(b))).collect();
        census
    }
}
