//! The final Sybil ratio: the share of accepted identities that are Sybils, against attackers who
//! guess the initiator's RSSIs with an error of 7.3 dB.

use std::io::{self, Write};

use masond::classify::{Options, Policy, classify};
use masond::sim::{Attack, Truth};

use crate::{Round, heading};

const POLICIES: [Policy; 3] = [Policy::MaxSybil, Policy::Consistency, Policy::Vote];

/// Identities accepted over many rounds.
#[derive(Clone, Copy, Default)]
struct Accepted {
    all: usize,
    sybils: usize,
    honest: usize,
}

impl Accepted {
    fn ratio(self) -> f64 {
        self.sybils as f64 / self.all.max(1) as f64
    }
}

pub fn write(out: &mut impl Write, rounds: usize) -> io::Result<()> {
    let columns = ["Conforming", "Liars", "`max-sybil`", "`consistency`", "`vote`"];
    heading(out, "Final Sybil ratio (and conforming identities accepted)", &columns)?;
    for conforming in [5, 10, 20, 40] {
        for liars in [0, 1, 3, 4, 5].map(|fifths| conforming * fifths / 5) {
            let [shared, camps] = [Attack::Guess, Attack::Camps]
                .map(|attack| accepted(Round::many(conforming, liars, attack).take(rounds)));
            write!(out, "| {conforming} | {liars} |")?;
            for (shared, camps) in shared.into_iter().zip(camps) {
                let worse = if camps.ratio() > shared.ratio() { camps } else { shared };
                let honest = 100.0 * worse.honest as f64 / (conforming * rounds) as f64;
                write!(out, " {:.3} ({honest:.0}%) |", worse.ratio())?;
            }
            writeln!(out)?;
        }
    }
    Ok(())
}

fn accepted(rounds: impl Iterator<Item = Round>) -> [Accepted; POLICIES.len()] {
    let mut sums = [Accepted::default(); POLICIES.len()];
    for round in rounds {
        for (sum, policy) in sums.iter_mut().zip(POLICIES) {
            let mut options = Options::default();
            options.policy = policy;
            let verdict = classify(&round.matrix, round.initiator(), &options);
            let accepted = verdict.expect("the initiator is an observer").accepted;
            sum.all += accepted.len();
            sum.sybils += round.count(&accepted, Truth::Sybil);
            sum.honest += round.count(&accepted, Truth::Honest);
        }
    }
    sums
}
