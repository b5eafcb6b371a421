//! One radio, one vote.
//!
//! A [`jury`] of distinct radios votes on every identity. The [`search`] finds each jury that some
//! observer leads to, those that their [`rivals`] discredit are set aside, and an identity must
//! satisfy all that remain. docs/classification.md gives the reasoning.

mod census;
mod dissent;
mod fit;
mod jury;
mod noise;
mod rivals;
mod search;
mod seed;
mod table;

use self::jury::{CONVINCING, Jury, Pair};
use self::rivals::Standing;
use super::groups::Groups;
use super::links::Links;
use super::outcome::Outcome;
use super::{Options, Rejection};

/// Seats on a full jury. A larger round is judged by a sample of its radios.
const SEATS: usize = 64;
/// Radios besides us that must hear an identity for it to have a signalprint.
const MIN_WITNESSES: usize = 2;

/// The fewest identities that one observer's word can show to be a single radio.
const LONE_WITNESS_CROWD: usize = 8;

/// `None` if there are too few radios to witness one another.
pub(super) fn decide(links: &Links, options: &Options) -> Option<Outcome> {
    let thresholds = &options.thresholds;
    let found = search::search(links, thresholds);
    let (settled, weak) = (found.settled.len(), found.weak.len());
    let panels = [found.settled, found.weak].concat();
    let standings = rivals::standings(links, &panels, settled, thresholds);

    // The verdict is told from the side of the smallest jury in good standing.
    let main = (0..settled).min_by_key(|&k| standings[k])?;
    let jury = Jury::new(links, &panels[main], thresholds);
    let groups = groups(&jury);
    let reason = |n: usize| match groups.of(n) {
        Some(_) => jury.flaw(n).or(Some(Rejection::Sybil)),
        None => objection(&jury, n),
    };
    let mut reasons: Vec<Option<Rejection>> = (0..links.nodes.len()).map(reason).collect();
    let contradicting = dissent::contradicting(&jury, &reasons, &groups);

    // Someone who knows our values can discredit an honest jury.
    let is_heard = |&k: &usize| options.stale || standings[k] != Standing::Discredited;
    for k in (0..settled + weak).filter(|&k| k != main).filter(is_heard) {
        let rival = Jury::new(links, &panels[k], thresholds);
        for (n, reason) in reasons.iter_mut().enumerate() {
            let disagrees = match reason {
                None if k < settled => objection(&rival, n).is_some(),
                None => is_in_large_group(&rival, n),
                Some(Rejection::Sybil) if k < settled && standings[main] != Standing::Sound => {
                    objection(&rival, n).is_none()
                }
                Some(_) => false,
            };
            if disagrees {
                *reason = Some(Rejection::Contested);
            }
        }
    }
    if is_one_crowd(&jury, &reasons) {
        return None;
    }
    Some(Outcome { reasons, groups, receivers: jury.jurors, contradicting })
}

/// Whether some observer finds nearly all of the accepted to be one radio, and we measured the same.
///
/// That is how it looks when a lone honest neighbour is outvoted by Sybils. It is no jury, but so
/// many matches are no chance either.
fn is_one_crowd(jury: &Jury, reasons: &[Option<Rejection>]) -> bool {
    let accepted: Vec<usize> =
        (0..reasons.len()).filter(|&n| reasons[n].is_none()).take(SEATS / 2).collect();
    let needed = LONE_WITNESS_CROWD.max((5 * accepted.len()).div_ceil(6));
    let mut observers = (0..reasons.len()).filter(|&n| jury.links.nodes[n].observes());
    observers.any(|observer| census::echoes(jury, observer, &accepted).0 >= needed)
}

/// The identities that a jury finds to share a radio.
///
/// Where the channel fades, a real change of power shifts each receiver by its own amount, so a
/// radio's identities match only roughly. Strangers do that by chance in pairs, but not in crowds.
fn groups(jury: &Jury) -> Groups {
    let count = jury.links.nodes.len();
    let in_crowd =
        |a: usize| (0..count).filter(|&b| b != a && jury.resembles(a, b)).nth(1).is_some();
    let crowded: Vec<bool> = (0..count).map(in_crowd).collect();
    Groups::connect(count, |a, b| {
        jury.compare(a, b) == Pair::Same || (crowded[a] && crowded[b] && jury.resembles(a, b))
    })
}

/// Why a jury doesn't accept a node, if it doesn't.
fn objection(jury: &Jury, node: usize) -> Option<Rejection> {
    jury.flaw(node).or_else(|| {
        let doubled = jury.near(node).any(|other| jury.may_double(node, other));
        (doubled || jury.witnesses(node) < MIN_WITNESSES).then_some(Rejection::TooFewObservations)
    })
}

/// Whether a weak jury puts a node in a group that is too large to be its mistake: three
/// identities, or half of the round if it has only a juror or two.
fn is_in_large_group(jury: &Jury, node: usize) -> bool {
    let count = jury.links.nodes.len();
    let needed = if jury.jurors.len() >= CONVINCING { 2 } else { (count / 2).max(3) };
    let siblings = |a: usize| {
        let sound = move |&b: &usize| b != a && jury.flaw(a).or(jury.flaw(b)).is_none();
        (0..count).filter(sound).filter(move |&b| jury.compare(a, b) == Pair::Same)
    };
    siblings(node).chain([node]).any(|member| siblings(member).take(needed).count() == needed)
}
