//! Sybils in a room that fades.
//!
//! There, a real change of power shifts each receiver by its own amount, so a radio's identities
//! match only roughly. Strangers do that by chance in pairs, but not in crowds.

use super::jury::Jury;
use crate::classify::groups::Groups;

/// The fewest witnesses that make a rough match. The limit is meant for four. More make the strict
/// rule reliable, and the match must then be up to twice as close.
const WITNESSES: usize = 3;

/// Joins the identities that roughly match at least two others.
pub(super) fn join_crowds(jury: &Jury, groups: &mut Groups) {
    let limit_db = jury.case.thresholds.crowd_db as f32 * jury.noise.fading;
    let may_join = |&n: &usize| jury.flaw(n).is_none() && !jury.case.nodes[n].pinned;
    let nodes: Vec<usize> =
        (0..jury.case.len()).filter(|_| limit_db > 0.0).filter(may_join).collect();
    let is_crowded = |&a: &usize| {
        nodes.iter().filter(|&&b| b != a && resemble(jury, a, b, limit_db)).nth(1).is_some()
    };
    let crowded: Vec<usize> = nodes.iter().copied().filter(is_crowded).collect();
    for (k, &a) in crowded.iter().enumerate() {
        for &b in &crowded[..k] {
            if groups.first(a) != groups.first(b) && resemble(jury, a, b, limit_db) {
                groups.join(a, b);
            }
        }
    }
}

/// Whether the paper's signalprint distance between two identities is within a limit.
fn resemble(jury: &Jury, a: usize, b: usize, limit_db: f32) -> bool {
    let (mut heard, mut sum, mut squares) = (0, 0.0, 0.0);
    for &juror in &jury.panel.jurors {
        let testimony = &jury.case.testimonies[juror];
        let gap = testimony.of(a).0 - testimony.of(b).0;
        if gap.abs() > 1.5 * limit_db {
            return false;
        } else if !gap.is_nan() {
            (heard, sum, squares) = (heard + 1, sum + gap, squares + gap * gap);
        }
    }
    let ratio = heard as f32 / 4.0;
    let share = if ratio <= 1.0 { ratio } else { ratio.powi(-3).max(0.25) };
    // Our own gap is zero, so we add only to the count.
    heard >= WITNESSES && squares - sum * sum / (heard + 1) as f32 <= share * limit_db * limit_db
}
