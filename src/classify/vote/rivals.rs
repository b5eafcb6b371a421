//! Choosing among rival juries.
//!
//! Liars can say for free that Sybils are apart, or that an honest node is moving or unheard. To
//! make two identities one radio they must match what we measured. So a jury is set aside only if
//! it is caught guessing, or if another shows it to be packed with Sybils and it has no such proof
//! in return.

use super::jury::{CONVINCING, Jury, Pair, Panel};
use crate::classify::groups::Groups;
use crate::classify::links::Links;
use crate::classify::{Rejection, Thresholds};

/// Radios whose pairs are sampled to tell knowledge from luck.
const SAMPLE: usize = 20;
/// Juries that get to accuse the others. Leaving one standing is always safe, so a few will do.
const ACCUSERS: usize = 4;

/// How a jury fared against its rivals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// No rival shows it to be false.
    Sound,
    /// It and a rival each know that some of the other's radios are one. Only an attacker who knows
    /// our values can bring that about, and nothing tells which side the attacker is.
    Disputed,
    /// It is packed with Sybils, or caught guessing.
    Discredited,
}

/// The standing of each of `panels`, of which only the first `settled` may accuse.
pub(super) fn standings(
    links: &Links,
    panels: &[Panel],
    settled: usize,
    thresholds: &Thresholds,
) -> Vec<Standing> {
    let mut standings = vec![Standing::Sound; panels.len()];
    let mut turns = if panels.len() > 1 { ACCUSERS } else { 0 };
    for (a, panel) in panels.iter().enumerate().take(settled) {
        if standings[a] == Standing::Discredited || turns == 0 {
            continue;
        }
        turns -= 1;
        let accuser = Jury::new(links, panel, thresholds);
        for (standing, accused) in standings.iter_mut().zip(panels) {
            if *standing == Standing::Discredited || accused == panel {
                continue;
            }
            let jury = Jury::new(links, accused, thresholds);
            // A few jurors often agree by chance, so they must do it far more often to be caught.
            let answer = Record::of(&jury, &panel.radios, CONVINCING + 1);
            let is_small = accused.jurors.len() <= 2 * CONVINCING;
            if answer.is_guesswork(0.25)
                || is_small && Record::of(&jury, &panel.radios, 2).is_guesswork(0.5)
            {
                *standing = Standing::Discredited;
            } else if is_packed(&accused.jurors, &accuser) {
                // In a large round, a sample seldom holds both of two siblings.
                let has_sibling =
                    |&n: &usize| jury.near(n).any(|m| jury.compare(n, m) == Pair::Same);
                let is_sampled = panel.jurors.len() > SAMPLE;
                let answered = answer.is_proof()
                    || is_sampled && panel.jurors.iter().filter(|n| has_sibling(n)).count() > 1;
                *standing = if answered { Standing::Disputed } else { Standing::Discredited };
            }
        }
    }
    standings
}

/// Whether `accuser` proves a fifth of `jurors` to be spare identities.
fn is_packed(jurors: &[usize], accuser: &Jury) -> bool {
    let same = |a: usize, b: usize| accuser.compare(jurors[a], jurors[b]) == Pair::Same;
    let groups = Groups::connect(jurors.len(), same);
    let spare = (0..jurors.len()).filter(|&k| groups.of(k).is_some_and(|first| first != k)).count();
    spare >= 2 && 5 * spare >= jurors.len() && Record::of(accuser, jurors, 2).is_proof()
}

/// How often a jury is right when its members agree on the difference between two identities.
///
/// Honest jurors agree only when the two are one radio, and then we measured the same. Liars who
/// guess must agree on many pairs to be right about a few.
#[derive(Default)]
struct Record {
    pairs: usize,
    hits: usize,
    misses: usize,
}

impl Record {
    /// A miss needs `fewest` jurors to agree. Two or three often do by chance, which may spoil an
    /// accusation, but not a defence.
    fn of(jury: &Jury, radios: &[usize], fewest: usize) -> Self {
        let heard = radios
            .iter()
            .copied()
            .filter(|&n| jury.flaw(n) != Some(Rejection::Moving) && jury.witnesses(n) > 1);
        let radios: Vec<usize> = heard.take(SAMPLE).collect();
        let mut record = Self::default();
        for (k, &a) in radios.iter().enumerate() {
            for &b in &radios[..k] {
                record.pairs += 1;
                match jury.compare(a, b) {
                    Pair::Same => record.hits += 1,
                    // Faint identities that its few witnesses do find alike.
                    Pair::Unknown if jury.flaw(a).or(jury.flaw(b)).is_some() => record.hits += 1,
                    _ => record.misses += usize::from(jury.agrees_on(a, b, fewest)),
                }
            }
        }
        record
    }

    /// Some hits, and no more misses than chance gives an honest jury.
    fn is_proof(&self) -> bool {
        let are_rare = 10 * self.misses < self.pairs || 3 * self.misses < self.hits;
        self.hits > 0 && self.hits >= self.misses && are_rare
    }

    /// Far more misses than hits, and on a `share` of the pairs that chance can't explain.
    fn is_guesswork(&self, share: f32) -> bool {
        self.misses > 2 * self.hits
            && self.misses >= 6
            && self.misses as f32 >= share * self.pairs as f32
    }
}
