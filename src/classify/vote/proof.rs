//! What a jury proves by matching values that we have kept secret.
//!
//! Liars can say for free that Sybils differ, or that honest nodes are moving or unheard. To make an
//! identity one radio with another, they must say what we measured. While our value for an identity
//! is secret, only the truth, an attacker's knowledge of its own radios, or luck can do that. So an
//! identity that a jury matches at its first try is an attacker's, but for one chance in seven or so.

use std::collections::BTreeSet;

use super::jury::Jury;

/// Matches, times the jurors behind each, that honest strangers don't come to by chance.
const TELLING: u32 = 6;
/// How far the evidence against a jury must go beyond what attackers know of their own seats.
const BEYOND_LUCK: usize = 3;
/// Jurors whose word on a difference is a claim, and not a coincidence.
const CLAIMANTS: u32 = 3;
/// Identities that a jury is tested for babbling on.
const SAMPLE: usize = 8;
/// Identities among which another's siblings are looked for, to expose it. No attacker knows which.
const SIBLING_SAMPLE: usize = 96;
/// How closely a jury must match us to convict another, in dB. Its own margin won't do, since liars
/// can report so much noise that they match anything.
const SHARP_DB: f32 = 2.0;
/// Levels this many dB apart are plainly different.
const STEP_DB: f32 = 2.5;

/// How a jury's claim that an identity has siblings squares with what we measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Claim {
    None,
    /// It is right, and whether most of the jury stands behind it.
    Right(bool),
    Wrong,
}

/// What `jury` claims of `node`, and of its siblings `among` so many of the first identities.
/// A match counts only `within_db` of what we measured.
///
/// Liars could match anyone by offering a sibling at every level, so all of their offers count.
fn claim(jury: &Jury, node: usize, among: usize, within_db: f32) -> Claim {
    let heard: Vec<bool> = jury.case.nodes.iter().take(among).map(|known| known.heard).collect();
    let mut offers = Vec::new();
    jury.poll_each(node, &heard, |_, poll| {
        offers.extend(
            (poll.among_them.agree > poll.among_them.differ).then_some((
                poll.among_them.agree,
                poll.is_ours && poll.excess_db.abs() <= within_db,
            )),
        );
    });
    // A few jurors often agree by chance, which must not spoil what many agree on.
    let most = offers.iter().map(|&(jurors, _)| jurors).max().unwrap_or(0);
    offers.retain(|&(jurors, _)| 3 * jurors > 2 * most);
    let hits = offers.iter().filter(|&&(_, is_ours)| is_ours).count() as u32;
    let misses = offers.len() as u32 - hits;
    if hits >= 2 * misses && hits * most >= TELLING {
        Claim::Right(is_majority(jury, most))
    } else if misses > hits && is_majority(jury, most) && misses * most >= TELLING {
        Claim::Wrong
    } else {
        Claim::None
    }
}

/// Whether so many jurors speak for their jury. Its liars alone must not be able to put it in the
/// wrong, by what they say of identities that no one else hears.
fn is_majority(jury: &Jury, jurors: u32) -> bool {
    jurors >= CLAIMANTS && 2 * jurors as usize > jury.panel.jurors.len()
}

/// The identities with secret values that `jury` shows to be an attacker's.
pub(super) fn exposed(jury: &Jury, among: impl Fn(usize) -> bool) -> Vec<usize> {
    let is_exposed = |&n: &usize| {
        let known = jury.case.nodes[n];
        among(n)
            && known.secret
            && known.heard
            && !known.pinned
            && matches!(claim(jury, n, SIBLING_SAMPLE, f32::INFINITY), Claim::Right(_))
    };
    (0..jury.case.len()).filter(is_exposed).collect()
}

/// Whether a jury speaks with one voice about identities that are plainly different radios.
///
/// Distinct radios agree on a difference only if it is one of power, and then we heard it too. Our
/// adapter may flatten or stretch it, but won't turn it round. This needs no secret.
pub(super) fn babbles(jury: &Jury, about: &[usize]) -> bool {
    let nodes = &jury.case.links.nodes;
    let mut wanted = vec![false; nodes.len()];
    about.iter().for_each(|&n| wanted[n] = jury.is_sound(n));
    about.iter().filter(|&&n| wanted[n]).take(SAMPLE).any(|&a| {
        let (mut excesses, mut absurd) = (BTreeSet::from([0]), BTreeSet::new());
        jury.poll_each(a, &wanted, |b, poll| {
            let agree = poll.among_them.agree;
            if is_majority(jury, agree) && 2 * agree >= CLAIMANTS + poll.heard && !poll.is_ours {
                let ours = nodes[b].ours.mean - nodes[a].ours.mean;
                let stretched = 1.5 * (ours + poll.excess_db);
                let step = (poll.excess_db / STEP_DB).round() as i32;
                excesses.insert(step);
                let is_absurd =
                    ours < stretched.min(0.0) - STEP_DB || ours > stretched.max(0.0) + STEP_DB;
                absurd.extend(is_absurd.then_some(step));
            }
        });
        // Counting levels and not identities keeps a radio's Sybils from multiplying one coincidence.
        excesses.len() >= 5 && absurd.len() >= 3
    })
}

/// Whether `accuser` proves `accused` to be packed with an attacker's identities, and `accused`
/// has nothing of the kind to say in return.
///
/// `claims` holds what the accuser claims of each node, as far as that has been asked.
pub(super) fn convicts(accuser: &Jury, claims: &mut [Option<Claim>], accused: &Jury) -> bool {
    let nodes = &accuser.case.nodes;
    // An answer must come from most of the accused, for a few of many liars are right by chance.
    let score = |claim: Claim, counts: Option<bool>| match claim {
        Claim::Right(by_most) => isize::from(counts.unwrap_or(by_most)),
        Claim::Wrong => -1,
        Claim::None => 0,
    };
    let charge = accused.panel.jurors.iter().map(|&juror| {
        score(
            *claims[juror].get_or_insert_with(|| claim(accuser, juror, nodes.len(), SHARP_DB)),
            Some(nodes[juror].secret),
        )
    });
    let charge: isize = charge.sum();
    if charge < 2 {
        return false;
    }
    let answer: isize = accuser
        .panel
        .jurors
        .iter()
        .take(2 * SAMPLE)
        .map(|&n| score(claim(accused, n, nodes.len(), f32::INFINITY), None))
        .sum();
    answer <= 0 && charge - answer >= (accused.panel.jurors.len() / 3 + BEYOND_LUCK) as isize
}
