//! The commitments that a node overhears, and whether they were made before any report was known.
//!
//! A node takes only reports on the closed list. That is worth nothing if the initiator first showed
//! the others a list, let them reveal, and then closed a second list for us. Our neighbours' reveals
//! give that away. So if a listed report was heard before the first piece of our list, only the
//! commitments that we had overheard by then count.

use std::collections::BTreeMap;

use crate::protocol::wire::{Digest, Seat};
use crate::protocol::{Dropped, Payload, Time};

/// Early pieces remembered. Any more are taken to be authentic.
const MAX_EARLY_PIECES: usize = 4096;

#[derive(Debug, Default)]
pub struct Commits {
    /// The COMMITs heard before their list closed, and when.
    heard: BTreeMap<Seat, (Payload, Time)>,
    /// For each seat, the first COMMIT that there was no budget to check. The list may vouch for it.
    unchecked: BTreeMap<Seat, (Payload, Time)>,
    /// The commitment that each piece heard before the list would open, and when it was heard.
    early: BTreeMap<Digest, Time>,
    overflowed: Option<Time>,
}

impl Commits {
    pub fn add(&mut self, now: Time, seat: Seat, frame: &Payload) {
        self.heard.insert(seat, (frame.clone(), now));
    }

    pub fn add_unchecked(&mut self, now: Time, seat: Seat, frame: &Payload) -> Result<(), Dropped> {
        if self.unchecked.contains_key(&seat) {
            return Err(Dropped::RateLimited);
        }
        self.unchecked.insert(seat, (frame.clone(), now));
        Ok(())
    }

    /// The seats that may have sent a COMMIT which we did not check.
    pub fn unchecked(&self) -> impl Iterator<Item = Seat> {
        self.unchecked.keys().copied().filter(|seat| !self.heard.contains_key(seat))
    }

    pub fn get(&self, seat: Seat) -> Option<&Payload> {
        self.heard.get(&seat).map(|(frame, _)| frame)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Seat, &Payload)> {
        self.heard.iter().map(|(seat, (frame, _))| (*seat, frame))
    }

    /// Notes a piece of a report that came before the list.
    pub fn hear_early(&mut self, now: Time, commitment: Digest) -> Result<(), Dropped> {
        if self.overflowed.is_some() || self.early.contains_key(&commitment) {
            return Err(Dropped::Duplicate);
        }
        if self.early.len() == MAX_EARLY_PIECES {
            self.overflowed = Some(now);
        }
        self.early.insert(commitment, now);
        Ok(())
    }

    /// When the first of these commitments was opened, if that was before the list.
    pub fn first_reveal<'a>(&self, listed: impl Iterator<Item = &'a Digest>) -> Option<Time> {
        listed.filter_map(|piece| self.early.get(piece).copied()).chain(self.overflowed).min()
    }

    /// Whether a COMMIT on the list counts. One that differs from the one overheard never does.
    pub fn counts(&self, seat: Seat, listed: &[u8], first_reveal: Option<Time>) -> bool {
        let vouched = self.unchecked.get(&seat).filter(|(frame, _)| **frame == *listed);
        match vouched.or(self.heard.get(&seat)) {
            Some((frame, at)) => **frame == *listed && first_reveal.is_none_or(|first| *at < first),
            None => first_reveal.is_none(),
        }
    }
}
