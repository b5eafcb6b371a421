//! Making a recording. The loop gathers frames on a [`Tape`] in memory, and the clerk adds them to
//! the [`Recording`] on disk.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tracing::warn;

use super::salvage::salvage;
use super::{Note, Recorder, pcapng};
use crate::classify::Reason;
use crate::daemon::atomic::FileError;
use crate::daemon::config::Config;
use crate::judge::Circumstances;
use crate::protocol::{Evidence, Id, Time};

/// Frames that are yet to be written.
pub struct Tape {
    /// Fixed for the whole run, so that a step of the wall clock changes no interval.
    epoch: Duration,
    blocks: Vec<u8>,
}

impl Tape {
    /// Adds a packet, with the time at which the state machine took or gave it, and the number of
    /// the adapter that it came by.
    pub fn push(&mut self, at: Time, adapter: u8, packet: &[u8]) {
        pcapng::packet(&mut self.blocks, self.epoch + at, adapter, packet);
    }

    /// Whether it holds enough to be worth writing in the middle of a round.
    pub fn is_full(&self) -> bool {
        self.blocks.len() >= 256 << 10
    }

    /// Empties it, if it holds anything, for [`Recording::append`].
    pub fn take(&mut self) -> Option<Vec<u8>> {
        (!self.blocks.is_empty()).then(|| std::mem::take(&mut self.blocks))
    }
}

/// A recording's file.
pub struct Recording {
    path: PathBuf,
    file: File,
    length: u64,
    /// The length at the last note, when no round was under way.
    noted: u64,
    /// The length that it may not pass.
    limit: u64,
    /// It has reached its limit, and takes no more.
    full: bool,
    interfaces: usize,
    epoch: Duration,
    recorder: Recorder,
    /// Frames were lost to a failed write, so the rest of their round is of no use.
    gap: bool,
}

impl Recording {
    /// Starts a recording, or adds to an earlier one. Any other file is refused, and left as it is.
    /// `epoch + now` is the time since 1970.
    pub fn open(
        path: &Path,
        me: Id,
        config: &Config,
        epoch: Duration,
        now: Time,
    ) -> Result<(Self, Tape), FileError> {
        let open = || {
            let file =
                File::options().read(true).write(true).create(true).truncate(false).open(path)?;
            file.try_lock().map_err(|_| io::Error::other("another masond is recording to it"))?;
            salvage(&file, path).map(|length| (file, length))
        };
        let (file, length) = open().map_err(FileError::of("record to", path))?;
        let recorder = Recorder::new(me.to_string(), config);
        let limit = Some(config.record_limit_mb).filter(|megabytes| *megabytes > 0.0);
        let mut recording = Self {
            path: path.to_owned(),
            file,
            length,
            noted: length,
            limit: limit.map_or(u64::MAX, |megabytes| (megabytes * 1e6) as u64),
            full: false,
            interfaces: 1 + config.radio.antennas.len(),
            epoch,
            recorder,
            gap: false,
        };
        if let Err(error) = recording.start_section(now) {
            warn!("{error}");
        }
        Ok((recording, Tape { epoch, blocks: Vec::new() }))
    }

    /// Adds what a [`Tape`] held.
    pub fn append(&mut self, blocks: &[u8]) -> Result<(), FileError> {
        if self.gap {
            return Ok(());
        }
        self.full |= self.length + blocks.len() as u64 > self.limit;
        let written =
            if self.full { self.give_up() } else { self.file.write_all_at(blocks, self.length) };
        match written {
            Ok(()) => self.length += blocks.len() as u64,
            Err(_) => {
                self.gap = true;
                // Half a block would hide everything after it.
                let _ = self.file.set_len(self.length);
            }
        }
        written.map_err(FileError::of("record to", &self.path))
    }

    /// Notes how a round ended. Its frames must have been appended.
    pub fn end_round(
        &mut self,
        at: Time,
        evidence: &Evidence,
        circumstances: &Circumstances,
    ) -> Result<(), FileError> {
        if std::mem::take(&mut self.gap) {
            return self.start_section(at);
        }
        let ours = [
            Reason::Moved,
            Reason::Interrupted,
            Reason::HistoryNotStored,
            Reason::Flooded,
            Reason::Displaced,
        ];
        let abort = evidence.observations.as_ref().err().copied().filter(|why| ours.contains(why));
        let note = Note::End {
            round: evidence.round.clone(),
            abort,
            timing_ms: evidence.timing,
            unchecked: evidence.unchecked,
            circumstances: Box::new(circumstances.clone()),
        };
        self.append_note(Vec::new(), at, &note)?;
        self.file.sync_data().map_err(FileError::of("record to", &self.path))
    }

    /// Notes that the node goes on under another config. No round may be under way.
    pub fn reconfigure(&mut self, config: &Config, at: Time) -> Result<(), FileError> {
        self.recorder = Recorder::new(self.recorder.me.clone(), config);
        self.start_section(at)
    }

    fn start_section(&mut self, at: Time) -> Result<(), FileError> {
        let mut blocks = Vec::new();
        pcapng::section(&mut blocks, self.interfaces);
        self.append_note(blocks, at, &Note::Start(Box::new(self.recorder.clone())))
    }

    fn append_note(&mut self, mut blocks: Vec<u8>, at: Time, note: &Note) -> Result<(), FileError> {
        pcapng::comment(&mut blocks, self.epoch + at, &note.to_comment());
        self.append(&blocks).inspect(|()| self.noted = self.length)
    }

    /// Drops the round that doesn't fit, so that the file ends with a whole one.
    fn give_up(&mut self) -> io::Result<()> {
        self.length = self.noted;
        let advice = "it has reached `record_limit_mb`; move it away and restart to record more";
        Err(io::Error::new(ErrorKind::FileTooLarge, advice))
    }
}
