//! The search for juries.
//!
//! A jury tells which identities are distinct radios, and distinct radios make a jury. Each
//! observer in turn is supposed honest to break that circle. Liars reach juries of their own this
//! way, but one honest observer is enough to reach a fair one.

use std::collections::BTreeSet;

use super::census::Census;
use super::jury::{Jury, Panel};
use super::noise::Noise;
use super::seed::Seed;
use super::{MIN_WITNESSES, SEATS};
use crate::classify::Thresholds;
use crate::classify::links::Links;

/// Seats that are filled on an observer's word. Most observers fill them alike, and need go no further.
const FIRST_SEATS: usize = 16;
/// Observers that are always tried, and how many are for each identity that one radio may have.
/// Those hold six honest ones on average, at the worst.
const MIN_TRIES: usize = 48;
const TRIES_PER_CROWD: usize = 3;
/// Juries settle in two or three steps, unless they go round in a circle.
const MAX_STEPS: usize = 6;

/// The panels that the observers lead to, each once.
#[derive(Default)]
pub(super) struct Found {
    /// Those that find themselves again, and are large enough to witness an identity. The smallest
    /// come first.
    pub settled: Vec<Panel>,
    /// Those that are too small, that find mostly attackers, or that lose members on the way. Liars
    /// can do this to an honest jury, so the Sybils that it finds still count.
    pub weak: Vec<Panel>,
}

pub(super) fn search(links: &Links, thresholds: &Thresholds) -> Found {
    let (mut visited, mut found) = (BTreeSet::new(), Found::default());
    let observers = (0..links.nodes.len()).filter(|&n| links.nodes[n].observes());
    for (tried, observer) in observers.enumerate() {
        let seed = Seed::new(links, observer, Noise::floor(thresholds));
        // If it is honest and sees no large crowd, there are many radios, two thirds of them are
        // honest, and several of those were among the observers that have been tried.
        if tried > MIN_TRIES.max(TRIES_PER_CROWD * seed.largest_crowd()) {
            continue;
        }
        let first = Jury::new(links, &seed.panel(), thresholds);
        let mut panel = Census::take(&first, Some(&seed), FIRST_SEATS).panel;
        let mut path = Vec::new();
        while visited.insert(panel.clone()) {
            let next = Census::take(&Jury::new(links, &panel, thresholds), None, SEATS);
            path.push(panel.clone());
            if path.contains(&next.panel) || path.len() == MAX_STEPS {
                let settled = next.plausible && is_quorate(links, &panel);
                if settled { &mut found.settled } else { &mut found.weak }.push(panel);
                break;
            } else if 16 * next.panel.jurors.len() < 15 * panel.jurors.len() {
                found.weak.push(panel);
            }
            panel = next.panel;
        }
    }
    found.settled.sort_by_key(|panel| panel.radios.len());
    // One that bars most of the radios that it finds is the liars' own.
    found.weak.retain(|panel| {
        let observers = panel.radios.iter().filter(|&&n| links.nodes[n].observes());
        observers.count() <= 2 * panel.jurors.len() + 1
    });
    found
}

/// Whether an identity on a panel can have its witnesses.
fn is_quorate(links: &Links, panel: &Panel) -> bool {
    let sensors = panel.jurors.iter().filter(|&&n| links.nodes[n].sensor);
    panel.jurors.len() > MIN_WITNESSES || sensors.count() >= MIN_WITNESSES
}
