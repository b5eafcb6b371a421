//! Choosing among rival juries.
//!
//! Liars can say for free that Sybils are apart, or that an honest node is moving or unheard. To
//! make two identities one radio they must match what we measured. So a jury is set aside only
//! when another shows that it is packed with Sybils, and it has no such proof in return.

use super::jury::{Jury, Pair};
use super::search::Radios;
use crate::classify::Thresholds;
use crate::classify::groups::Groups;
use crate::classify::links::Links;

/// Radios whose pairs are sampled to tell knowledge from luck.
const SAMPLE: usize = 32;

/// How a jury fared against its rivals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// No rival shows it to be packed.
    Sound,
    /// It and a rival each know that some of the other's radios are one. Only an attacker who knows
    /// our values can bring that about, and nothing tells which side the attacker is.
    Disputed,
    /// It is packed, and whatever it merges in return is guesswork.
    Packed,
}

/// The standing of each of `juries`. It is quickest with the smallest first.
pub(super) fn standings(
    links: &Links,
    juries: &[Radios],
    thresholds: &Thresholds,
) -> Vec<Standing> {
    let mut standings = vec![Standing::Sound; juries.len()];
    for (a, radios) in juries.iter().enumerate() {
        if standings[a] == Standing::Packed || juries.len() == 1 {
            continue;
        }
        let accuser = Jury::new(links, radios, thresholds);
        for (standing, accused) in standings.iter_mut().zip(juries) {
            if *standing != Standing::Packed && accused != radios {
                let (hits, misses, pairs) =
                    record(&Jury::new(links, accused, thresholds), &radios.radios);
                if misses > 2 * hits && misses >= 6 && misses as f32 >= 0.6 * pairs as f32 {
                    *standing = Standing::Packed;
                } else if exposes(&accuser, &accused.jurors) {
                    *standing = if hits > 0 && hits >= misses {
                        Standing::Disputed
                    } else {
                        Standing::Packed
                    };
                }
            }
        }
    }
    standings
}

/// Whether a jury finds a third of the seats of another to be spare identities.
fn exposes(jury: &Jury, radios: &[usize]) -> bool {
    let seats: Vec<usize> =
        radios.iter().copied().filter(|&n| jury.links.nodes[n].observes()).collect();
    let groups =
        Groups::connect(seats.len(), |a, b| jury.compare(seats[a], seats[b]) == Pair::Same);
    let spare = (0..seats.len()).filter(|&k| groups.of(k).is_some_and(|first| first != k)).count();
    spare > 0 && 3 * spare >= seats.len() && knows(jury, &seats)
}

/// Whether a jury merges some of `radios` by more than luck.
///
/// Honest jurors agree on the difference between two identities only when those are one radio,
/// and then we agree too. Liars who guess must agree on many pairs to be right about a few.
fn knows(jury: &Jury, radios: &[usize]) -> bool {
    let (h, m, _) = record(jury, radios);
    h > 0 && h >= m
}
fn record(jury: &Jury, radios: &[usize]) -> (usize, usize, usize) {
    let radios: Vec<usize> =
        radios.iter().copied().filter(|&n| jury.flaw(n).is_none()).take(SAMPLE).collect();
    let (mut hits, mut misses) = (0, 0);
    for (k, &a) in radios.iter().enumerate() {
        for &b in &radios[..k] {
            match jury.compare(a, b) {
                Pair::Same => hits += 1,
                _ => misses += usize::from(jury.agrees_on(a, b)),
            }
        }
    }
    (hits, misses, radios.len() * radios.len().saturating_sub(1) / 2)
}
