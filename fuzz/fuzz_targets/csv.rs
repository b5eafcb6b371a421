//! Whatever reads as a matrix can be classified, and reads the same once written.
#![no_main]

use masond::classify::{Observations, Options, Policy, classify};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(matrix) = Observations::from_csv(bytes) else { return };
    let mut options = Options::default();
    options.policy = [Policy::Vote, Policy::Consistency, Policy::MaxSybil][bytes.len() % 3];
    options.thresholds.min_probes = 2;
    classify(&matrix, &matrix.observers()[0], &options).expect("the observer is in the matrix");
    let mut written = Vec::new();
    matrix.write_csv(&mut written).expect("memory takes it");
    assert_eq!(Observations::from_csv(&written).expect("our own file reads"), matrix);
});
