//! Which of the juries that the search found must be heard.
//!
//! Liars lead to juries of their own, and from reports alone nothing says which jury is the honest
//! one. So every jury is heard unless there is proof against it. That lets liars deny service, and
//! not get in.

use super::case::Case;
use super::jury::Jury;
use super::panel::Panel;
use super::proof;

/// Juries that get to accuse the others. Leaving one standing is always safe, so a few will do.
const ACCUSERS: usize = 4;
/// The fewest identities that one observer's word can show to be a single radio.
const LONE_CROWD: usize = 4;
/// Identities that such a word is checked on.
const SAMPLE: usize = 32;

/// The quorate ones of `panels` that no other convicts, in the same order.
pub(super) fn standing(case: &Case, panels: Vec<Panel>) -> Vec<Panel> {
    let mut panels: Vec<Panel> = panels.into_iter().filter(|p| p.is_quorate(case)).collect();
    let has_secrets = |panel: &Panel| panel.jurors.iter().any(|&n| case.nodes[n].secret);
    let mut accusers = Vec::new();
    while accusers.len() < ACCUSERS && panels.len() > 1 {
        let Some(next) = panels.iter().find(|panel| !accusers.contains(*panel)) else { break };
        let accuser = Jury::new(case, next.clone());
        let mut claims = vec![None; case.len()];
        panels.retain(|panel| {
            let accused = Jury::new(case, panel.clone());
            *panel == accuser.panel
                || !(proof::babbles(&accused, &accuser.panel.jurors)
                    || has_secrets(panel) && proof::convicts(&accuser, &mut claims, &accused))
        });
        accusers.push(accuser.panel);
    }
    panels
}

/// One or two of the `witnesses` that find, with us, most of the `accepted` to be one radio.
///
/// That is how it looks when the only honest neighbours are outvoted by Sybils. They are too few to
/// be a jury, but so many matches are no chance either.
pub(super) fn outvoted(jury: &Jury, accepted: &[usize], witnesses: &[usize]) -> Option<Vec<usize>> {
    let case = jury.case;
    let agrees = |witness: usize, a: usize, b: usize| {
        let (word, ours) = (&case.testimonies[witness], &case.ours);
        let variance = word.of(a).1 + word.of(b).1 + ours.of(a).1 + ours.of(b).1;
        (word.of(a).0 - word.of(b).0).powi(2)
            <= jury.tolerance.agree * variance.min(jury.tolerance.vaguest)
    };
    // Whether they all find `a` alike to nearly all of the accepted, and to `least` identities.
    let is_crowd = |witnesses: &[usize], a: usize, least: usize| {
        let is_alike = |&b: &usize| witnesses.iter().all(|&witness| agrees(witness, a, b));
        let others = accepted.iter().copied().filter(|n| !witnesses.contains(n)).take(SAMPLE);
        let alike = others.clone().filter(is_alike).count();
        alike >= 2
            && 6 * alike >= 5 * others.count()
            && (0..case.len()).filter(is_alike).count() >= least
    };
    let centres = &accepted[..accepted.len().min(LONE_CROWD)];
    let sees = |witnesses: &Vec<usize>| {
        centres.iter().any(|&a| is_crowd(witnesses, a, LONE_CROWD + 1 - witnesses.len()))
    };
    // In a larger round, either of two witnesses is enough.
    let few = if accepted.len() <= 2 * LONE_CROWD {
        &witnesses[..witnesses.len().min(SAMPLE)]
    } else {
        &[]
    };
    let pairs = (0..few.len()).flat_map(|b| (0..b).map(move |a| vec![few[a], few[b]]));
    pairs.chain(witnesses.iter().map(|&witness| vec![witness])).find(sees)
}
