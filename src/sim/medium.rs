//! The shared air: carrier sense, backoff, airtime and collisions, as 802.11 has them for broadcast.
//!
//! There is no capture effect, so any overlap that a receiver senses destroys both frames.

use std::collections::VecDeque;
use std::time::Duration;

use rand::Rng;

use crate::protocol::{Payload, Time};

/// The 802.11 header, LLC/SNAP, our length and the FCS.
const FRAMING_BYTES: usize = 24 + 8 + 2 + 4;

/// A bit rate, which also sets the preamble and the contention timing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Rate {
    /// 802.11b, which an adapter that ignores the requested rate falls back to.
    #[value(name = "1")]
    OneMegabit,
    /// The slowest OFDM rate.
    #[default]
    #[value(name = "6")]
    SixMegabits,
}

impl Rate {
    /// How long a message of this length is on the air.
    pub fn airtime(self, bytes: usize) -> Duration {
        let bits = (bytes + FRAMING_BYTES) as u64 * 8;
        Duration::from_micros(match self {
            Self::OneMegabit => 192 + bits,
            Self::SixMegabits => 20 + (16 + bits + 6).div_ceil(24) * 4,
        })
    }

    /// The rate as an adapter reports it, in units of 500 kb/s.
    pub(super) fn code(self) -> u8 {
        if self == Self::OneMegabit { 2 } else { 12 }
    }

    fn slot(self) -> Duration {
        Duration::from_micros(if self == Self::OneMegabit { 20 } else { 9 })
    }

    /// DIFS and a random backoff. Broadcast is never retried, so the window never grows.
    fn contention(self, rng: &mut impl Rng) -> Duration {
        let (difs, window) = if self == Self::OneMegabit { (50, 32) } else { (34, 16) };
        Duration::from_micros(difs) + self.slot() * rng.random_range(0..window)
    }
}

/// What has been sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub frames: u64,
    /// Whole 802.11 frames.
    pub bytes: u64,
    pub airtime: Duration,
}

impl Traffic {
    pub fn count(&mut self, rate: Rate, message: &[u8]) {
        self.frames += 1;
        self.bytes += (message.len() + FRAMING_BYTES) as u64;
        self.airtime += rate.airtime(message.len());
    }
}

/// A frame that has been on the air.
pub struct Transmission {
    pub station: usize,
    pub frame: Payload,
    /// The radios that sent during any part of it.
    pub overlapping: Vec<usize>,
}

#[derive(Default)]
struct Radio {
    queue: VecDeque<(usize, Payload)>,
    sending: Option<Transmission>,
    /// When the last frame that this radio senses ends.
    busy_until: Time,
    /// When the first frame that it sensed since it began to contend started.
    disturbed: Option<Time>,
}

pub struct Medium {
    rate: Rate,
    radios: Vec<Radio>,
    /// Whether the second radio senses the first.
    senses: Vec<Vec<bool>>,
}

impl Medium {
    pub fn new(rate: Rate, senses: Vec<Vec<bool>>) -> Self {
        Self { rate, radios: senses.iter().map(|_| Radio::default()).collect(), senses }
    }

    /// Queues a frame. If that wakes the radio, gives the time to call [`Medium::step`].
    pub fn queue(
        &mut self,
        now: Time,
        radio: usize,
        station: usize,
        frame: Payload,
        rng: &mut impl Rng,
    ) -> Option<Time> {
        let state = &mut self.radios[radio];
        state.queue.push_back((station, frame));
        (state.queue.len() == 1 && state.sending.is_none()).then(|| self.contend(now, radio, rng))
    }

    fn contend(&mut self, now: Time, radio: usize, rng: &mut impl Rng) -> Time {
        self.radios[radio].disturbed = None;
        self.radios[radio].busy_until.max(now) + self.rate.contention(rng)
    }

    /// Moves a radio on. Gives the frame that it has just finished, and when to call again.
    pub fn step(
        &mut self,
        now: Time,
        radio: usize,
        rng: &mut impl Rng,
    ) -> (Option<Transmission>, Option<Time>) {
        let state = &mut self.radios[radio];
        let finished = state.sending.take();
        // A frame that began within the last slot is too new to be sensed.
        let must_wait = finished.is_some()
            || state.disturbed.is_some_and(|start| start + self.rate.slot() <= now);
        if must_wait {
            let next = (!state.queue.is_empty()).then(|| self.contend(now, radio, rng));
            return (finished, next);
        }
        let Some((station, frame)) = state.queue.pop_front() else { return (None, None) };
        let (end, mut overlapping) = (now + self.rate.airtime(frame.len()), Vec::new());
        for (other, state) in self.radios.iter_mut().enumerate() {
            if let Some(theirs) = &mut state.sending {
                theirs.overlapping.push(radio);
                overlapping.push(other);
            }
            if self.senses[radio][other] {
                state.busy_until = state.busy_until.max(end);
                state.disturbed.get_or_insert(now);
            }
        }
        self.radios[radio].sending = Some(Transmission { station, frame, overlapping });
        (None, Some(end))
    }

    /// Whether a frame from `sender` gets to `receiver` undamaged by the others on the air.
    pub fn reaches(&self, sender: usize, overlapping: &[usize], receiver: usize) -> bool {
        let drowned =
            overlapping.iter().any(|&other| other == receiver || self.senses[other][receiver]);
        self.senses[sender][receiver] && !drowned
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn airtime_follows_the_standard() {
        assert_eq!(Rate::OneMegabit.airtime(1250 - FRAMING_BYTES), Duration::from_micros(10_192));
        assert_eq!(Rate::SixMegabits.airtime(100 - FRAMING_BYTES), Duration::from_micros(160));
    }

    #[test]
    fn hidden_radios_collide_and_others_defer() {
        for hidden in [false, true] {
            let mut senses = vec![vec![true; 3]; 3];
            (senses[0][1], senses[1][0]) = (!hidden, !hidden);
            let (mut medium, rng) = (
                Medium::new(Rate::SixMegabits, senses),
                &mut rand_chacha::ChaCha8Rng::seed_from_u64(1),
            );
            let frame = Payload::from([0; 1000]);
            let start = medium.queue(Time::ZERO, 0, 0, frame.clone(), rng).unwrap();
            let end = medium.step(start, 0, rng).1.unwrap();
            let second = medium.queue(start, 1, 1, frame, rng).unwrap();
            assert_eq!(second < end, hidden);
            if hidden {
                medium.step(second, 1, rng);
            }
            let first = medium.step(end, 0, rng).0.unwrap();
            assert_eq!(medium.reaches(0, &first.overlapping, 2), !hidden);
        }
    }
}
