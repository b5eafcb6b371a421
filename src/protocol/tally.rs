//! Counts how often something has happened lately.

use std::collections::VecDeque;

use super::Time;
use super::wire::FAR_WINDOW;

/// The times of the latest events, as many as a count can tell.
#[derive(Debug, Default)]
pub struct Tally(VecDeque<Time>);

impl Tally {
    pub fn add(&mut self, now: Time) {
        self.0.truncate(usize::from(u8::MAX) - 1);
        self.0.push_front(now);
    }

    /// The events in the [`FAR_WINDOW`] before `now`.
    pub fn count(&self, now: Time) -> u8 {
        self.0.iter().take_while(|&&at| at + FAR_WINDOW >= now).count() as u8
    }
}
