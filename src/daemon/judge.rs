//! From a round's evidence to the verdict that the daemon gives, live or in a replay.

use std::fmt::Write;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::config::{Config, WhenStale};
use crate::classify::{Freshness, Options, Reason, Verdict};
use crate::judge::conclude;
use crate::protocol::Evidence;

/// What a verdict depends on besides the frames and the config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Circumstances {
    pub freshness: Freshness,
    /// When the round ended (RFC 3339).
    pub time: Option<String>,
    pub channel_mhz: Option<u16>,
}

/// Classifies a round.
pub fn verdict(evidence: &Evidence, circumstances: &Circumstances, config: &Config) -> Verdict {
    let options = Options {
        policy: config.policy,
        stale: circumstances.freshness == Freshness::Stale,
        thresholds: config.thresholds.clone(),
        ..Options::default()
    };
    let withhold = options.stale && config.when_stale == WhenStale::Withhold;
    let mut verdict = if withhold && evidence.observations.is_ok() {
        conclude(&Evidence { observations: Err(Reason::Stale), ..evidence.clone() }, &options)
    } else {
        conclude(evidence, &options)
    };
    let time = circumstances.time.as_ref().and_then(|time| humantime::parse_rfc3339(time).ok());
    verdict.time = time.and_then(rfc3339);
    verdict.expires = time.and_then(|time| rfc3339(time + config.valid_for()));
    verdict.channel_mhz = circumstances.channel_mhz;
    verdict
}

/// To the second, which is what `jq`'s `fromdate` reads. `None` outside the years 1970 to 9999.
pub fn rfc3339(time: SystemTime) -> Option<String> {
    time.duration_since(UNIX_EPOCH).ok()?;
    let mut text = String::new();
    write!(text, "{}", humantime::format_rfc3339_seconds(time)).ok().map(|()| text)
}
