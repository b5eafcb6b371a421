//! The chance that at least one of Algorithm 1's receiver sets is truthful.

use std::io::{self, Write};

use masond::classify::{Options, receiver_sets};
use masond::sim::{Attack, Truth};

use crate::{Round, heading};

pub fn write(out: &mut impl Write, rounds: usize) -> io::Result<()> {
    let columns = ["Conforming", "Liars", "The paper's formula", "Measured"];
    heading(out, "A truthful receiver set", &columns)?;
    let options = Options::default();
    for conforming in [3, 5, 10, 20] {
        for liars in [0, conforming / 2, conforming, 2 * conforming] {
            let has_one = |round: &Round| {
                let sets = receiver_sets(&round.matrix, round.initiator(), &options);
                sets.iter().any(|set| round.count(set, Truth::Honest) == set.len())
            };
            let found = Round::many(conforming, liars, Attack::Guess).take(rounds).filter(has_one);
            let measured = found.count() as f64 / rounds as f64;
            let formula = formula(conforming as f64, liars as f64, options.thresholds.gamma);
            writeln!(out, "| {conforming} | {liars} | {formula:.3} | {measured:.3} |")?;
        }
    }
    Ok(())
}

/// The paper's closed form for sets of four, with one `gamma` for every size.
fn formula(conforming: f64, liars: f64, gamma: f64) -> f64 {
    let next_conforms = |members: f64| {
        let left = (1.0 - gamma) * conforming - members;
        left / (liars + left)
    };
    1.0 - (1.0 - next_conforms(1.0) * next_conforms(2.0)).powf(conforming)
}

#[test]
fn the_formula_matches_a_case_worked_by_hand() {
    // Each of three sets draws two more conforming members with the chance 2/3 × 1/2.
    assert!((formula(3.0, 1.0, 0.0) - 19.0 / 27.0).abs() < 1e-12);
}
