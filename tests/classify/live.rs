//! From a live round's evidence to its verdict: faults, labels and the attendance rule.

use masond::classify::{Observations, Options, Reason, Rejection, Verdict};
use masond::judge::conclude;
use masond::protocol::Evidence;
use masond::protocol::Member;
use masond::sim::Attack;

use crate::rounds::*;

fn evidence(matrix: Observations) -> Evidence {
    let member =
        |id: &String| Member { id: id.clone(), label: id.to_uppercase(), ..Member::default() };
    Evidence {
        led: true,
        members: matrix.observers()[1..].iter().map(member).collect(),
        max_missing: 400,
        ..Evidence::new("00".to_owned(), matrix.observers()[0].clone(), Ok(matrix))
    }
}

fn late(verdict: &Verdict) -> Vec<&str> {
    let late = verdict.identities.iter().filter(|i| i.reason == Some(Rejection::Late));
    late.map(|identity| identity.id.as_str()).collect()
}

#[test]
fn members_bring_their_labels_addresses_and_faults() {
    let mut evidence = evidence(round(cast(9, 0, 0, Attack::None), 1));
    evidence.members[0].address = Some("10.0.0.2".to_owned());
    evidence.members[1].fault = Some(Rejection::BadReport);
    let verdict = conclude(&evidence, &Options::default());
    let first = identity(&verdict, "honest-02");
    assert_eq!((first.label.as_str(), first.address.as_deref()), ("HONEST-02", Some("10.0.0.2")));
    assert_eq!(identity(&verdict, "honest-03").reason, Some(Rejection::BadReport));
    assert_eq!((verdict.accepted.len(), verdict.receivers.len()), (7, 7));

    evidence.observations = Err(Reason::SlowPace);
    let verdict = conclude(&evidence, &Options::default());
    assert_eq!((verdict.reason, verdict.round.as_deref()), (Some(Reason::SlowPace), Some("00")));
}

#[test]
fn unanswered_slots_are_late_under_every_policy_and_our_own_losses_are_not() {
    let matrix = edit(&round(cast(12, 0, 0, Attack::None), 1), |from, probe, to, dbm| {
        let us = to == "honest-01";
        let lost = match from {
            "honest-02" => probe % 7 == 0,
            "honest-03" => probe % 5 == 0,
            "honest-04" => us && probe % 2 == 0,
            "honest-05" => us && probe >= 7,
            "honest-06" => true,
            "honest-07" => us,
            _ => false,
        };
        dbm.filter(|_| !lost)
    });
    for policy in POLICIES {
        let verdict = conclude(&evidence(matrix.clone()), &under(policy));
        assert_eq!(late(&verdict), ["honest-03", "honest-05", "honest-06"], "{policy}");
        assert_eq!(identity(&verdict, "honest-07").reason, Some(Rejection::TooFewObservations));
    }
}

#[test]
fn movers_that_answer_only_in_place_cannot_vouch_for_one_another() {
    for seed in 0..5 {
        // The odd probes are the ones sent from the wrong place. Only the Sybils claim to hear them.
        let matrix =
            edit(&round(cast(8, 1, 30, Attack::SteadyMover), seed), |from, probe, to, dbm| {
                dbm.filter(|_| {
                    from.starts_with("honest") || to.starts_with("sybil") || probe % 2 == 0
                })
            });
        assert!(
            accepted(&vote(&matrix), "sybil") > 0,
            "the matrix alone should not give them away"
        );
        let verdict = conclude(&evidence(matrix), &Options::default());
        assert_eq!((late(&verdict).len(), accepted(&verdict, "sybil")), (30, 0));
    }
}

#[test]
fn a_fifth_of_all_frames_lost_makes_hardly_anyone_late() {
    for (honest, most) in [(6, 5), (11, 3)] {
        let lossy = |seed| {
            scene(cast(honest, 1, 4, Attack::Split), seed).observe_with_loss(
                PROBES,
                0.2,
                &mut rng(seed),
            )
        };
        let verdicts = (0..100).map(|seed| conclude(&evidence(lossy(seed)), &Options::default()));
        let wronged: usize =
            verdicts.map(|v| late(&v).iter().filter(|id| id.starts_with("honest")).count()).sum();
        assert!(wronged <= most, "{wronged} of {}", 100 * (honest - 1));
    }
}
