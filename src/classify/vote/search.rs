//! The search for juries.
//!
//! A jury tells which identities are distinct radios, and distinct radios make a jury. Each
//! observer in turn is supposed honest to break that circle. Liars reach juries of their own this
//! way, but one honest observer is enough to reach a fair one.

use std::collections::BTreeSet;

use super::jury::{Jury, Noise, Pair};
use crate::classify::Thresholds;
use crate::classify::links::{Link, Links};

/// Seats on a full jury. A larger round is judged by a sample of its radios.
const SEATS: usize = 64;
/// Seats on the first jury that an observer picks, and on the sample that tells whether its pick
/// leads anywhere new.
const FIRST_SEATS: usize = 24;
/// Juries settle in two or three steps, unless they go round in a circle.
const MAX_STEPS: usize = 6;
/// How far beyond its tolerance an honest observer never puts two identities of one radio.
const SURELY: f32 = 1.5;

/// Nodes that are taken to be distinct radios, in order. Those with a report are a jury.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Panel {
    pub radios: Vec<usize>,
    pub jurors: Vec<usize>,
}
pub(super) type Radios = Panel;

/// The radios that the observers arrive at, with no list twice.
pub(super) fn juries(links: &Links, thresholds: &Thresholds) -> Vec<Radios> {
    let (mut samples, mut visited, mut found) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    for seed in (0..links.nodes.len()).filter(|&n| links.nodes[n].observes()) {
        let first = Jury::new(links, &pick(links, seed, thresholds), thresholds);
        let seed = Seed::new(&links.nodes[seed].report, first.noise);
        if !samples.insert(radios(&first, Some(&seed), FIRST_SEATS)) {
            continue;
        }
        let mut current = radios(&first, Some(&seed), SEATS);
        for step in 1..=MAX_STEPS {
            if !visited.insert(current.clone()) {
                break;
            }
            let next = radios(&Jury::new(links, &current, thresholds), None, SEATS);
            // A jury that unseats its own members gives way to no other: each honest radio that
            // liars get merged would make the next easier, until their Sybils came apart.
            if next == current || next.radios.len() < current.radios.len() || step == MAX_STEPS {
                found.push(current);
                break;
            }
            current = next;
        }
    }
    found
}

/// One observer's word on which identities are surely apart.
struct Seed {
    offsets: Vec<f32>,
    reaches: Vec<f32>,
}

impl Seed {
    fn new(report: &[Link], noise: Noise) -> Self {
        // Twice, for our own noise is in the offset too.
        let reach = |link| 2.0 * SURELY * noise.reach_db(link);
        Self {
            offsets: report.iter().map(|link| link.offset).collect(),
            reaches: report.iter().map(reach).collect(),
        }
    }

    fn tells_apart(&self, a: usize, b: usize) -> bool {
        (self.offsets[a] - self.offsets[b]).abs() > self.reaches[a] + self.reaches[b]
    }
}

/// The radios that one observer can vouch for unaided: the sensors, itself, and steady identities
/// that it tells apart. Those in a crowd come last, since a crowd may be Sybils.
fn pick(links: &Links, observer: usize, thresholds: &Thresholds) -> Radios {
    let (nodes, noise) = (&links.nodes, Noise::floor(thresholds));
    let report = &nodes[observer].report;
    let seed = Seed::new(report, noise);
    let steady = |&n: &usize| report[n].heard() && report[n].spread <= noise.limit_db;
    let mut candidates: Vec<usize> = (0..nodes.len()).filter(steady).collect();
    let bin = |n: usize| (report[n].offset + 129.0) as usize;
    let mut crowds = [0_u32; 260];
    candidates.iter().for_each(|&n| crowds[bin(n)] += 1);
    let mut last = [None; 260];
    let twins: Vec<(usize, usize)> =
        candidates.iter().filter_map(|&n| Some((last[bin(n)].replace(n)?, n))).take(48).collect();
    candidates.sort_by_cached_key(|&n| crowds[bin(n) - 1..=bin(n) + 1].iter().sum::<u32>());

    let mut picked = Vec::new();
    for n in candidates {
        if picked.len() + 1 < FIRST_SEATS && picked.iter().all(|&other| seed.tells_apart(n, other))
        {
            picked.push(n);
        }
    }
    let sensors = (0..nodes.len()).filter(|&n| nodes[n].sensor && n != observer);
    let support =
        |&n: &usize| twins.iter().filter(|&&pair| noise.gap(links, n, pair) <= 1.0).count();
    let mut jurors: Vec<(usize, usize)> =
        picked.iter().filter(|&&n| nodes[n].observes()).map(|n| (*n, support(n))).collect();
    let best = jurors.iter().map(|j| j.1).max().unwrap_or(0);
    jurors.retain(|j| j.1 as f32 + 1.0 >= 0.6 * best as f32);
    let jurors = jurors
        .iter()
        .map(|j| j.0)
        .chain(sensors.take(FIRST_SEATS).filter(|&n| nodes[n].observes()))
        .chain([observer])
        .collect();
    Panel { radios: picked, jurors }
}

/// The distinct radios that a jury finds, until `seats` of them have reports. Identities that are
/// alone come first, and then one for each group of Sybils.
fn radios(jury: &Jury, seed: Option<&Seed>, seats: usize) -> Radios {
    let nodes = &jury.links.nodes;
    let (mut alone, mut leaders) = (Vec::new(), Vec::new());
    let mut free = seats;
    let mut siblings = Vec::new();
    for (n, node) in nodes.iter().enumerate() {
        if free == 0 {
            break;
        }
        if !node.sensor && jury.flaw(n).is_some() {
            continue;
        }
        let others = (0..nodes.len()).filter(|&m| !seed.is_some_and(|seed| seed.tells_apart(n, m)));
        let mut doubles = others.filter(|&m| !node.sensor && jury.may_double(n, m)).peekable();
        if let Some(&m) = doubles.peek()
            && siblings.len() < 64
            && !siblings.contains(&(m, n))
            && jury.flaw(m).is_none()
            && jury.compare(n, m) == Pair::Same
        {
            siblings.push((n, m));
        }
        if doubles.peek().is_none() {
            alone.push(n);
            free -= usize::from(node.observes());
        } else if doubles.take_while(|&m| m < n).all(|m| jury.flaw(m).is_some()) {
            leaders.push(n);
        }
    }
    alone.extend(leaders.into_iter().take(free));
    alone.sort_unstable();
    let denies = |o: usize| siblings.iter().filter(|&&pair| jury.gap(o, pair) > 2.0).count() >= 65;
    let jurors = alone.iter().copied().filter(|&n| nodes[n].observes() && !denies(n)).collect();
    Panel { radios: alone, jurors }
}

impl Jury<'_> {
    /// Whether `other` stands in the way of counting `node` as a radio of its own. Of two that
    /// can't be compared, only the better heard is counted.
    pub(super) fn may_double(&self, node: usize, other: usize) -> bool {
        node != other
            && self.witnesses(other) > 0
            && match self.compare(node, other) {
                Pair::Same => true,
                Pair::Apart => false,
                Pair::Unknown => self.witnesses(other) >= self.witnesses(node),
            }
    }
}
