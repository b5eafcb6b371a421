//! Feeds a capture to the state machine that the daemon runs, and classifies each round in it.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;
use std::time::UNIX_EPOCH;

use super::pcapng::Comments;
use super::{Note, Recorder};
use crate::classify::{Dbm, Freshness, Verdict};
use crate::daemon::config::{self, Config};
use crate::daemon::judge::{self, Circumstances};
use crate::protocol::{Event, Evidence, Id, Machine, Node, Role, Time};
use crate::radio::{CaptureError, CaptureReader, Frame};

/// Why a capture can't be replayed.
#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error(transparent)]
    Capture(#[from] CaptureError),
    #[error("{0}")]
    Note(String),
    #[error(transparent)]
    Config(#[from] config::Error),
}

/// Turns the settings that were recorded, or else the defaults, into those to replay with.
type Adjust<'a> = &'a dyn Fn(Config) -> Result<Config, config::Error>;

/// The verdicts of a capture, one at a time.
pub struct Replay<'a> {
    frames: CaptureReader,
    comments: Comments<BufReader<File>>,
    /// With how many frames come before it, and its time.
    next_note: Option<(u64, Time, Note)>,
    adjust: Adjust<'a>,
    run: Run,
    ended: bool,
    pub extent: Extent,
}

/// How far a capture was read.
#[derive(Debug, Default)]
pub struct Extent {
    pub frames: u64,
    /// Mason frames that are shorter than they say, as a small snap length leaves them.
    pub truncated: u64,
    /// Why the frames stopped before the end of the file.
    pub cut: Option<CaptureError>,
    /// The last round has a verdict only from as much of it as there is.
    pub ends_in_round: bool,
}

impl<'a> Replay<'a> {
    pub fn open(path: &Path, adjust: Adjust<'a>) -> Result<Self, ReplayError> {
        // The notes and the frames are each read by themselves, which a pipe doesn't allow.
        if path == "-" || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir()) {
            let advice = "replay reads only files, so save the capture to one";
            return Err(CaptureError::Open(io::Error::other(advice)).into());
        }
        let mut replay = Self {
            frames: CaptureReader::open(path)?,
            comments: Comments::new(BufReader::new(File::open(path).map_err(CaptureError::Open)?)),
            next_note: None,
            adjust,
            run: Run::new(None, Role::Listener, Config::default()),
            ended: false,
            extent: Extent::default(),
        };
        replay.read_note()?;
        if !matches!(replay.next_note, Some((0, _, Note::Start(_)))) {
            replay.run = Run::new(None, Role::Listener, adjust(Config::default())?);
        }
        Ok(replay)
    }

    /// The next round's verdict, or `None` after the last.
    pub fn next_verdict(&mut self) -> Result<Option<Verdict>, ReplayError> {
        while self.run.verdicts.is_empty() && !self.ended {
            let position = self.extent.frames;
            match self.next_note.take_if(|(frames_before, ..)| *frames_before <= position) {
                Some((_, at, note)) => {
                    self.obey(at, note)?;
                    self.read_note()?;
                }
                None => self.read_frame(),
            }
        }
        Ok(self.run.verdicts.pop_front())
    }

    fn read_frame(&mut self) {
        match self.frames.next_packet() {
            Ok(Some(packet)) => {
                self.extent.frames += 1;
                match Frame::decode(packet) {
                    Ok(frame) => self.run.handle_frame(&frame),
                    Err(crate::radio::Dropped::BadLength) => self.extent.truncated += 1,
                    Err(_) => {}
                }
            }
            end => {
                self.extent.cut = end.err();
                self.extent.ends_in_round = self.run.round.is_some() || self.run.finished.is_some();
                self.ended = true;
                self.run.close();
            }
        }
    }

    fn read_note(&mut self) -> Result<(), ReplayError> {
        // An error means another format, which has no notes, or damage, which libpcap will report.
        while let Ok(Some(comment)) = self.comments.next_comment() {
            if let Some(note) = Note::from_comment(&comment.text) {
                let note = note.map_err(ReplayError::Note)?;
                self.next_note = Some((comment.packets_before, comment.time, note));
                break;
            }
        }
        Ok(())
    }

    fn obey(&mut self, at: Time, note: Note) -> Result<(), ReplayError> {
        let run = &mut self.run;
        match note {
            Note::Start(recorder) => {
                let (me, config) = checked(*recorder)?;
                run.close();
                let verdicts = std::mem::take(&mut run.verdicts);
                *run = Run { verdicts, ..Run::new(Some(me), config.role, (self.adjust)(config)?) };
            }
            Note::End { round, abort, timing_ms, circumstances } => {
                if run.round.as_ref() == Some(&round) {
                    match abort {
                        Some(reason) => run.node.handle_abort(at, reason),
                        None => run.node.handle_timeout(at),
                    }
                    run.run_out();
                }
                if let Some(mut evidence) = run.finished.take_if(|ended| ended.round == round) {
                    evidence.timing = timing_ms;
                    // An initiator that aborts sends END, which has ended the round here already.
                    evidence.observations = abort.map_or(evidence.observations, Err);
                    run.verdicts.push_back(judge::verdict(&evidence, &circumstances, &run.config));
                }
            }
        }
        Ok(())
    }
}

/// A note is input like any other, so its settings are checked as a config's are.
fn checked(recorder: Recorder) -> Result<(Id, Config), ReplayError> {
    let damaged = |what| ReplayError::Note(format!("a note is damaged: {what}"));
    let mut me = Id([0; 32]);
    hex::decode_to_slice(&recorder.me, &mut me.0).map_err(|error| damaged(error.to_string()))?;
    let config = recorder.config();
    config.check().map_err(|unworkable| damaged(unworkable.to_string()))?;
    Ok((me, config))
}

/// One run of the daemon that recorded, or a listener's view of a whole capture.
struct Run {
    node: Node,
    config: Config,
    recorded: bool,
    now: Time,
    channel_mhz: Option<u16>,
    /// The round under way.
    round: Option<String>,
    /// A round that is over, and waits for the note that ends it.
    finished: Option<Box<Evidence>>,
    verdicts: VecDeque<Verdict>,
}

impl Run {
    fn new(me: Option<Id>, role: Role, config: Config) -> Self {
        Self {
            node: Node::replaying(me, role, config.protocol.clone()),
            config,
            recorded: me.is_some(),
            now: Time::ZERO,
            channel_mhz: None,
            round: None,
            finished: None,
            verdicts: VecDeque::new(),
        }
    }

    fn handle_frame(&mut self, frame: &Frame<'_>) {
        let at = frame.time.duration_since(UNIX_EPOCH).unwrap_or_default();
        // A recording's notes say when its rounds timed out. Elsewhere only the silence does.
        if !self.recorded {
            self.time_out_by(at);
        }
        self.now = at;
        let rssi = frame.signal.filter(|_| !frame.sent).and_then(Dbm::from_whole);
        if self.node.handle_frame(at, &frame.payload.into(), rssi.into()).is_ok() {
            self.channel_mhz = frame.frequency_mhz.or(self.channel_mhz);
        }
        self.take_events();
    }

    /// A node that never sends has one timer, which gives its round up.
    fn time_out_by(&mut self, time: Time) {
        if let Some(due) = self.node.poll_timeout().filter(|due| *due <= time) {
            self.now = due;
            self.node.handle_timeout(due);
        }
        self.take_events();
    }

    /// Lets the round under way end with no more frames.
    fn run_out(&mut self) {
        self.time_out_by(Time::MAX);
    }

    /// Gives what there is to give when the frames end.
    fn close(&mut self) {
        self.run_out();
        self.judge_without_note();
    }

    fn take_events(&mut self) {
        while let Some(event) = self.node.poll_event() {
            match event {
                Event::Joined { round, .. } => self.round = Some(round),
                Event::Finished(evidence) => {
                    self.judge_without_note();
                    (self.round, self.finished) = (None, Some(evidence));
                    if !self.recorded {
                        self.judge_without_note();
                    }
                }
                Event::Measured(_) | Event::Left => {}
            }
        }
    }

    /// A listener is fresh. A node whose note was cut off may not have been.
    fn judge_without_note(&mut self) {
        let Some(evidence) = self.finished.take() else { return };
        let circumstances = Circumstances {
            freshness: if self.recorded { Freshness::Stale } else { Freshness::Fresh },
            time: UNIX_EPOCH.checked_add(self.now).and_then(judge::rfc3339),
            channel_mhz: self.channel_mhz,
        };
        self.verdicts.push_back(judge::verdict(&evidence, &circumstances, &self.config));
    }
}
