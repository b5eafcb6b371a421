//! Frames that wait for their moment.

use super::{Payload, Time};

/// Holds each frame once, however often it is asked for, which bounds it by the frames of a round.
#[derive(Debug, Default)]
pub struct Outbox(Vec<(Time, Payload)>);

impl Outbox {
    pub fn push(&mut self, due: Time, frame: Payload) {
        if !self.holds(&frame) {
            self.0.insert(self.0.partition_point(|(earlier, _)| *earlier <= due), (due, frame));
        }
    }

    pub fn holds(&self, frame: &Payload) -> bool {
        self.0.iter().any(|(_, held)| held == frame)
    }

    pub fn remove(&mut self, frame: &Payload) {
        self.0.retain(|(_, held)| held != frame);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn pop(&mut self, now: Time) -> Option<Payload> {
        self.due().filter(|&due| due <= now).map(|_| self.0.remove(0).1)
    }

    pub fn due(&self) -> Option<Time> {
        self.0.first().map(|(due, _)| *due)
    }
}
