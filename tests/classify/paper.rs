//! The paper's own claims, on our implementation of its policies.

use masond::classify::{Options, Policy, Rejection};
use masond::sim::Attack;

use crate::rounds::*;

/// The paper's first assumption: with no noise, the thresholds can be next to nothing.
fn noiseless(policy: Policy) -> Options {
    let mut options = under(policy);
    options.thresholds.distance_db = [0.05; 3];
    options
}

#[test]
fn transmit_power_changes_no_verdict() {
    let matrix = round(cast(11, 1, 8, Attack::Truthful), 2);
    let power = |name: &str| f32::from(name.bytes().last().unwrap() % 10) * 2.0 - 9.0;
    let shifted = edit(&matrix, |from, _, _, dbm| dbm.map(|dbm| dbm + power(from)));
    for policy in POLICIES {
        let [before, after] = [&matrix, &shifted].map(|matrix| judge(matrix, &under(policy)));
        assert_eq!(accepted(&before, "sybil"), 0, "{policy}");
        assert_eq!(before.accepted, after.accepted, "{policy}");
    }
}

#[test]
fn theorem_1_no_more_sybils_are_accepted_than_honest_nodes_collapsed() {
    let mut admitted = 0;
    for seed in 0..40 {
        // The Sybils know our values for some honest nodes, and use them to collapse those.
        let truth = noise_free(12, 10, seed);
        let known = |name: &str| {
            ("honest-02"..=format!("honest-{:02}", 3 + seed % 10).as_str()).contains(&name)
        };
        let matrix = edit(&truth, |from, _, to, dbm| {
            let is_hidden = from.starts_with("sybil") && from > "sybil-03";
            match to.starts_with("sybil") && from != to && (known(from) || is_hidden) {
                true => truth.probes(from).next().unwrap()[0]
                    .map(|ours| ours.get() - if is_hidden { 9.0 } else { 0.0 }),
                false => dbm,
            }
        });
        let verdict = judge(&matrix, &noiseless(Policy::MaxSybil));
        let rejected = verdict.identities.iter().filter(|i| i.reason == Some(Rejection::Sybil));
        let collapsed = rejected.filter(|identity| identity.id.starts_with("honest")).count();
        assert!(accepted(&verdict, "sybil") <= collapsed, "seed {seed}: {verdict:?}");
        admitted += accepted(&verdict, "sybil");
    }
    assert!(admitted > 0, "the bound was never put to the test");
}

#[test]
fn with_no_noise_the_consistency_policy_finds_the_true_view() {
    for seed in 0..20 {
        let verdict = judge(&noise_free(12, 20, seed), &noiseless(Policy::Consistency));
        assert_eq!(
            (accepted(&verdict, "honest"), accepted(&verdict, "sybil")),
            (11, 0),
            "seed {seed}"
        );
        assert!(verdict.receivers.iter().all(|receiver| receiver.starts_with("honest")));
    }
}

#[test]
fn the_motion_filter_looks_at_our_own_link_and_the_vote_sees_past_it() {
    let disturbed = |swing: f32| {
        edit(&noise_free(9, 0, 1), |from, probe, to, dbm| match (from, to) {
            ("honest-05", "honest-01") => dbm.map(|dbm| dbm + [swing, -swing][probe % 2]),
            _ => dbm,
        })
    };
    let reason =
        |swing, policy| identity(&judge(&disturbed(swing), &under(policy)), "honest-05").reason;
    assert_eq!(reason(2.3, Policy::Consistency), None);
    assert_eq!(reason(2.5, Policy::Consistency), Some(Rejection::Moving));
    assert_eq!(reason(6.0, Policy::Vote), None);
}
