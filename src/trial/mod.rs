//! Scores, calibration and reports for field trials.
//!
//! A [`Trial`] is the verdicts that many nodes stored over many rounds, set against the [`Truth`].
//! An [`Evaluation`] scores them as they are, and a [`Sweep`] classifies their matrices again under
//! other thresholds, for the ROC curves and for calibration. A [`Site`] is such verdicts with no
//! truth: what each node accepts. [`report`] draws a round, a site or a trial.

mod calibration;
mod evaluation;
pub mod files;
mod origin;
mod progress;
mod rate;
mod records;
pub mod report;
mod scores;
mod site;
mod sweep;
mod tally;
mod truth;

pub use calibration::Calibration;
pub use evaluation::Evaluation;
pub use progress::Progress;
pub use rate::Rate;
pub use records::Trial;
pub use scores::Scores;
pub use site::Site;
pub use sweep::Sweep;
pub use truth::{Nature, Truth};

/// Why verdicts cannot be scored or drawn.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {cause}", path.display())]
    File { path: std::path::PathBuf, cause: String },
    #[error("no verdicts to score; name the directories that the nodes were given as --out{0}")]
    NoVerdicts(String),
    #[error("--node `{wanted}` fits {fitting} nodes, and must fit one; a key will do. {nodes}")]
    Node { wanted: String, fitting: usize, nodes: String },
    #[error("cannot calibrate: {0}")]
    Calibration(String),
}

impl Error {
    fn file(path: &std::path::Path, cause: impl ToString) -> Self {
        Self::File { path: path.to_owned(), cause: cause.to_string() }
    }
}
