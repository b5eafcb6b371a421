//! Scores, calibration and reports for field trials.
