//! Phase II as every node follows it: which turn is open, whether the initiator keeps to the order
//! and the pace, and how strong each probe was.

use std::time::Duration;

use super::Refusal;
use super::roster::{Roster, Seed};
use crate::classify::{Dbm, Reason};
use crate::protocol::chain::{Checkpoint, Link, Purpose};
use crate::protocol::verifier::Verifier;
use crate::protocol::wire::{
    Digest, MAX_IDENTITIES, Parameters, Request, RoundId, Seat, Slot, Token, Turn,
};
use crate::protocol::{Dropped, Schedule, Settings, Time};

/// No slot is quicker: two frames and their gaps take longer at any 802.11 rate.
const QUICKEST_SLOT: Duration = Duration::from_micros(100);
/// Slots by which a turn may be ahead of even that pace, since timestamps are coarse.
const SLOTS_OF_GRACE: u32 = 8;

fn transmit_anchor(request: &Request) -> Checkpoint<16> {
    Checkpoint::new(
        Link::new(Purpose::Transmit, &request.nonce, &request.initiator),
        request.anchor,
    )
}

/// What to make of a turn that is called before we know the schedule. If it is the initiator's,
/// the probes are going by unmeasured, and could be played to us later at any power.
pub(super) fn premature(
    now: Time,
    request: &Request,
    turn: Turn,
    token: Token,
    verifier: &mut Verifier,
) -> Refusal {
    let position = request.parameters.position(turn.slot.0, turn.attempt);
    if turn.slot.0 >= MAX_IDENTITIES * u16::from(request.parameters.probes) {
        return Dropped::Unexpected.into();
    }
    match verifier
        .allow_walk(now, position)
        .map(|()| transmit_anchor(request).advanced(position, token))
    {
        Ok(Some(_)) => Reason::BadSchedule.into(),
        Ok(None) => Dropped::NotAuthentic.into(),
        Err(dropped) => dropped.into(),
    }
}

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

        Self {
            seed: seed.value,
            schedule: Schedule::new(&seed.value, &seed.seats, request.parameters.probes),
            parameters: request.parameters,
            pace_slack: Duration::from_millis(settings.pace_slack_ms.into()),
            louder_copy_db: settings.louder_copy_db,
            transmits: transmit_anchor(request),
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

    /// Whether this identity answered fewer than half of its slots.
    pub fn mostly_missed(&self, seat: Seat) -> bool {
        let slots = &self.heard[self.cell(seat, 0)..][..self.parameters.probes.into()];
        2 * slots.iter().flatten().count() < slots.len()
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
        let (seat, probe) = self.schedule.get(turn.slot).ok_or(Dropped::Unexpected)?;
        let (cell, position) =
            (self.cell(seat, probe), self.parameters.position(probe, turn.attempt));
        let proofs = self.proofs[seat.index()];
        let prove = || proofs.advanced(position, proof).ok_or(Dropped::NotAuthentic);
        // However late it comes: those who missed the first copy may not know that it is late.
        if self.voids(cell, rssi) {
            self.heard[cell] = prove().map(|_| Some(None))?;
            return Ok(());
        }
        let (checked, proved) = (self.authenticate(now, turn, token, verifier)?, prove()?);
        if self.open != Some(turn) {
            // We missed the TRANSMIT. The pace still limits how late this answer can be.
            self.open(now, turn, checked)?;
        } else if self.heard[cell].is_some() {
            return Err(Dropped::Duplicate.into());
        } else if now > self.opened + self.parameters.deadline() {
            return Err(Dropped::Late.into());
        }
        self.proofs[seat.index()] = proved;
        self.heard[cell].get_or_insert(rssi);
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
