//! What a node has of its own: pinned keys, antennas, and an adapter that may be poor.

use masond::classify::{Dbm, Ground, Observations, Options, Reason, RssiFault};
use masond::sim::Attack;
use rand::Rng;

use crate::rounds::*;

fn pinning(names: &[&str]) -> Options {
    let mut options = Options::default();
    options.trust.extend(names.iter().map(|&name| name.to_owned()));
    options
}

/// The matrix with two antennas for `owner`. The first reads as its column does, and the second as
/// `chain(transmitter, that reading)`.
fn with_antennas(
    matrix: &Observations,
    owner: usize,
    mut chain: impl FnMut(&str, f32) -> f32,
) -> Observations {
    let antennas = [0, 1].map(|k| format!("{}#{k}", matrix.observers()[owner]));
    let mut wider = Observations::new([matrix.observers(), &antennas].concat()).unwrap();
    for name in matrix.transmitters() {
        for row in matrix.probes(name) {
            let second = row[owner].and_then(|dbm| Dbm::new(chain(name, dbm.get()).round()));
            wider.push_probe(name, &[row, &[row[owner], second]].concat()).unwrap();
        }
    }
    wider
}

/// A real second antenna: its difference from the first depends on the sender's place.
fn real(seed: u64) -> impl FnMut(&str, f32) -> f32 {
    let mut rng = rng(seed);
    move |name, dbm| {
        let place = name.strip_prefix("honest-").map_or(0.0, |number| number.parse().unwrap());
        dbm + place * 5.0 % 13.0 - 6.0 + rng.random_range(-0.9..0.9)
    }
}

#[test]
fn pins_hold_against_attackers_that_outnumber_the_honest_and_know_everything() {
    let pins = pinning(&["honest-02", "honest-03", "honest-04", "honest-05"]);
    for attack in [Attack::Random, Attack::Omniscient, Attack::Deaf] {
        let rounds = || (0..10).map(|seed| round(cast(7, 12, 24, attack), seed));
        let (rejected, accepted) = rates(rounds(), &pins);
        assert!(rejected >= 0.99 && accepted >= 0.95, "{attack:?}: {rejected} and {accepted}");
        assert!(rates(rounds(), &Options::default()).0 < 0.9, "{attack:?} needs no pins");
    }
}

#[test]
fn a_pin_that_is_alone_with_us_is_accepted() {
    let verdict = judge(&round(cast(2, 0, 0, Attack::None), 1), &pinning(&["honest-02"]));
    assert_eq!(verdict.accepted, ["honest-02"]);
    assert_eq!(verdict.basis.unwrap().rests_on, [Ground::Pins]);
}

#[test]
fn a_node_with_two_antennas_that_is_alone_with_a_liar_accepts_at_most_one() {
    for (seed, sybils) in (0..20).zip([3, 4, 8, 20].into_iter().cycle()) {
        let matrix = round(cast(1, 1, sybils, Attack::Random), seed);
        let verdict = vote(&with_antennas(&matrix, 0, real(seed)));
        assert!(verdict.accepted.len() <= 1, "seed {seed}");
        assert_eq!(verdict.basis.unwrap().antennas, 2);
        assert!(sybils < 8 || vote(&matrix).accepted.len() > 1, "one antenna should be fooled");
    }
}

/// The matrix with the Sybils' powers set so that we hear each at about `dbm`.
fn at_one_level(matrix: &Observations, dbm: f32) -> Observations {
    let ours = |name: &str| {
        let heard: Vec<f32> = matrix.probes(name).filter_map(|row| row[0]).map(Dbm::get).collect();
        heard.iter().sum::<f32>() / heard.len() as f32
    };
    edit(matrix, |from, _, _, heard| match from.starts_with("sybil") {
        true => heard.map(|heard| (heard + dbm - ours(from)).min(-1.0)),
        false => heard,
    })
}

#[test]
fn a_liar_at_one_power_passes_for_no_fault_of_our_adapter_and_gets_past_no_antennas() {
    for (seed, sybils) in (0..40).zip([3, 4, 8, 20].into_iter().cycle()) {
        let matrix = at_one_level(&round(cast(1, 1, sybils, Attack::Random), seed), -60.0);
        let verdict = vote(&with_antennas(&matrix, 0, real(seed)));
        assert!(verdict.accepted.len() <= 1 && verdict.own_rssi.is_none(), "{seed}: {verdict:?}");
    }
}

#[test]
fn sybils_that_are_the_loudest_and_at_one_power_cost_no_neighbour() {
    for seed in 0..40 {
        let verdict = vote(&at_one_level(&round(cast(8, 1, 4, Attack::Truthful), seed), -35.0));
        let counts = (accepted(&verdict, "honest"), accepted(&verdict, "sybil"));
        assert!(counts.0 >= 6 && counts.1 <= 1, "seed {seed}: {counts:?}, {:?}", verdict.reason);
    }
}

#[test]
fn antennas_tell_two_neighbours_apart_with_no_jury() {
    let matrix = |seed| with_antennas(&round(cast(3, 0, 0, Attack::None), seed), 0, real(seed));
    let verdicts: Vec<_> = (0..20).map(|seed| vote(&matrix(seed))).collect();
    // Two senders that a chain reads alike don't show that it works.
    let told: Vec<_> = verdicts.iter().filter(|verdict| verdict.accepted.len() == 2).collect();
    assert!(told.len() >= 14, "{:?}", verdicts[1]);
    assert!(told.iter().all(|v| v.basis.as_ref().unwrap().rests_on == [Ground::Antennas]));
}

#[test]
fn chains_that_say_nothing_and_other_nodes_antennas_change_nothing() {
    let matrix = round(cast(9, 1, 6, Attack::Split), 2);
    let rng = &mut rng(1);
    let useless = [
        with_antennas(&matrix, 0, |_, dbm| dbm),
        with_antennas(&matrix, 0, |_, dbm| dbm - 3.0),
        with_antennas(&matrix, 0, |_, _| -95.0),
        with_antennas(&matrix, 0, |_, _| rng.random_range(-92.0..-90.0)),
        with_antennas(&matrix, 0, |_, _| rng.random_range(-90.0..-40.0)),
        with_antennas(&matrix, 0, |_, dbm| dbm + rng.random_range(-8.0..8.0)),
        with_antennas(&matrix, 3, real(1)),
    ];
    for (case, wider) in useless.iter().enumerate() {
        let verdict = vote(wider);
        assert_eq!(verdict.accepted, vote(&matrix).accepted, "case {case}");
        assert!(verdict.basis.unwrap().is_bare(), "case {case}");
    }
}

#[test]
fn an_adapter_that_doesnt_follow_power_lets_no_radio_in_twice_and_is_named() {
    for (seed, attack) in (0..12).zip([Attack::Truthful, Attack::Split].into_iter().cycle()) {
        let (matrix, rng) =
            (round(cast(10, 1, 2 + seed as usize % 5, attack), seed), &mut rng(seed));
        let spoiled = |fault: &mut dyn FnMut(f32) -> f32| {
            vote(&edit(
                &matrix,
                |_, _, to, dbm| if to == "honest-01" { dbm.map(&mut *fault) } else { dbm },
            ))
        };
        let verdicts = [
            (spoiled(&mut |dbm| dbm.min(-72.0)), RssiFault::Saturated),
            (spoiled(&mut |_| -60.0 + f32::from(rng.random_bool(0.25))), RssiFault::Saturated),
            (spoiled(&mut |_| rng.random_range(-80.0..-50.0)), RssiFault::Erratic),
        ];
        for (verdict, fault) in verdicts {
            assert!(accepted(&verdict, "sybil") <= 1, "seed {seed}, {fault}");
            let is_named =
                verdict.own_rssi == Some(fault) || verdict.reason == Some(Reason::RssiStuck);
            assert!(is_named || accepted(&verdict, "honest") == 9, "seed {seed}: {verdict:?}");
        }
        // No test on our own readings finds this one, but the jurors agree with one another.
        let flattened =
            spoiled(&mut |dbm| (dbm * 0.4 - 30.0 + rng.random_range(-1.0..1.0)).round());
        assert!(accepted(&flattened, "sybil") <= 1, "seed {seed}");
    }
}

#[test]
fn a_saturated_adapter_makes_no_first_contact_with_sybils_in_a_small_room() {
    for seed in 0..12 {
        let ceiling = |dbm: f32| dbm.min(-60.0);
        let matrix = edit(&round(cast(5, 1, 4, Attack::Split), seed), |_, _, to, dbm| {
            if to == "honest-01" { dbm.map(ceiling) } else { dbm }
        });
        assert!(accepted(&vote(&matrix), "sybil") <= 1, "seed {seed}");
    }
}

#[test]
fn one_or_two_honest_neighbours_are_not_outvoted() {
    for (honest, attack) in
        [(2, Attack::Split), (2, Attack::Guess), (3, Attack::Split), (3, Attack::Random)]
    {
        for seed in 0..15 {
            let verdict = vote(&round(cast(honest, 1, 4 + seed as usize % 5, attack), seed));
            assert!(accepted(&verdict, "sybil") <= 1, "{honest}, {attack:?}, seed {seed}");
        }
    }
}

#[test]
fn who_hears_a_sybil_never_tells_it_from_its_sibling() {
    for seed in 0..10 {
        let matrix = edit(&round(cast(12, 1, 2, Attack::Split), seed), |from, _, to, dbm| {
            let is_deaf = match from {
                "sybil-01" => ("honest-02".."honest-07").contains(&to),
                "sybil-02" => ("honest-08".."i").contains(&to),
                _ => false,
            };
            dbm.filter(|_| !is_deaf)
        });
        assert!(accepted(&vote(&matrix), "sybil") <= 1, "seed {seed}");
    }
}

#[test]
fn a_withheld_verdict_says_who_was_heard_and_how_many_are_needed() {
    let verdict = vote(&round(cast(3, 0, 0, Attack::None), 1));
    assert_eq!(
        (verdict.reason, verdict.neighbours_needed),
        (Some(Reason::TooFewNeighbours), Some(3))
    );
    let heard: Vec<_> =
        verdict.identities.iter().map(|i| (i.probes_heard, i.rssi_dbm.is_some())).collect();
    assert_eq!(heard, [(14, true); 2]);
}

/// A node alone with senders that its two chains hear at these levels, give or take a decibel.
fn at_two_chains(senders: &[(&str, f32, f32)]) -> Vec<String> {
    let mut matrix = Observations::new(["me", "me#0", "me#1"].map(String::from).into()).unwrap();
    for &(name, first, second) in senders {
        for probe in 0..PROBES {
            let noise = |phase: usize| [0.0, 1.0, 0.0, 0.0, -1.0, 0.0, 0.0][(probe + phase) % 7];
            let [first, second] = [first + noise(0), second + noise(2)];
            matrix.push_probe(name, &[first.max(second), first, second].map(Dbm::new)).unwrap();
        }
    }
    masond::classify::classify(&matrix, "me", &Options::default()).unwrap().accepted
}

#[test]
fn chains_that_are_cut_off_or_miss_some_senders_split_no_radio_and_cost_no_other() {
    for (ceiling, powers) in [
        (-21.0, &[30.0, 12.0, 0.0, -20.0][..]),
        (-21.0, &[12.0, 0.0]),
        (-40.0, &[-2.0, -6.0, -20.0]),
    ] {
        let names = ["w", "x", "y", "z"].into_iter().zip(powers);
        let radio: Vec<_> = names
            .map(|(name, db)| (name, (db - 28.0f32).min(ceiling), (db - 36.0f32).min(ceiling)))
            .collect();
        assert!(at_two_chains(&radio).len() <= 1, "{radio:?}");
    }
    let mut senders = vec![("a", -48.0, -59.0), ("b", -67.0, -61.0), ("c", -72.0, -73.0)];
    senders.extend(
        [("w", -55.0), ("x", -58.0), ("y", -61.0), ("z", -64.0)]
            .map(|(name, dbm)| (name, dbm, f32::NAN)),
    );
    assert_eq!(at_two_chains(&senders), ["a", "b", "c"]);
}
