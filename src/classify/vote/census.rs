//! The radios that a jury finds, from which the next jury is made.

use std::cmp::Reverse;
use std::mem::replace;

use super::jury::{CONVINCING, Jury, Pair, Panel};
use super::noise::median;
use super::seed::Seed;
use crate::classify::Rejection;
use crate::classify::groups::Groups;

/// Pairs of siblings that jurors are checked against.
const CHECKED_PAIRS: usize = 32;
/// Distinct radios that they are checked against, and the fewest that can show an echo.
const CHECKED_RADIOS: usize = 16;
const ECHOES: usize = 6;
/// How many of the pairs a juror must tell apart to lose its vote, and by how many tolerances. Fewer
/// could be honest radios that were merged by mistake.
const DENIALS: usize = 3;
const DENIAL_GAP: f32 = 2.0;
/// A group of Sybils is a radio, but a hostile one. It votes only on a jury smaller than this.
const SHORT_JURY: usize = 5;
/// So many identities are near one only if it is a Sybil.
const THRONG: usize = 4;
/// Identities that the round's noise is measured on, at least.
const NOISE_SENDERS: usize = 7;

pub(super) struct Census {
    pub panel: Panel,
    /// Whether we and the radios that behave are the majority, as the test assumes.
    pub plausible: bool,
}

impl Census {
    /// Counts radios until `seats` of them have reports. What a `seed` tells apart is apart.
    pub(super) fn take(jury: &Jury, seed: Option<&Seed>, seats: usize) -> Self {
        let nodes = &jury.links.nodes;
        let (mut radios, mut doubled, mut free) = (Vec::new(), Vec::new(), seats);
        for (n, node) in nodes.iter().enumerate() {
            if free == 0 {
                break;
            } else if !node.sensor && jury.flaw(n).is_some() {
                continue;
            }
            match if node.sensor { None } else { double(jury, seed, n) } {
                Some(double) => doubled.push((n, double)),
                None => {
                    radios.push(n);
                    free -= usize::from(node.observes());
                }
            }
        }
        let groups = Groups::from_pairs(nodes.len(), &doubled);
        let mut led = vec![false; nodes.len()];
        let mut leaders: Vec<usize> = doubled.iter().map(|&(n, _)| n).collect();
        leaders.retain(|&n| groups.of(n).is_some_and(|first| !replace(&mut led[first], true)));

        let lonely = radios[..radios.len().min(CHECKED_RADIOS)].to_vec();
        let siblings = siblings(jury, &doubled);
        let may_vote = |&n: &usize| {
            let denied =
                siblings.iter().filter(|&&pair| jury.noise.gap(jury.links, n, pair) > DENIAL_GAP);
            nodes[n].observes()
                && denied.take(DENIALS).count() < DENIALS
                && !echoes_us(jury, n, &lonely)
        };
        let mut jurors: Vec<usize> = radios.iter().copied().filter(may_vote).collect();
        let liars = seats - free - jurors.len();
        let plausible = radios.len() - liars + 1 > liars + leaders.len();
        leaders.truncate(free);
        if jurors.len() < SHORT_JURY {
            jurors.extend(leaders.iter().copied().filter(may_vote));
        }
        radios.extend(leaders);
        radios.sort_unstable();
        jurors.sort_unstable();
        Self { panel: Panel { restless: restless(jury, &radios), radios, jurors }, plausible }
    }
}

/// An identity that stands in the way of counting `node` as a radio of its own.
fn double(jury: &Jury, seed: Option<&Seed>, node: usize) -> Option<usize> {
    let Some(seed) = seed else {
        return jury.near(node).find(|&other| jury.may_double(node, other));
    };
    // There are many seeds, so a throng is taken for Sybils without weighing each pair.
    let (mut near, mut sound) = (Vec::new(), 0);
    for others in seed.lookalikes(node) {
        for other in others.filter(|&other| jury.is_near(node, other)) {
            near.push(other);
            sound += usize::from(jury.flaw(other).is_none());
            if sound == THRONG {
                return near.into_iter().find(|&other| jury.flaw(other).is_none());
            }
        }
    }
    near.into_iter().find(|&other| jury.may_double(node, other))
}

/// Some of the pairs among `doubled` that the jury is sure of, each once.
fn siblings(jury: &Jury, doubled: &[(usize, usize)]) -> Vec<(usize, usize)> {
    let is_sure = |&(a, b): &(usize, usize)| {
        jury.jurors.len() >= CONVINCING
            && (a > b || !doubled.contains(&(b, a)))
            && jury.flaw(b).is_none()
            && jury.compare(a, b) == Pair::Same
    };
    doubled.iter().copied().filter(is_sure).take(CHECKED_PAIRS).collect()
}

/// Whether an observer reports our own values, give or take a constant, for half of some distinct
/// radios. No honest one does, and it would vote to merge them all.
fn echoes_us(jury: &Jury, observer: usize, radios: &[usize]) -> bool {
    let (echoes, heard) = echoes(jury, observer, radios);
    echoes >= ECHOES.max(heard / 2)
}

/// For how many of `radios` an observer's values are ours plus one constant, and how many it heard.
pub(super) fn echoes(jury: &Jury, observer: usize, radios: &[usize]) -> (usize, usize) {
    let nodes = &jury.links.nodes;
    let heard =
        radios.iter().map(|&n| (n, &nodes[observer].report[n])).filter(|(_, link)| link.heard());
    let mut offsets: Vec<f32> = heard.clone().map(|(_, link)| link.offset).collect();
    median(&mut offsets).map_or((0, 0), |middle| {
        let echoes = heard.filter(|&(n, link)| {
            (link.offset - middle).abs() <= 1.5 * jury.noise.reach_db(&nodes[n].ours)
        });
        (echoes.count(), offsets.len())
    })
}

/// The calmest of the identities that seem to move, if `radios` are too few to show the noise.
///
/// In a busy room, a few calm radios would otherwise take it for quiet, and everyone else for
/// movers. A disturbance counts only if we saw it ourselves.
fn restless(jury: &Jury, radios: &[usize]) -> Vec<usize> {
    let nodes = &jury.links.nodes;
    let wanted = NOISE_SENDERS.saturating_sub(radios.iter().filter(|&&n| !nodes[n].sensor).count());
    let disturbed = |&n: &usize| {
        jury.flaw(n) == Some(Rejection::Moving) && !nodes[n].ours.is_steady(jury.noise.limit_db)
    };
    let mut restless: Vec<usize> =
        (0..nodes.len()).filter(|_| wanted > 0).filter(disturbed).collect();
    restless.sort_by_key(|&n| Reverse(jury.steady(n)));
    restless.truncate(wanted);
    restless
}
