//! Who is within our hearing, by the frames other than probes that they send during a round.

use std::collections::BTreeMap;

use crate::classify::Dbm;
use crate::protocol::verifier::{Sender, Verifier};
use crate::protocol::wire::MAX_IDENTITIES;
use crate::protocol::{Dropped, Heard, Id, Payload, Time};

/// Frames counted from one identity.
const SAMPLES: usize = 4;
/// Frames whose strengths lie within this many dB are taken to come from one radio.
const ONE_RADIO_DB: f32 = 6.0;
/// ABSENTs that wait for the end of the round because no budget was left to check them.
const MAX_WAITING: usize = 256;

#[derive(Debug, Default)]
pub struct Presence {
    samples: BTreeMap<Id, Vec<Option<Dbm>>>,
    /// Each identity's first authentic ABSENT.
    absent: BTreeMap<Id, Payload>,
    waiting: Vec<(Id, Payload, Option<Dbm>)>,
    /// Each identity's first FAR, unchecked until the round ends.
    far: BTreeMap<Id, Payload>,
    /// Whether a frame that could have shown a missing neighbour was never checked.
    pub unchecked: bool,
}

impl Presence {
    /// Counts an authentic frame. Returns false if this identity has enough of them.
    pub fn note(&mut self, id: Id, rssi: Option<Dbm>) -> bool {
        let samples = self.samples.entry(id).or_default();
        let wanted = samples.len() < SAMPLES;
        samples.extend(wanted.then_some(rssi));
        wanted
    }

    pub fn heard(&self, id: &Id) -> Heard {
        let samples = self.samples.get(id).map_or(&[][..], Vec::as_slice);
        let mut levels: Vec<Dbm> = samples.iter().flatten().copied().collect();
        levels.sort();
        let from = |first: usize| {
            let rest = &levels[first..];
            &rest[..rest.partition_point(|level| level.get() - rest[0].get() <= ONE_RADIO_DB)]
        };
        let alike = (0..levels.len()).map(from).max_by_key(|run| run.len()).unwrap_or_default();
        Heard {
            frames: alike.len() + samples.len() - levels.len(),
            rssi: alike.get(alike.len() / 2).copied(),
        }
    }

    /// Those who have said ABSENT.
    pub fn absent(&self) -> impl Iterator<Item = &Id> {
        self.absent.keys()
    }

    pub fn hear_absent(
        &mut self,
        now: Time,
        (id, frame): (Id, &Payload),
        rssi: Option<Dbm>,
        verifier: &mut Verifier,
    ) -> Result<(), Dropped> {
        if !self.absent.contains_key(&id) {
            match verifier.check(now, Sender::Outsider, &id, frame) {
                Err(Dropped::RateLimited) => return self.put_off(id, frame, rssi),
                checked => checked?,
            }
        }
        self.count_absent(id, frame, rssi)
    }

    pub fn hear_far(&mut self, id: Id, frame: &Payload) -> Result<(), Dropped> {
        if self.far.contains_key(&id) || self.far.len() == MAX_WAITING {
            return Err(Dropped::Duplicate);
        }
        self.far.insert(id, frame.clone());
        Ok(())
    }

    /// Whether this identity said that it hardly hears us. It holds after [`Presence::catch_up`].
    pub fn is_far(&self, id: &Id) -> bool {
        self.far.contains_key(id)
    }

    /// Checks the frames that had to wait.
    pub fn catch_up(&mut self, verifier: &mut Verifier) {
        self.far.retain(|id, frame| verifier.is_signed_by(id, frame));
        for (id, frame, rssi) in std::mem::take(&mut self.waiting) {
            if self.absent.contains_key(&id) || verifier.is_signed_by(&id, &frame) {
                let _ = self.count_absent(id, &frame, rssi);
            }
        }
    }

    fn put_off(&mut self, id: Id, frame: &Payload, rssi: Option<Dbm>) -> Result<(), Dropped> {
        if self.waiting.iter().filter(|(_, held, _)| held == frame).count() >= SAMPLES {
            return Err(Dropped::Duplicate);
        }
        if self.waiting.len() == MAX_WAITING {
            self.unchecked = true;
            return Err(Dropped::RateLimited);
        }
        self.waiting.push((id, frame.clone(), rssi));
        Ok(())
    }

    /// A later ABSENT is known to be authentic if it has the first one's bytes.
    fn count_absent(&mut self, id: Id, frame: &Payload, rssi: Option<Dbm>) -> Result<(), Dropped> {
        let new = !self.absent.contains_key(&id);
        if new && self.absent.len() == usize::from(MAX_IDENTITIES) {
            self.unchecked = true;
            return Err(Dropped::RateLimited);
        }
        let same = self.absent.entry(id).or_insert_with(|| frame.clone()) == frame;
        ((same && self.note(id, rssi)) || new).then_some(()).ok_or(Dropped::Duplicate)
    }
}
