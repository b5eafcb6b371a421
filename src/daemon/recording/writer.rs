//! Making a recording. The loop gathers frames on a [`Tape`] in memory, and the clerk adds them to
//! the [`Recording`] on disk.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tracing::warn;

use super::pcapng::{self, Comments};
use super::{Note, Recorder};
use crate::classify::Reason;
use crate::daemon::atomic::FileError;
use crate::daemon::config::Config;
use crate::daemon::judge::Circumstances;
use crate::protocol::{Evidence, Id, Time};

/// Frames that are yet to be written.
pub struct Tape {
    /// Fixed for the whole run, so that a step of the wall clock changes no interval.
    epoch: Duration,
    blocks: Vec<u8>,
}

impl Tape {
    /// Adds a packet, with the time at which the state machine took or gave it.
    pub fn push(&mut self, at: Time, packet: &[u8]) {
        pcapng::packet(&mut self.blocks, self.epoch + at, packet);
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
            let length = recorded_length(&file)?;
            file.set_len(length)?;
            Ok((file, length))
        };
        let (file, length) = open().map_err(FileError::of("record to", path))?;
        let recorder = Recorder::new(me.to_string(), config);
        let mut recording =
            Self { path: path.to_owned(), file, length, epoch, recorder, gap: false };
        if let Err(error) = recording.start_section(now) {
            warn!("{error}; trying again after each round");
        }
        Ok((recording, Tape { epoch, blocks: Vec::new() }))
    }

    /// Adds what a [`Tape`] held.
    pub fn append(&mut self, blocks: &[u8]) -> Result<(), FileError> {
        if self.gap {
            return Ok(());
        }
        let written = self.file.write_all_at(blocks, self.length);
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
        let ours = [Reason::Moved, Reason::Interrupted, Reason::HistoryNotStored];
        let abort = evidence.observations.as_ref().err().copied().filter(|why| ours.contains(why));
        let note = Note::End {
            round: evidence.round.clone(),
            abort,
            timing_ms: evidence.timing,
            circumstances: circumstances.clone(),
        };
        self.append_note(Vec::new(), at, &note)?;
        self.file.sync_data().map_err(FileError::of("record to", &self.path))
    }

    fn start_section(&mut self, at: Time) -> Result<(), FileError> {
        let mut blocks = Vec::new();
        pcapng::section(&mut blocks);
        self.append_note(blocks, at, &Note::Start(Box::new(self.recorder.clone())))
    }

    fn append_note(&mut self, mut blocks: Vec<u8>, at: Time, note: &Note) -> Result<(), FileError> {
        pcapng::comment(&mut blocks, self.epoch + at, &note.to_comment());
        self.append(&blocks)
    }
}

/// How much of an earlier recording is whole: a daemon that was killed may have left half a block.
fn recorded_length(file: &File) -> io::Result<u64> {
    let metadata = file.metadata()?;
    let refusal = || {
        let advice = "it exists, and is not a sound recording; name a new file";
        io::Error::new(ErrorKind::AlreadyExists, advice)
    };
    if !metadata.is_file() {
        return Err(refusal());
    }
    if metadata.len() == 0 {
        return Ok(0);
    }
    let mut comments = Comments::new(BufReader::new(file));
    let mut next = || {
        (comments.next_comment())
            .map_err(|error| if error.kind() == ErrorKind::InvalidData { refusal() } else { error })
    };
    if !matches!(next()?.and_then(|first| Note::from_comment(&first.text)), Some(Ok(_))) {
        return Err(refusal());
    }
    while next()?.is_some() {}
    Ok(comments.whole_bytes)
}
