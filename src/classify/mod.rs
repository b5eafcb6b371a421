//! Observation matrix in, classification out. Everything here is a pure function.
//!
//! Build an [`Observations`] probe by probe, or read one from CSV, and pass it to [`classify`]:
//!
//! ```
//! use masond::classify::{Observations, Options, Rejection, classify};
//!
//! // `x` and `y` are one radio: we and each sensor hear `y` 5 dB louder.
//! let csv = "transmitter,me,north,south,east
//! a,-48,-71,-60,-77
//! x,-67,-55,-73,-49
//! y,-62,-50,-68,-44";
//! let mut options = Options::default();
//! options.thresholds.min_probes = 1;
//!
//! let verdict = classify(&Observations::from_csv(csv.as_bytes())?, "me", &options)?;
//! assert_eq!(verdict.accepted, ["a"]);
//! assert_eq!(verdict.identities[1].reason, Some(Rejection::Sybil));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod dbm;
mod groups;
mod links;
mod observations;
mod options;
mod outcome;
mod paper;
mod reason;
mod signalprint;
mod verdict;
mod vote;

pub use dbm::Dbm;
pub use observations::Observations;
pub use options::{Options, Policy, Thresholds};
#[doc(hidden)]
pub use paper::receiver_sets;
pub use reason::Reason;
pub use verdict::{Decision, Freshness, Identity, Nearest, Rejection, Status, Timing, Verdict};

// Reading files is no part of classifying, but the public API has its error here.
pub use crate::csv::CsvError;

/// Input that cannot be classified.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The classifying node has no column in the matrix.
    #[error("`{0}` is not an observer in the matrix")]
    UnknownSelf(String),
    /// Two columns have one name.
    #[error("observer `{0}` is named twice")]
    RepeatedObserver(String),
    /// A probe has more or fewer cells than there are observers.
    #[error("a probe has {cells} values for {observers} observers")]
    WrongWidth {
        /// Values given.
        cells: usize,
        /// Columns in the matrix.
        observers: usize,
    },
}

/// Classifies every identity in `observations` as the observer `me` sees them.
///
/// Only `me`'s own values are trusted. If they or the neighbours are too few, the verdict is
/// withheld. It doesn't depend on the order of probes and observers, or on their names.
pub fn classify(
    observations: &Observations,
    me: &str,
    options: &Options,
) -> Result<Verdict, Error> {
    let column = observations.observers().iter().position(|name| name == me);
    let column = column.ok_or_else(|| Error::UnknownSelf(me.to_owned()))?;
    let verdict = links::Links::new(observations, column, options).and_then(|links| {
        let outcome = match options.policy {
            Policy::Vote => vote::decide(&links, options),
            policy => paper::decide(&links, policy, &options.thresholds),
        };
        Ok(outcome.ok_or(Reason::TooFewNeighbours)?.verdict(&links, me, options))
    });
    Ok(verdict.unwrap_or_else(|reason| Verdict::without_classification(me, options, reason)))
}
