//! Frames between the interface and the state machine, each counted and, if asked, recorded.

use std::time::Duration;

use tracing::debug;

use super::Daemon;
use crate::daemon::clock::Clock;
use crate::daemon::clock::since_boot;
use crate::daemon::port::signal;
use crate::radio::{Incoming, SendError};

/// The most frames taken in one turn, so that a flood can't keep timers and signals waiting.
const BATCH: usize = 128;
/// More frames than the kernel keeps for us.
const RING: usize = 4096;
/// How long to leave a full queue alone: about one large frame's time on the air.
const BUSY_PAUSE: Duration = Duration::from_millis(2);

impl Daemon {
    /// Gives the machine a batch of frames. Returns whether more are waiting.
    pub(super) fn receive(&mut self) -> bool {
        let counters = &mut self.report.counters;
        for _ in 0..BATCH {
            let (adapter, frame) = match self.port.receive() {
                (adapter, Incoming::Frame(frame)) => (adapter, frame),
                (0, Incoming::Dropped(reason)) => {
                    counters.dropped.add(reason, 1);
                    continue;
                }
                (_, Incoming::Dropped(_)) => continue,
                (_, Incoming::Empty) => {
                    self.clock = Clock::drained();
                    return false;
                }
            };
            let at = self.clock.arrival(frame.time);
            let taken =
                self.machine.handle_frame(at, &frame.payload.into(), signal(&frame, adapter));
            if let (Ok(()), Some(tape)) = (taken, &mut self.tape) {
                tape.push(at, adapter, frame.bytes);
            }
            // A further antenna only hears again what is counted here.
            if adapter == 0 {
                counters.frames_received += 1;
                counters.frames_without_rssi += u64::from(frame.signal.is_none());
                match taken {
                    Ok(()) => {
                        self.report.channel_mhz = frame.frequency_mhz.or(self.report.channel_mhz)
                    }
                    Err(reason) => counters.dropped.add(reason, 1),
                }
            }
        }
        true
    }

    /// Sends until the machine has no more, or the adapter has no room.
    pub(super) fn transmit(&mut self) {
        loop {
            let now = since_boot();
            if now < self.timers.send {
                break;
            }
            let Some(payload) = self.machine.poll_transmit(now) else { break };
            let sent = self.port.send(&payload);
            // Whether or not it left, the machine goes on as one that sent it.
            if let Some(tape) = &mut self.tape {
                tape.push(now, 0, &self.port.framer().sent(&payload));
            }
            let counters = &mut self.report.counters;
            match sent {
                Ok(()) => counters.frames_sent += 1,
                Err(SendError::Busy) => {
                    counters.dropped.add("send_busy", 1);
                    self.timers.send = now + BUSY_PAUSE;
                }
                Err(error) => {
                    debug!("{error}");
                    counters.dropped.add("send_failed", 1);
                    if matches!(error, SendError::Lost) {
                        self.timers.tick = now;
                    }
                }
            }
        }
        if self.tape.as_ref().is_some_and(|tape| tape.is_full()) {
            self.flush_tape();
        }
    }

    pub(super) fn discard_frames(&mut self) {
        let waiting = (0..RING).take_while(|_| !matches!(self.port.receive().1, Incoming::Empty));
        self.report.counters.dropped.add("suspended", waiting.count() as u64);
    }

    pub(super) fn count_overflow(&mut self) {
        self.report.counters.dropped.add("overflow", self.port.take_overflowed().into());
    }
}
