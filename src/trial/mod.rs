//! Scores, calibration and reports for field trials.

mod truth;

pub use truth::{Nature, Truth};
