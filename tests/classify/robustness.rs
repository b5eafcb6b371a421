//! Any matrix and any thresholds give a verdict that hangs together.

use masond::classify::{Dbm, Decision, Error, Observations, Options, Status, classify};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::Rng;

use crate::rounds::*;

/// Values of a few kinds, the extreme ones among them, so that identities often match.
fn matrix(observers: usize, senders: usize, seed: u64) -> Observations {
    let rng = &mut rng(seed);
    let (kinds, loss, noise) =
        (rng.random_range(1..9), rng.random::<f64>().powi(3), rng.random_range(0..4));
    let levels = [-127.99, -0.01, -60.0, -61.0, -70.0, -45.0, -90.0, -52.0];
    let mut matrix = Observations::new((0..observers).map(|k| k.to_string()).collect()).unwrap();
    for sender in rng.random_range(0..=observers)..senders {
        let means: Vec<f32> = (0..observers).map(|_| levels[rng.random_range(0..kinds)]).collect();
        for _ in 0..rng.random_range(1..9) {
            let cell = |mean: &f32| {
                Dbm::new(mean + rng.random_range(0..=noise * noise) as f32)
                    .filter(|_| !rng.random_bool(loss))
            };
            matrix
                .push_probe(&sender.to_string(), &means.iter().map(cell).collect::<Vec<_>>())
                .unwrap();
        }
    }
    matrix
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn nothing_panics(
        observers in prop_oneof![4 => 1..12_usize, 1 => 60..90_usize],
        senders in 0..100_usize,
        seed: u64,
        stale: bool,
        extreme in proptest::option::of(prop::sample::select(vec![0.0, -1.0, 30.0, 1e30, f64::NAN])),
    ) {
        let matrix = matrix(observers, senders, seed);
        for policy in POLICIES {
            let mut options = under(policy);
            options.stale = stale;
            if let Some(value) = extreme {
                let t = &mut options.thresholds;
                (t.sigmas, t.crowd_db, t.noise_floor_db, t.motion_max_db) = (value, value, value, value);
                (t.gamma, t.distance_db, t.min_probes) = (value, [value; 3], 0);
            }
            let verdict = judge(&matrix, &options);
            let passed = verdict.identities.iter().filter(|i| i.verdict == Decision::Accepted);
            prop_assert!(passed.clone().map(|identity| &identity.id).eq(&verdict.accepted));
            prop_assert!(passed.clone().all(|identity| identity.group.is_none() && identity.id != "0"));
            prop_assert!(verdict.status == Status::Classified || verdict.accepted.is_empty());
        }
    }
}

#[test]
fn an_unknown_self_and_an_unworkable_threshold_are_named() {
    let error = classify(&noise_free(5, 0, 1), "nobody", &Options::default());
    assert!(matches!(error, Err(Error::UnknownSelf(name)) if name == "nobody"));

    let mut thresholds = Options::default().thresholds;
    assert_eq!(thresholds.check(), Ok(()));
    thresholds.sigmas = f64::NAN;
    assert_eq!(thresholds.check().unwrap_err().0, "sigmas");
}
