//! The guarantee: whatever the radios that a verdict withstands report, no radio has two identities
//! accepted, but for noise.

use masond::classify::{Memory, Options, classify_with_memory};
use masond::sim::Attack;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::Rng;

use crate::adversary::{Outcome, Story};
use crate::rounds::*;

fn is_broken(outcome: &Outcome) -> bool {
    outcome.promised && outcome.spare > 0
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// With no noise there is no excuse. The liars hold as many seats as the jury allows for, write
    /// any report at all, and choose which honest nodes are there and which hear each Sybil.
    #[test]
    fn without_noise_no_reports_get_a_radio_two_identities(
        radios in 4..20_usize,
        sybils in 2..6_usize,
        seed: u64,
    ) {
        let (rng, memory) = (&mut rng(seed), &mut Memory::default());
        let calm = noise_free(radios, 0, seed);
        let me = "honest-01";
        classify_with_memory(&calm, me, &Options::default(), memory).unwrap();
        let verdict = classify_with_memory(&calm, me, &Options::default(), memory).unwrap();
        let liars = verdict.basis.map_or(0, |basis| basis.withstands as usize);
        prop_assume!(liars > 0 && !memory.jury().is_empty());

        // Each identity's name, radio and power. The last radios are the liars'.
        let names = calm.observers();
        let mut senders: Vec<_> = (0..radios).map(|radio| (names[radio].clone(), radio, 0.0)).collect();
        senders.retain(|&(_, radio, _)| radio == 0 || rng.random_bool(0.9));
        for radio in radios - liars..radios {
            senders.extend((1..sybils).map(|k| (format!("{radio}-{k}"), radio, rng.random_range(-9..9) as f32)));
        }
        let level = |from: usize, to: usize| calm.probes(&names[from]).next().unwrap()[to].map(|dbm| dbm.get());
        let mut matrix = masond::classify::Observations::new(senders.iter().map(|s| s.0.clone()).collect()).unwrap();
        for (name, radio, power) in &senders {
            let (ours, habit, deaf) = (level(*radio, 0).map(|dbm| dbm + power), rng.random_range(0..6), rng.random::<f64>().powi(2));
            let cell = |&(_, observer, _): &(String, usize, f32)| {
                let truth = level(*radio, observer).map(|dbm| dbm + power);
                let is_hidden = *radio >= radios - liars && observer > 0 && rng.random_bool(deaf);
                match (observer >= radios - liars, if habit < 4 { habit } else { rng.random_range(0..4) }) {
                    (false, _) => truth.filter(|_| !is_hidden),
                    (true, 0) => truth,
                    (true, 1) => ours,
                    (true, 2) => None,
                    (true, _) => Some(rng.random_range(-127.0..-1.0)),
                }
            };
            let row: Vec<_> = senders.iter().map(cell).map(|dbm| dbm.and_then(masond::classify::Dbm::new)).collect();
            (0..PROBES).for_each(|_| matrix.push_probe(name, &row).unwrap());
        }
        let verdict = classify_with_memory(&matrix, me, &Options::default(), memory).unwrap();
        let mut accepted: Vec<usize> = senders.iter().filter(|s| verdict.accepted.contains(&s.0)).map(|s| s.1).collect();
        accepted.sort_unstable();
        prop_assert!(accepted.windows(2).all(|pair| pair[0] != pair[1]), "{:?}", verdict.accepted);
    }
}

#[test]
fn with_noise_under_one_verdict_in_two_hundred_breaks_its_promise() {
    let outcomes = (0..400).flat_map(|seed| Story::random(&mut rng(seed)).tell(seed));
    let outcomes: Vec<Outcome> =
        outcomes.filter(|o| o.promised && o.verdict.basis.is_some()).collect();
    let broken = outcomes.iter().filter(|outcome| is_broken(outcome)).count();
    assert!(200 * broken < outcomes.len(), "{broken} of {}", outcomes.len());
    // It would be easy to keep the promise by accepting no one, or by meeting no liars.
    let tested = outcomes.iter().filter(|o| o.seats > 0 && o.verdict.accepted.len() >= 3).count();
    assert!(tested > 200, "{tested}");
}

#[test]
fn what_the_search_has_found_stays_out() {
    for line in include_str!("adversary/finds.jsonl").lines() {
        let story: Story = serde_json::from_str(line).unwrap();
        let broken = (0..40).filter(|&seed| story.tell(seed).iter().any(is_broken)).count();
        // These stories give noise its best chance. The benchmark allows a twentieth too.
        assert!(broken <= 2, "{broken} of 40: {line}");
    }
}

#[test]
fn more_liars_than_a_verdict_withstands_do_get_in() {
    let rounds = (0..5).map(|seed| round(cast(6, 12, 24, Attack::Random), seed));
    let (rejected, _) = rates(rounds, &Options::default());
    assert!(rejected < 0.9, "{rejected}");
}
