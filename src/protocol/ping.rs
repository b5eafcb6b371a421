//! The asking side of `masond doctor`'s peer test. Any idle node that may transmit answers, 100
//! times in a burst and then 5 times a second.

use std::collections::BTreeSet;
use std::time::Duration;

use ed25519_dalek::SigningKey;

use super::verifier::Memo;
use super::wire::{Body, Message, RoundId, hash};
use super::{Dropped, Id, Label, Payload, Time};

/// Answers remembered, so that a flood of invented peers can't grow memory.
const MAX_ECHOES: usize = 20_000;

/// A peer's answer to one PING.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Echo {
    pub peer: Id,
    pub label: Label,
    /// Which PING it answers, from 0.
    pub sequence: u16,
    /// Includes one signature check and one signature at the peer, which a probe doesn't need.
    pub round_trip: Duration,
}

/// Sends PINGs under a throwaway key, and matches the PONGs to them.
#[derive(Debug)]
pub struct Pinger {
    key: SigningKey,
    nonce: RoundId,
    sent: Vec<Time>,
    answered: BTreeSet<(Id, u16)>,
}

impl Pinger {
    pub fn new(seed: [u8; 32]) -> Self {
        let nonce = hash("masond v1 ping nonce", &[&seed]);
        let nonce = RoundId(std::array::from_fn(|i| nonce[i]));
        Self {
            key: SigningKey::from_bytes(&seed),
            nonce,
            sent: Vec::new(),
            answered: BTreeSet::new(),
        }
    }

    /// The next PING, to be sent at `now`; none after 65,536 of them.
    pub fn ping(&mut self, now: Time) -> Option<Payload> {
        let sequence = self.sent.len().try_into().ok()?;
        self.sent.push(now);
        let id = Id(self.key.verifying_key().to_bytes());
        Some(Message { round: self.nonce, body: Body::Ping { id, sequence } }.seal(&self.key))
    }

    /// Takes a frame that arrived at `now`. Each peer's answer to each PING is given once.
    pub fn handle_frame(&mut self, now: Time, frame: &[u8]) -> Result<Echo, Dropped> {
        let message = Message::parse(frame)?;
        let Body::Pong { id: peer, sequence, label } = message.body else {
            return Err(Dropped::Unexpected);
        };
        let sent = self.sent.get(usize::from(sequence)).filter(|_| message.round == self.nonce);
        let round_trip = now.saturating_sub(*sent.ok_or(Dropped::OtherRound)?);
        if self.answered.contains(&(peer, sequence)) {
            return Err(Dropped::Duplicate);
        }
        if self.answered.len() == MAX_ECHOES {
            return Err(Dropped::RateLimited);
        }
        if !Memo::default().is_signed_by(&peer, frame) {
            return Err(Dropped::NotAuthentic);
        }
        self.answered.insert((peer, sequence));
        Ok(Echo { peer, label, sequence, round_trip })
    }
}
