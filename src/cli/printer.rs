//! Verdicts on standard output. The daemon prints from a thread of its own, because a reader that
//! stops reading must not stop the rounds.

use std::io::{self, BufWriter, Write};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use tracing::warn;

use super::table;
use crate::classify::Verdict;

/// Verdicts that may wait for the reader.
const BACKLOG: usize = 8;
/// How long a daemon that was told to stop waits for the reader.
const LAST_WAIT: Duration = Duration::from_secs(1);

/// Whether more verdicts may follow the one that is printed.
#[derive(Clone, Copy, Debug)]
pub enum Run {
    /// None does, so JSON is indented for people.
    Single,
    /// JSON takes one line, and a table ends with a blank one.
    Series,
}

/// Prints a verdict, as JSON or as a table.
pub fn print(verdict: &Verdict, json: bool, run: Run) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match (json, run) {
        (true, Run::Single) => serde_json::to_writer_pretty(&mut out, verdict)?,
        (true, Run::Series) => serde_json::to_writer(&mut out, verdict)?,
        (false, _) => table::write(&mut out, verdict)?,
    }
    if json || matches!(run, Run::Series) {
        writeln!(out)?;
    }
    out.flush()
}

/// Holds the channel that closes when the thread has printed all.
pub struct Printer(Receiver<()>);

impl Printer {
    /// Also gives the function that queues a verdict. The thread ends once that is dropped.
    pub fn start(json: bool) -> io::Result<(Self, impl FnMut(&Verdict) + Send)> {
        let ((verdicts, queue), (alive, ended)) = (mpsc::sync_channel(BACKLOG), mpsc::channel());
        thread::Builder::new().name("printer".to_owned()).spawn(move || {
            let _alive = alive;
            for error in queue.iter().filter_map(|verdict| print(&verdict, json, Run::Series).err())
            {
                // The files still get each verdict when the reader has gone.
                if error.kind() != io::ErrorKind::BrokenPipe {
                    warn!("cannot print: {error}");
                }
            }
        })?;
        let show = move |verdict: &Verdict| {
            if verdicts.try_send(verdict.clone()).is_err() {
                warn!("standard output is not being read, so this verdict is only in the files");
            }
        };
        Ok((Self(ended), show))
    }

    /// Waits for what is queued to be printed: for a moment if `stopping`, and otherwise for good.
    pub fn finish(self, stopping: bool) {
        let _ = self.0.recv_timeout(if stopping { LAST_WAIT } else { Duration::MAX });
    }
}
