//! What a jury proves by matching values that we have kept secret.
//!
//! Liars can say for free that Sybils differ, or that honest nodes are moving or unheard. To make an
//! identity one radio with another, they must say what we measured. While our value for an identity
//! is secret, only the truth, an attacker's knowledge of its own radios, or luck can do that. So an
//! identity that a jury matches at its first try is an attacker's, but for one chance in seven or so.

use super::jury::Jury;

/// Matches, times the jurors behind each, that honest strangers don't come to by chance.
const TELLING: u32 = 6;
/// How far the evidence against a jury must go beyond what attackers know of their own seats.
const BEYOND_LUCK: usize = 3;
/// Jurors whose word on a difference is a claim, and not a coincidence.
const CLAIMANTS: u32 = 3;

/// How a jury's claim that an identity has siblings squares with what we measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Claim {
    None,
    Right,
    Wrong,
}

/// What `jury` claims of `node`.
///
/// Liars could match anyone by offering a sibling at every level, so all of their offers count.
pub(super) fn claim(jury: &Jury, node: usize) -> Claim {
    let heard: Vec<bool> = jury.case.nodes.iter().map(|known| known.heard).collect();
    let mut offers = Vec::new();
    jury.poll_each(node, &heard, |_, poll| {
        offers.extend(poll.is_chorus().then_some((poll.among_them.0, poll.is_ours)));
    });
    // A few jurors often agree by chance, which must not spoil what many agree on.
    let most = offers.iter().map(|&(jurors, _)| jurors).max().unwrap_or(0);
    offers.retain(|&(jurors, _)| 3 * jurors > 2 * most);
    let hits = offers.iter().filter(|&&(_, is_ours)| is_ours).count() as u32;
    let misses = offers.len() as u32 - hits;
    if hits >= 2 * misses && hits * most >= TELLING {
        Claim::Right
    } else if misses > hits && most >= CLAIMANTS && misses * most >= TELLING {
        Claim::Wrong
    } else {
        Claim::None
    }
}

/// The identities with secret values that `jury` shows to be an attacker's.
pub(super) fn exposed(jury: &Jury) -> Vec<usize> {
    let is_exposed = |&n: &usize| {
        let known = jury.case.nodes[n];
        known.secret && known.heard && !known.pinned && claim(jury, n) == Claim::Right
    };
    (0..jury.case.len()).filter(is_exposed).collect()
}

/// Whether `accuser` proves `accused` to be packed with an attacker's identities, and `accused`
/// has nothing of the kind to say in return.
///
/// `claims` holds what the accuser claims of each node, as far as that has been asked.
pub(super) fn convicts(accuser: &Jury, claims: &mut [Option<Claim>], accused: &Jury) -> bool {
    let nodes = &accuser.case.nodes;
    let score = |claim: Claim, counts: bool| match claim {
        Claim::Right => isize::from(counts),
        Claim::Wrong => -1,
        Claim::None => 0,
    };
    let charge = accused.panel.jurors.iter().map(|&juror| {
        score(*claims[juror].get_or_insert_with(|| claim(accuser, juror)), nodes[juror].secret)
    });
    let charge: isize = charge.sum();
    if charge < 2 {
        return false;
    }
    let answer: isize = accuser.panel.jurors.iter().map(|&n| score(claim(accused, n), true)).sum();
    answer <= 0 && charge - answer >= (accused.panel.jurors.len() / 3 + BEYOND_LUCK) as isize
}
