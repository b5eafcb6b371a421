//! The initiator's chain of TRANSMIT tokens, as far as a node has followed it.
//!
//! A token that we hear and can't place means that slots may be going by unmeasured. Their probes
//! could be played to us later, at any power. Checking a distant token takes many hashes, and junk
//! can use that budget up. So a token that goes unchecked is remembered, and if the chain later
//! turns out to pass through it, the round aborts.

use std::collections::BTreeSet;

use super::Refusal;
use crate::classify::Reason;
use crate::protocol::chain::{Checkpoint, Link, Purpose};
use crate::protocol::verifier::{SHORT_WALK, Verifier};
use crate::protocol::wire::{MAX_IDENTITIES, Parameters, Request, Token, Turn};
use crate::protocol::{Dropped, Time};

/// Unchecked tokens remembered. Sending this many fills the channel for over ten seconds.
const MAX_UNCHECKED: usize = 1 << 16;

#[derive(Debug)]
pub struct Tokens {
    parameters: Parameters,
    checked: Checkpoint<16>,
    unchecked: BTreeSet<[u8; 8]>,
}

fn fingerprint(token: &Token) -> [u8; 8] {
    std::array::from_fn(|i| token[i] ^ token[i + 8])
}

impl Tokens {
    pub fn new(request: &Request) -> Self {
        let link = Link::new(Purpose::Transmit, &request.nonce, &request.initiator);
        let checked = Checkpoint::new(link, request.anchor);
        Self { parameters: request.parameters, checked, unchecked: BTreeSet::new() }
    }

    fn position(&self, turn: Turn) -> u32 {
        self.parameters.position(turn.slot.0, turn.attempt)
    }

    /// Checks the token of a turn that is not behind the latest, and gives its place in the chain.
    pub(super) fn check(
        &mut self,
        now: Time,
        turn: Turn,
        token: Token,
        verifier: &mut Verifier,
    ) -> Result<Checkpoint<16>, Refusal> {
        let position = self.position(turn);
        let links = position.checked_sub(self.checked.position()).ok_or(Dropped::Late)?;
        if let Err(dropped) = verifier.allow_walk(now, links) {
            self.unchecked.insert(fingerprint(&token));
            let full = self.unchecked.len() > MAX_UNCHECKED;
            return Err(if full { Reason::Flooded.into() } else { dropped.into() });
        }
        let mut heard_before = false;
        let note = |passed: &Token| heard_before |= self.unchecked.contains(&fingerprint(passed));
        let checked = self.checked.walked(position, token, note).ok_or(Dropped::NotAuthentic)?;
        if heard_before { Err(Reason::Flooded.into()) } else { Ok(checked) }
    }

    /// Moves on to a place that [`Tokens::check`] gave, and returns by how many turns.
    pub fn advance(&mut self, to: Checkpoint<16>) -> u32 {
        to.position() - std::mem::replace(&mut self.checked, to).position()
    }

    /// Whether this is the token of a turn shortly before or after the latest.
    pub fn is_near(&self, turn: Turn, token: Token) -> bool {
        let position = self.position(turn);
        position.abs_diff(self.checked.position()) <= SHORT_WALK
            && self.checked.agrees(position, token)
    }

    /// What to make of a turn that is called before we know the schedule.
    pub(super) fn premature(
        &mut self,
        now: Time,
        turn: Turn,
        token: Token,
        verifier: &mut Verifier,
    ) -> Refusal {
        if turn.slot.0 >= MAX_IDENTITIES * u16::from(self.parameters.probes) {
            return Dropped::Unexpected.into();
        }
        self.check(now, turn, token, verifier).err().unwrap_or(Reason::BadSchedule.into())
    }
}
