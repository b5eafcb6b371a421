//! The times of day in a verdict.

use std::fmt::Write;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::classify::Verdict;

/// To the second, which is what `jq`'s `fromdate` reads. `None` outside the years 1970 to 9999.
pub fn rfc3339(time: SystemTime) -> Option<String> {
    time.duration_since(UNIX_EPOCH).ok()?;
    let mut text = String::new();
    write!(text, "{}", humantime::format_rfc3339_seconds(time)).ok().map(|()| text)
}

pub fn parse(text: &Option<String>) -> Option<SystemTime> {
    humantime::parse_rfc3339(text.as_deref()?).ok()
}

/// How long a verdict may still be relied on. `None` once it has expired, or if it doesn't say.
pub fn left(verdict: &Verdict, clock: SystemTime) -> Option<Duration> {
    parse(&verdict.expires)?.duration_since(clock).ok().filter(|left| !left.is_zero())
}
