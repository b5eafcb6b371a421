//! Which observers contradict a jury. This explains a verdict and plays no part in reaching it.

use super::jury::Jury;
use crate::classify::Rejection;
use crate::classify::groups::Groups;

/// How many times its tolerance a report must be off, so that noise is no excuse.
const GROSSLY: f32 = 2.0;
/// Accepted identities whose pairs are sampled.
const SAMPLE: usize = 12;

/// The observers that split a group of Sybils, merge most of the accepted identities, or call one
/// of those wildly unsteady.
pub(super) fn contradicting(
    jury: &Jury,
    reasons: &[Option<Rejection>],
    groups: &Groups,
) -> Vec<usize> {
    let (case, nodes) = (jury.case, &jury.case.links.nodes);
    let all = 0..nodes.len();
    let accepted: Vec<usize> = all.clone().filter(|&n| reasons[n].is_none()).collect();
    // Each Sybil with the one before it, since an observer may not hear a group's first member.
    let mut last = vec![None; nodes.len()];
    let siblings: Vec<(usize, usize)> = (all.clone())
        .filter(|&n| reasons[n] == Some(Rejection::Sybil))
        .filter_map(|n| Some((last[groups.of(n)?].replace(n)?, n)))
        .collect();
    let sample = &accepted[..accepted.len().min(SAMPLE)];
    let strangers: Vec<(usize, usize)> =
        (0..sample.len()).flat_map(|b| (0..b).map(move |a| (sample[a], sample[b]))).collect();

    let contradicts = |observer: usize| {
        // In tolerances. NaN unless it heard both.
        let gap = |&(a, b): &(usize, usize)| {
            let word = &case.testimonies[observer];
            let variance = word.of(a).1 + word.of(b).1 + case.ours.of(a).1 + case.ours.of(b).1;
            (word.of(a).0 - word.of(b).0).abs() / (case.tolerance.differ * variance).sqrt()
        };
        let report = &nodes[observer].report;
        let merged = strangers.iter().filter(|pair| gap(pair) <= 1.0).count();
        let unsteady =
            |&n: &usize| report[n].heard() && report[n].spread > 2.0 * jury.noise.limit_db;
        siblings.iter().any(|pair| gap(pair) > GROSSLY)
            || (merged >= 10 && 4 * merged > 3 * strangers.len())
            || accepted.iter().any(unsteady)
    };
    all.filter(|&n| nodes[n].observes() && contradicts(n)).collect()
}
