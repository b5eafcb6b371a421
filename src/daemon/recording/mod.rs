//! Recordings: pcapng files of the frames that a node accepted and sent, from which a [`Replay`]
//! reaches its verdicts again.
//!
//! What else a verdict depends on is in notes, which are comments in the file. They are not frames,
//! so other tools pass over them, and nothing sent over the air can pose as one in a capture.

mod pcapng;
mod receivers;
mod replay;
mod salvage;
mod writer;

use serde::{Deserialize, Serialize};

use super::config::{Config, WhenStale};
use crate::classify::{Demand, Policy, Reason, Thresholds, Timing};
use crate::judge::Circumstances;
use crate::protocol::{Id, Role, Settings};

pub use replay::{Extent, Replay, ReplayError};
pub use writer::{Recording, Tape};

/// Opens every note, and is followed by the format's version, a space and JSON.
const NOTE_TAG: &str = "masond-note-";
const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Note {
    /// A daemon started to record. Each run of one is a section of the file.
    Start(Box<Recorder>),
    /// A round ended.
    End {
        round: String,
        /// The reason that the daemon had, and the frames don't show, for leaving the round.
        abort: Option<Reason>,
        /// The frames don't show quite when the node started a round, or ran a timer.
        timing_ms: Timing,
        /// Nor do they show the frames that a flood kept the node from checking.
        #[serde(default)]
        unchecked: bool,
        #[serde(flatten)]
        circumstances: Box<Circumstances>,
    },
}

/// The node that recorded, and those of its settings that shape a verdict.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Recorder {
    #[serde(rename = "self")]
    me: String,
    role: Role,
    policy: Policy,
    when_stale: WhenStale,
    valid_for_s: u32,
    protocol: Settings,
    thresholds: Thresholds,
    #[serde(default)]
    trust: Vec<Id>,
    #[serde(default)]
    demand: Demand,
}

impl Recorder {
    fn new(me: String, config: &Config) -> Self {
        let Config {
            role,
            policy,
            when_stale,
            valid_for_s,
            protocol,
            thresholds,
            trust,
            demand,
            ..
        } = config.clone();
        Self { me, role, policy, when_stale, valid_for_s, protocol, thresholds, trust, demand }
    }

    fn config(self) -> Config {
        let Self {
            role, policy, when_stale, valid_for_s, protocol, thresholds, trust, demand, ..
        } = self;
        let rest = Config { trust, demand, ..Config::default() };
        Config { role, policy, when_stale, valid_for_s, protocol, thresholds, ..rest }
    }
}

impl Note {
    fn to_comment(&self) -> String {
        format!("{NOTE_TAG}{VERSION} {}", serde_json::json!(self))
    }

    /// `None` for someone else's comment.
    fn from_comment(comment: &[u8]) -> Option<Result<Self, String>> {
        let note = comment.strip_prefix(NOTE_TAG.as_bytes())?;
        Some(match note.strip_prefix(format!("{VERSION} ").as_bytes()) {
            Some(json) => {
                serde_json::from_slice(json).map_err(|e| format!("a note is damaged: {e}"))
            }
            None => Err("a later version of masond recorded it".to_owned()),
        })
    }
}
