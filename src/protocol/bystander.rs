//! What a node says outside any round of its own: PONG and ABSENT.

use std::collections::VecDeque;
use std::time::Duration;

use rand::Rng;

use super::bucket::Bucket;
use super::outbox::Outbox;
use super::verifier::Verifier;
use super::wire::{Body, Message, RoundId};
use super::{Credentials, Dropped, Id, Payload, Time};

const ABSENT_GAP: Duration = Duration::from_millis(40);
const ROUNDS_TRACKED: usize = 16;

#[derive(Debug)]
pub struct Bystander {
    pub outbox: Outbox,
    pongs: Bucket,
    absences: Bucket,
    /// For each round heard lately, when the next ABSENT may go. There is no limit on their
    /// number, or forged probes could use them up before the round began.
    heard: VecDeque<(RoundId, Time)>,
}

impl Bystander {
    pub fn new() -> Self {
        Self {
            outbox: Outbox::default(),
            pongs: Bucket::new(100, Duration::from_millis(200)),
            absences: Bucket::new(20, Duration::from_millis(100)),
            heard: VecDeque::new(),
        }
    }

    pub fn answer_ping(
        &mut self,
        now: Time,
        (nonce, asker, sequence): (RoundId, &Id, u16),
        frame: &Payload,
        credentials: &Credentials,
        verifier: &mut Verifier,
    ) -> Result<(), Dropped> {
        verifier.check(now, asker, frame)?;
        self.pongs.take(now, 1)?;
        let body = Body::Pong { id: credentials.id(), sequence, label: credentials.label.clone() };
        self.outbox.push(now, Message { round: nonce, body }.seal(&credentials.key));
        Ok(())
    }

    /// Tells whoever sent a probe that we are in range and not in its round. An initiator can
    /// whisper to one victim, who would otherwise take a round of Sybils for its neighbourhood.
    pub fn hear_probe(
        &mut self,
        now: Time,
        round: RoundId,
        credentials: &Credentials,
        rng: &mut impl Rng,
    ) {
        if !self.heard.iter().any(|(heard, ..)| *heard == round) {
            self.heard.truncate(ROUNDS_TRACKED - 1);
            self.heard.push_front((round, now));
        }
        if let Some((_, next)) = self.heard.iter_mut().find(|(heard, ..)| *heard == round)
            && now >= *next
            && self.absences.take(now, 1).is_ok()
        {
            *next = now + ABSENT_GAP;
            let absent = Message { round, body: Body::Absent { id: credentials.id() } }
                .seal(&credentials.key);
            self.outbox.push(now + ABSENT_GAP.mul_f32(rng.random::<f32>() / 2.0), absent);
        }
    }
}
