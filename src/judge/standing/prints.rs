//! Whether a round that finds two of the list's identities alike has found anything new.
//!
//! Two honest radios can sound alike to a few witnesses, and a small round may hold only those few.
//! It then repeats what the list's own round heard from them. If each such round replaced the list,
//! its node would lead a round to mend it, and that would be a small round for other nodes in turn.

use std::collections::BTreeMap;

use crate::classify::{Dbm, Observations, Verdict};

/// A witness that puts two identities this far apart is not misled by noise.
const SURELY_APART_DB: f32 = 4.0;
/// A witness whose word on two identities has changed by more than this hears something new.
const UNCHANGED_DB: f32 = 3.0;
/// Probes that both a witness and we must hear for its word to count.
const PROBES: usize = 4;
/// Witnesses that must be in both rounds to show that neither identity has moved.
const COMMON_WITNESSES: usize = 2;

/// For each witness of one verdict, how much stronger it heard each identity than we did.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Prints {
    /// Each identity's place in a witness's offsets.
    places: BTreeMap<String, usize>,
    offsets: BTreeMap<String, Vec<Option<f32>>>,
    /// How many of the witnesses may be lying.
    liars: usize,
}

impl Prints {
    pub(super) fn of(matrix: Option<&Observations>, verdict: &Verdict) -> Option<Self> {
        let (matrix, liars) = (matrix?, verdict.basis.as_ref()?.withstands as usize);
        let column = |name: &String| matrix.observers().iter().position(|other| other == name);
        let me = column(&verdict.me)?;
        let offset = |witness: usize, id: &str| {
            let excess = |row: &[Option<Dbm>]| Some(row[witness]?.get() - row[me]?.get());
            let all: Vec<f32> = matrix.probes(id).filter_map(excess).collect();
            (all.len() >= PROBES).then(|| all.iter().sum::<f32>() / all.len() as f32)
        };
        let heard_by = |name: &String| {
            let witness = column(name)?;
            Some((name.clone(), matrix.transmitters().map(|id| offset(witness, id)).collect()))
        };
        Some(Self {
            places: matrix.transmitters().map(str::to_owned).zip(0..).collect(),
            offsets: verdict.receivers.iter().filter_map(heard_by).collect(),
            liars,
        })
    }

    /// By how much a witness's difference between two identities exceeds ours.
    fn gap(&self, witness: &str, [a, b]: [&str; 2]) -> Option<f32> {
        let offset = |id: &str| self.offsets.get(witness)?[*self.places.get(id)?];
        Some(offset(a)? - offset(b)?)
    }

    /// Whether these prints prove two identities to be distinct radios, and `newer` shows no change.
    ///
    /// That takes more witnesses than can be lying who surely told them apart. Most of the newer
    /// round's witnesses must have been in this one too, and each must hear what it heard then.
    pub(super) fn outweigh(&self, newer: &Self, pair: [&str; 2]) -> bool {
        let gaps = self.offsets.keys().filter_map(|witness| self.gap(witness, pair));
        let apart = gaps.filter(|gap| gap.abs() > SURELY_APART_DB).count();
        let heard =
            newer.offsets.keys().filter_map(|w| Some((newer.gap(w, pair)?, self.gap(w, pair))));
        let changes: Vec<f32> = heard.clone().filter_map(|(now, then)| Some(now - then?)).collect();
        apart > self.liars
            && changes.len() >= COMMON_WITNESSES.max(heard.count().div_ceil(2))
            && changes.iter().all(|change| change.abs() <= UNCHANGED_DB)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each letter is a witness, with its gap between the identities `a` and `b`.
    fn prints(gaps: &[(char, f32)]) -> Prints {
        let offsets =
            gaps.iter().map(|&(name, gap)| (name.to_string(), vec![Some(gap), Some(0.0)]));
        Prints {
            places: [("a".into(), 0), ("b".into(), 1)].into(),
            offsets: offsets.collect(),
            liars: 1,
        }
    }

    #[test]
    fn only_a_repeat_of_what_the_list_already_weighed_is_outweighed() {
        let list = prints(&[('p', 0.5), ('q', -1.0), ('r', 9.0), ('s', -7.0)]);
        let outweighs = |list: &Prints, newer: &[_]| list.outweigh(&prints(newer), ["a", "b"]);
        let repeat = [('p', 0.0), ('q', -0.5)];
        assert!(outweighs(&list, &repeat));
        // One of the two has moved to the other's place.
        assert!(!outweighs(&list, &[('p', 0.0), ('q', -0.5), ('r', 0.0)]));
        // Mostly new witnesses, as when honest nodes come to one that was alone with a liar.
        assert!(!outweighs(&list, &[('p', 0.0), ('q', 0.0), ('x', 0.0), ('y', 0.0), ('z', 0.0)]));
        // The list rested on one liar and on noise.
        assert!(!outweighs(&prints(&[('p', 0.5), ('q', -1.0), ('r', 9.0), ('s', 3.0)]), &repeat));
    }
}
