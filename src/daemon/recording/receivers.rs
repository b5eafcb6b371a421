//! Tells which interfaces of another tool's capture are further antennas.
//!
//! A file has several interfaces if several adapters captured at once, and also if `mergecap`
//! joined captures that were made one after another. Only in the first case does one frame come by
//! two interfaces.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use crate::daemon::config::Radio;
use crate::radio::Frame;

/// Two adapters deliver one frame within this time.
const TOGETHER: Duration = Duration::from_millis(20);
/// The frames that are kept to compare with.
const RECENT: usize = 16;

#[derive(Default)]
pub struct Receivers {
    /// The interfaces that have repeated another's frame, in the order found.
    further: Vec<u32>,
    recent: VecDeque<(u32, SystemTime, Vec<u8>)>,
}

impl Receivers {
    /// The number of the adapter that a frame came by. `None` for more adapters than a node has.
    pub fn adapter(&mut self, interface: u32, frame: &Frame<'_>) -> Option<u8> {
        let repeats = |(other, time, payload): &(u32, SystemTime, Vec<u8>)| {
            let apart = frame.time.duration_since(*time).unwrap_or_else(|back| back.duration());
            *other != interface && apart <= TOGETHER && payload == frame.payload
        };
        if !self.further.contains(&interface) && self.recent.iter().any(repeats) {
            self.further.push(interface);
        }
        if let Some(place) = self.further.iter().position(|known| *known == interface) {
            return (place < Radio::MAX_ANTENNAS).then_some(place as u8 + 1);
        }
        self.recent.truncate(RECENT - 1);
        self.recent.push_front((interface, frame.time, frame.payload.to_vec()));
        Some(0)
    }
}
