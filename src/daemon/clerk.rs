//! The thread that does all that is slow: classifying, and everything that touches the disk.
//! The loop hands it jobs in order, so no slow SD card costs the node a slot.

use std::io;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use super::archive::Archive;
use super::atomic::{self, FileError, Readers};
use super::config::Config;
use super::history::StoredHistory;
use super::hook::Hook;
use super::inbox::{News, Outbox};
use super::judge::{self, Circumstances};
use super::metrics;
use super::recording::Recording;
use super::status::Status;
use crate::classify::{Freshness, Verdict};
use crate::judge::freshness::Levels;
use crate::protocol::{Evidence, Measurement, Time};

/// Jobs that may wait. Past this the loop waits too, so a hung disk can't use up the memory.
const BACKLOG: usize = 16;

/// Shows each verdict to whoever runs the daemon. It must not block.
pub type Show = Box<dyn FnMut(&Verdict) + Send>;

pub enum Job {
    /// Judge freshness, store the report, and answer with [`News::Stored`].
    Measured {
        round: String,
        report: Measurement,
    },
    /// Classify, write the round's files, and answer with [`News::Verdict`].
    Finished {
        evidence: Box<Evidence>,
        at: Time,
        time: Option<String>,
        channel_mhz: Option<u16>,
    },
    Moved,
    Record(Vec<u8>),
    Metrics(Box<Status>),
}

/// What the clerk works with.
pub struct Desk {
    pub config: Config,
    pub history: StoredHistory,
    pub archive: Archive,
    pub recording: Option<Recording>,
    pub hook: Hook,
    pub show: Show,
    pub outbox: Outbox,
}

pub struct Clerk {
    jobs: SyncSender<Job>,
    thread: JoinHandle<()>,
}

impl Clerk {
    pub fn start(mut desk: Desk) -> io::Result<Self> {
        let (jobs, queue) = mpsc::sync_channel(BACKLOG);
        let thread = thread::Builder::new().name("clerk".to_owned()).spawn(move || {
            let mut freshness = None;
            queue.iter().for_each(|job| desk.work(job, &mut freshness));
        })?;
        Ok(Self { jobs, thread })
    }

    pub fn give(&self, job: Job) {
        // It fails only if the thread has panicked, which `is_alive` tells.
        let _ = self.jobs.send(job);
    }

    pub fn is_alive(&self) -> bool {
        !self.thread.is_finished()
    }

    /// Waits for every job, and for `on_verdict`.
    pub fn finish(self) {
        drop(self.jobs);
        let _ = self.thread.join();
    }
}

impl Desk {
    /// `freshness` is that of the round under way, judged before its report joined the history.
    fn work(&mut self, job: Job, freshness: &mut Option<Freshness>) {
        match job {
            Job::Measured { round, report } => {
                let mut levels = Levels::default();
                for (id, probes) in &report.heard {
                    levels.insert(id.to_string(), probes.iter().copied());
                }
                freshness.get_or_insert_with(|| self.history.judge(&levels));
                let stored = self.history.publish(levels);
                let report = self.note(stored).map(|()| report);
                self.outbox.send(News::Stored { round, report });
            }
            Job::Finished { evidence, at, time, channel_mhz } => {
                let freshness =
                    freshness.take().unwrap_or_else(|| self.history.judge(&own_levels(&evidence)));
                self.conclude(&evidence, at, &Circumstances { freshness, time, channel_mhz });
            }
            Job::Moved => {
                let stored = self.history.note_motion();
                self.note(stored);
            }
            Job::Record(blocks) => {
                let appended = self.recording.as_mut().map(|recording| recording.append(&blocks));
                self.note(appended.transpose());
            }
            Job::Metrics(status) => {
                let write = |path| {
                    atomic::replace(path, Readers::Anyone, |out| metrics::write(out, &status))
                };
                self.note(self.config.metrics_file.as_deref().map(write).transpose());
            }
        }
    }

    fn conclude(&mut self, evidence: &Evidence, at: Time, circumstances: &Circumstances) {
        let verdict = judge::verdict(evidence, circumstances, &self.config);
        let vouched = self.history.vouch(&verdict.accepted);
        self.note(vouched);
        let recorded = self.recording.as_mut().map(|to| to.end_round(at, evidence, circumstances));
        self.note(recorded.transpose());
        let stored = self.archive.store(&verdict, evidence.observations.as_ref().ok());
        let file = self.note(stored);
        self.outbox
            .send(News::Verdict { verdict: Box::new(verdict.clone()), written: file.is_some() });
        self.hook.call(&verdict, file);
        (self.show)(&verdict);
    }

    /// Reports a failure, and carries on: the disk may be well again by the next round.
    fn note<T>(&self, result: Result<T, FileError>) -> Option<T> {
        result.map_err(|error| self.outbox.send(News::Problem(error.to_string()))).ok()
    }
}

/// What a node measured in a round where it made no report, as a listener doesn't.
fn own_levels(evidence: &Evidence) -> Levels {
    let mut levels = Levels::default();
    if let Ok(matrix) = &evidence.observations
        && let Some(me) = matrix.observers().iter().position(|name| *name == evidence.me)
    {
        for id in matrix.transmitters() {
            levels.insert(id.to_owned(), matrix.probes(id).map(|probe| probe[me]));
        }
    }
    levels
}
