//! A verdict says why, and says the same whatever the order and the names.

use std::collections::BTreeSet;

use masond::classify::{Observations, Rejection, Verdict, classify};
use masond::sim::Attack;
use rand::seq::SliceRandom;

use crate::rounds::*;

#[test]
fn sybils_share_a_group_and_their_lies_are_named() {
    let verdict = vote(&round(cast(11, 1, 20, Attack::Split), 3));
    let (honest, sybils) = verdict.identities.split_at(10);
    for sybil in sybils {
        assert_eq!(
            (sybil.reason, sybil.group, sybil.witnesses),
            (Some(Rejection::Sybil), Some(1), 10)
        );
        let nearest = sybil.nearest.as_ref().unwrap();
        assert!(nearest.id.starts_with("sybil") && nearest.distance_db < 1.2, "{sybil:?}");
    }
    for node in honest {
        assert_eq!(
            (node.reason, node.group, node.witnesses, node.probes_heard),
            (None, None, 9, 14)
        );
        assert!(node.nearest.as_ref().unwrap().distance_db > 3.0, "{node:?}");
    }
    assert_eq!(verdict.receivers, verdict.accepted);
    assert!(verdict.contradicting.iter().eq(sybils.iter().map(|sybil| &sybil.id)));
}

#[test]
fn our_own_measurements_are_given() {
    let matrix = edit(&noise_free(6, 0, 1), |from, probe, to, dbm| match (from, to) {
        ("honest-02", "honest-01") => [-60.0, -62.0, -60.0, -62.0, -61.0].get(probe).copied(),
        _ => dbm,
    });
    let verdict = vote(&matrix);
    let node = identity(&verdict, "honest-02");
    assert_eq!((node.probes_heard, node.rssi_dbm, node.spread_db), (5, Some(-61.0), Some(1.0)));
}

#[test]
fn movers_are_moving_and_those_who_frame_others_contradict_the_rest() {
    let verdict = vote(&round(cast(11, 1, 4, Attack::Mover), 1));
    assert!(verdict.identities[10..].iter().all(|sybil| sybil.reason == Some(Rejection::Moving)));

    let verdict = vote(&round(cast(11, 2, 0, Attack::Inflate), 1));
    assert_eq!(accepted(&verdict, "honest"), 10);
    assert_eq!(verdict.contradicting, ["liar-01", "liar-02"]);
}

/// The matrix with its rows and columns shuffled, and each name behind a random prefix.
fn disguised(matrix: &Observations, seed: u64) -> (Observations, String) {
    let rng = &mut rng(seed);
    let mut columns: Vec<usize> = (0..matrix.observers().len()).collect();
    let mut prefixes = columns.clone();
    columns.shuffle(rng);
    prefixes.shuffle(rng);
    let alias = |column: usize| format!("{:03}/{}", prefixes[column], matrix.observers()[column]);
    let senders = matrix.observers().iter().enumerate();
    let mut rows: Vec<_> =
        senders.flat_map(|(k, name)| matrix.probes(name).map(move |row| (k, row))).collect();
    rows.shuffle(rng);
    let mut shuffled = Observations::new(columns.iter().map(|&c| alias(c)).collect()).unwrap();
    for (sender, row) in rows {
        let row: Vec<_> = columns.iter().map(|&c| row[c]).collect();
        shuffled.push_probe(&alias(sender), &row).unwrap();
    }
    (shuffled, alias(0))
}

/// All that a verdict says of the identities, by their names without a prefix.
fn findings(verdict: &Verdict) -> BTreeSet<String> {
    let plain = |id: &str| id.rsplit('/').next().unwrap().to_owned();
    let describe = |i: &masond::classify::Identity| {
        let nearest = i.nearest.as_ref().map(|nearest| (plain(&nearest.id), nearest.distance_db));
        let roles = [&verdict.receivers, &verdict.contradicting].map(|list| list.contains(&i.id));
        format!("{:?}", (plain(&i.id), i.reason, i.group, i.witnesses, i.rssi_dbm, nearest, roles))
    };
    verdict.identities.iter().map(describe).collect()
}

#[test]
fn order_and_names_change_nothing() {
    let attacks = [Attack::Truthful, Attack::Guess, Attack::Camps, Attack::Faint, Attack::Mover];
    let rounds = (0..).zip(attacks).map(|(seed, attack)| round(cast(9, 4, 24, attack), seed));
    let large = round(cast(90, 10, 30, Attack::Guess), 1);
    for (seed, matrix) in (0..).zip(rounds.chain([noise_free(7, 9, 1), large])) {
        let (shuffled, me) = disguised(&matrix, seed);
        for policy in POLICIES {
            let verdict = classify(&shuffled, &me, &under(policy)).unwrap();
            assert!(!verdict.identities.is_empty());
            assert_eq!(findings(&verdict), findings(&judge(&matrix, &under(policy))), "{policy}");
        }
    }
}
