//! Exit statuses, and the one line that explains a failure.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::classify::Status;
use crate::text::printable;

/// The exit status of a command that worked, and whose answer is no.
pub const REFUSED: u8 = 3;

/// How a command ends.
pub type Exit = Result<ExitCode, Failure>;

/// Why a command could not do its job.
#[derive(Debug)]
pub struct Failure {
    status: u8,
    message: Option<String>,
}

impl Failure {
    /// Something went wrong that the arguments and input didn't cause: status 1.
    pub fn failed(cause: impl Display) -> Self {
        Self { status: 1, message: Some(cause.to_string()) }
    }

    /// The answer is no, for a reason that is worth saying: status 3.
    pub fn refused(cause: impl Display) -> Self {
        Self { status: REFUSED, message: Some(cause.to_string()) }
    }

    /// Bad usage or input: status 2.
    pub fn usage(cause: impl Display) -> Self {
        Self { status: 2, message: Some(cause.to_string()) }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.message.as_deref().unwrap_or_default())
    }
}

/// For writes to standard output. A reader that has seen enough, as `head` does, is no failure.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self { status: 0, message: None },
            _ => Self::failed(format_args!("cannot write the output: {error}")),
        }
    }
}

/// Lets a closed pipe pass, for a command whose exit status is itself a result.
pub fn read_or_not(printed: io::Result<()>) -> io::Result<()> {
    printed.or_else(
        |error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) },
    )
}

/// The exit status that goes with a verdict.
pub fn for_verdict(status: Status) -> ExitCode {
    match status {
        Status::Classified => ExitCode::SUCCESS,
        Status::Withheld | Status::Aborted => ExitCode::from(REFUSED),
    }
}

pub(super) fn report(exit: Exit) -> ExitCode {
    exit.unwrap_or_else(|failure| {
        if let Some(message) = failure.message {
            // There is nowhere left to report a failure to write to standard error.
            let _ = writeln!(io::stderr(), "masond: {}", printable(&message));
        }
        ExitCode::from(failure.status)
    })
}
