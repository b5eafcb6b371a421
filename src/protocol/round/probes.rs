//! Phase II as every node follows it: which turn is open, whether the initiator keeps to the order
//! and the pace, and how strong each probe was.

use std::time::Duration;

use super::Refusal;
use super::roster::{Roster, Seed};
use crate::classify::{Dbm, Reason};
use crate::protocol::chain::{Checkpoint, Link, Purpose};
use crate::protocol::verifier::Verifier;
use crate::protocol::wire::{Digest, Parameters, Request, RoundId, Seat, Slot, Token, Turn};
use crate::protocol::{Dropped, Schedule, Settings, Time};

/// No slot is quicker: two frames and their gaps take longer at any 802.11 rate.
const QUICKEST_SLOT: Duration = Duration::from_micros(100);
/// Slots by which a turn may be ahead of even that pace, since timestamps are coarse.
const SLOTS_OF_GRACE: u32 = 8;

#[derive(Debug)]
pub struct Probes {
    pub seed: Digest,
    pub schedule: Schedule,
    parameters: Parameters,
    pace_slack: Duration,
    louder_copy_db: u8,
    transmits: Checkpoint<16>,
    proofs: Vec<Checkpoint<16>>,
    /// The latest turn, which closes all before it.
    open: Option<Turn>,
    /// When that turn was first seen, or else when the schedule became known.
    opened: Time,
    /// How far the initiator is behind the slowest pace allowed.
    lag: Duration,
    /// By seat and then probe: whether it was heard, and if so, how strongly.
    heard: Vec<Option<Option<Dbm>>>,
}

impl Probes {
    pub fn new(
        now: Time,
        round: RoundId,
        request: &Request,
        roster: &Roster,
        seed: &Seed,
        settings: &Settings,
    ) -> Self {
        let proofs = roster.members().iter().map(|member| {
            Checkpoint::new(Link::new(Purpose::Probe, &round.0, &member.id), member.probe_anchor)
        });
        let transmit_link = Link::new(Purpose::Transmit, &request.nonce, &request.initiator);
        Self {
            seed: seed.value,
            schedule: Schedule::new(&seed.value, &seed.seats, request.parameters.probes),
            parameters: request.parameters,
            pace_slack: Duration::from_millis(settings.pace_slack_ms.into()),
            louder_copy_db: settings.louder_copy_db,
            transmits: Checkpoint::new(transmit_link, request.anchor),
            proofs: proofs.collect(),
            open: None,
            opened: now,
            lag: Duration::ZERO,
            heard: vec![None; roster.members().len() * usize::from(request.parameters.probes)],
        }
    }

    pub fn open_turn(&self) -> Option<Turn> {
        self.open
    }

    /// Whether another slot may be called at any moment.
    pub fn are_running(&self, now: Time) -> bool {
        let more = |turn: Turn| usize::from(turn.slot.0) + 1 < self.schedule.order().len();
        self.open.is_some_and(more) && now < self.opened + self.parameters.deadline() * 2
    }

    pub fn is_answered(&self, slot: Slot) -> bool {
        self.schedule
            .get(slot)
            .is_some_and(|(seat, probe)| self.heard[self.cell(seat, probe)].is_some())
    }

    /// What was heard, by seat and then probe.
    pub fn measured(&self) -> impl Iterator<Item = Option<Dbm>> {
        self.heard.iter().map(|heard| heard.flatten())
    }

    /// Whether others' probes arrived, and none of them with a signal strength.
    pub fn lacked_rssi(&self, own: Option<Seat>) -> bool {
        let by_seat = self.heard.chunks(self.parameters.probes.into()).enumerate();
        let mut others = by_seat.filter(|(seat, _)| Some(*seat) != own.map(Seat::index));
        others.any(|(_, heard)| heard.contains(&Some(None)))
            && self.measured().all(|rssi| rssi.is_none())
    }

    pub(super) fn transmit(
        &mut self,
        now: Time,
        turn: Turn,
        token: Token,
        verifier: &mut Verifier,
    ) -> Result<(), Refusal> {
        if self.open == Some(turn) {
            return Err(Dropped::Duplicate.into());
        }
        let checked = self.authenticate(now, turn, token, verifier)?;
        Ok(self.open(now, turn, checked)?)
    }

    pub(super) fn probe(
        &mut self,
        now: Time,
        turn: Turn,
        [token, proof]: [Token; 2],
        rssi: Option<Dbm>,
        verifier: &mut Verifier,
    ) -> Result<(), Refusal> {
        let checked = self.authenticate(now, turn, token, verifier)?;
        let (seat, probe) = self.schedule.get(turn.slot).ok_or(Dropped::Unexpected)?;
        let position = self.parameters.position(probe, turn.attempt);
        let proved =
            self.proofs[seat.index()].advanced(position, proof).ok_or(Dropped::NotAuthentic)?;
        let cell = self.cell(seat, probe);
        if self.open != Some(turn) {
            // We missed the TRANSMIT. The pace still limits how late this answer can be.
            self.open(now, turn, checked)?;
        } else if self.heard[cell].is_some() && !self.voids(cell, rssi) {
            return Err(Dropped::Duplicate.into());
        } else if now > self.opened + self.parameters.deadline() {
            return Err(Dropped::Late.into());
        }
        self.proofs[seat.index()] = proved;
        self.heard[cell] =
            if self.voids(cell, rssi) { Some(None) } else { self.heard[cell].or(Some(rssi)) };
        Ok(())
    }

    /// A probe sent quietly and then loudly has a different first copy for near and far observers,
    /// which forges a signalprint. Those who hear both can refuse to vouch for either.
    fn voids(&self, cell: usize, copy: Option<Dbm>) -> bool {
        let excess =
            self.heard[cell].flatten().zip(copy).map(|(first, copy)| copy.get() - first.get());
        self.louder_copy_db > 0 && excess.is_some_and(|excess| excess >= self.louder_copy_db.into())
    }

    fn cell(&self, seat: Seat, probe: u16) -> usize {
        seat.index() * usize::from(self.parameters.probes) + usize::from(probe)
    }

    fn authenticate(
        &self,
        now: Time,
        turn: Turn,
        token: Token,
        verifier: &mut Verifier,
    ) -> Result<Checkpoint<16>, Dropped> {
        if turn.attempt >= self.parameters.attempts || self.schedule.get(turn.slot).is_none() {
            return Err(Dropped::Unexpected);
        }
        let position = self.parameters.position(turn.slot.0, turn.attempt);
        let links = position.checked_sub(self.transmits.position()).ok_or(Dropped::Late)?;
        verifier.allow_walk(now, links)?;
        self.transmits.advanced(position, token).ok_or(Dropped::NotAuthentic)
    }

    /// Moves on to a turn that the initiator is known to have called.
    fn open(&mut self, now: Time, turn: Turn, checked: Checkpoint<16>) -> Result<(), Reason> {
        let elapsed = now.saturating_sub(self.opened);
        let slots = u32::from(turn.slot.0 - self.open.map_or(0, |open| open.slot.0));
        if QUICKEST_SLOT * slots.saturating_sub(SLOTS_OF_GRACE) > elapsed {
            return Err(Reason::BadSchedule);
        }
        if self.open.is_some() {
            // We can't tell a turn that was skipped from one that we missed, so each one between
            // gets its deadline, and what a timer may overshoot by.
            let turn_takes = self.parameters.deadline() * 9 / 8 + Duration::from_millis(1);
            let turns = checked.position() - self.transmits.position();
            self.lag = (self.lag + elapsed).saturating_sub(turn_takes * turns);
            if self.lag > self.pace_slack {
                return Err(Reason::SlowPace);
            }
        }
        (self.open, self.opened, self.transmits) = (Some(turn), now.max(self.opened), checked);
        Ok(())
    }
}
