//! One radio, one vote.
//!
//! A [`jury`] of distinct radios votes on every identity. The [`search`] finds each jury that some
//! observer believes in, those that [`rivals`] show to be packed with Sybils are set aside, and an
//! identity must satisfy all that remain. docs/classification.md gives the reasoning.

mod dissent;
mod jury;
mod rivals;
mod search;

use self::jury::{Jury, Pair};
use self::rivals::Standing;
use super::groups::Groups;
use super::links::Links;
use super::outcome::Outcome;
use super::{Options, Rejection};

/// Radios besides us that must hear an identity for it to have a signalprint.
const MIN_WITNESSES: usize = 2;

/// `None` if there are too few radios to witness one another.
pub(super) fn decide(links: &Links, options: &Options) -> Option<Outcome> {
    let thresholds = &options.thresholds;
    let mut juries = search::juries(links, thresholds);
    juries.sort_by_key(|p| p.radios.len());
    let standings = rivals::standings(links, &juries, thresholds);

    // The verdict is told from the side of the most cautious jury in good standing.
    let quorate = |k: usize| is_quorate(links, &juries[k].jurors);
    let main = (0..juries.len()).filter(|&k| quorate(k)).min_by_key(|&k| standings[k]);
    let main = main.filter(|&k| standings[k] != Standing::Packed)?;
    let jury = Jury::new(links, &juries[main], thresholds);
    let all = 0..links.nodes.len();
    let groups = Groups::connect(all.len(), |a, b| jury.compare(a, b) == Pair::Same);
    let reason = |n: usize| match groups.of(n) {
        Some(_) => jury.flaw(n).or(Some(Rejection::Sybil)),
        None => objection(&jury, n),
    };
    let mut reasons: Vec<Option<Rejection>> = all.clone().map(reason).collect();
    let contradicting = dissent::contradicting(&jury, &reasons, &groups);

    for (k, radios) in juries.iter().enumerate() {
        if k == main || (standings[k] == Standing::Packed && !options.stale) {
            continue;
        }
        let rival = Jury::new(links, radios, thresholds);
        let objects = |n: usize| match quorate(k) {
            true => objection(&rival, n).is_some(),
            // One or two deaf radios must not be able to shut everyone out.
            false => all.clone().any(|m| m != n && rival.compare(n, m) == Pair::Same),
        };
        let in_dispute = standings[main] == Standing::Disputed && quorate(k);
        for (n, reason) in reasons.iter_mut().enumerate() {
            let disagrees = match reason {
                None => objects(n),
                Some(Rejection::Sybil) => in_dispute && !objects(n),
                Some(_) => false,
            };
            if disagrees {
                *reason = Some(Rejection::Contested);
            }
        }
    }
    Some(Outcome { reasons, groups, receivers: jury.jurors, contradicting })
}

/// Whether some radios are enough for an identity among them to have its witnesses.
fn is_quorate(links: &Links, radios: &[usize]) -> bool {
    let jurors = radios.iter().map(|&n| &links.nodes[n]).filter(|node| node.observes());
    jurors.clone().count() > MIN_WITNESSES
        || jurors.filter(|node| node.sensor).count() >= MIN_WITNESSES
}

/// Why a jury doesn't accept a node, if it doesn't.
fn objection(jury: &Jury, node: usize) -> Option<Rejection> {
    jury.flaw(node).or_else(|| {
        let doubled = (0..jury.links.nodes.len()).any(|other| jury.may_double(node, other));
        (doubled || jury.witnesses(node) < MIN_WITNESSES).then_some(Rejection::TooFewObservations)
    })
}
