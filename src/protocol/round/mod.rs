//! One round as a node follows and checks it. Nothing here sends.
//!
//! A participant, an initiator, a listener and a replay all hold the same [`Round`], and it sees a
//! node's own frames as it sees any other. So the verdict depends only on the frames accepted and
//! their times, and the initiator is held to the rules that everyone else checks.

mod closing;
pub(super) mod list;
mod outcome;
mod probes;
pub(super) mod reports;
mod roster;
#[cfg(test)]
mod vectors;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use self::list::Assembly;
use self::probes::Probes;
use self::reports::{Reports, Shape};
use self::roster::Roster;
use super::verifier::Verifier;
use super::wire::{
    Bits, Body, Call, Called, Digest, Ending, Hello, List, Request, RoundId, Seat, Stage,
};
use super::{Dropped, Id, Payload, Settings, Time};
use crate::classify::{Dbm, Reason};

/// The fewest identities that give everyone a signalprint of four receivers.
pub const MIN_IDENTITIES: usize = 4;

/// The node that follows a round.
#[derive(Clone, Copy, Debug)]
pub enum Viewpoint {
    /// It asks to join, so the round must include it.
    Member(Id),
    Listener(Option<Id>),
}

/// What is wrong with a frame.
enum Refusal {
    /// It is ignored.
    Drop(Dropped),
    /// It is authentic, and shows that the round can't be trusted.
    Abort(Reason),
}

impl From<Dropped> for Refusal {
    fn from(dropped: Dropped) -> Self {
        Self::Drop(dropped)
    }
}

impl From<Reason> for Refusal {
    fn from(reason: Reason) -> Self {
        Self::Abort(reason)
    }
}

#[derive(Debug)]
pub struct Round {
    pub id: RoundId,
    pub request: Request,
    /// The HELLO-Is heard before the roster closed.
    pub hellos: BTreeMap<Id, Payload>,
    pub roster: Option<Roster>,
    /// The OPENs heard in the latest draw.
    pub openings: BTreeMap<Seat, Payload>,
    pub probes: Option<Probes>,
    /// The COMMITs heard before their list closed.
    pub commits: BTreeMap<Seat, Payload>,
    pub reports: Option<Reports>,

    viewpoint: Viewpoint,
    settings: Settings,
    lists: [Assembly; 3],
    /// The highest sequence number of an ACK or CALL.
    sequence: u32,
    /// The latest draw, and whose values it was said to take before we opened ours.
    draw: Option<(u8, Bits)>,
    /// If we lead: for each identity, how many of its OPEN and COMMIT had to be relayed to us.
    relayed: BTreeMap<Seat, usize>,
    /// Nodes off the roster that said so.
    absent: BTreeSet<Id>,
    /// A reason to withhold our verdict that is no reason to spoil the others' by leaving.
    doubt: Option<Reason>,

    started: Time,
    probes_started: Option<Time>,
    probes_ended: Option<Time>,
    /// The last sign of the initiator that no one else could have replayed.
    last_sign: Time,
    /// When the step that we are waiting for must have come, whatever the initiator sends.
    step_due: Time,
    /// When the round ended, and why if it broke off.
    ended: Option<(Time, Option<Reason>)>,
}

impl Round {
    pub fn new(now: Time, request: Request, viewpoint: Viewpoint, settings: &Settings) -> Self {
        let weak = !settings.accepts(request.parameters);
        Self {
            id: request.round(),
            request,
            hellos: BTreeMap::new(),
            roster: None,
            openings: BTreeMap::new(),
            probes: None,
            commits: BTreeMap::new(),
            reports: None,
            viewpoint,
            settings: settings.clone(),
            lists: Default::default(),
            sequence: 0,
            draw: None,
            relayed: BTreeMap::new(),
            absent: BTreeSet::new(),
            doubt: None,
            started: now,
            probes_started: None,
            probes_ended: None,
            last_sign: now,
            step_due: now + settings.join_timeout() + settings.stall_timeout(),
            ended: weak.then_some((now, Some(Reason::WeakParameters))),
        }
    }

    pub fn list(&self, list: List) -> &Assembly {
        &self.lists[list as usize]
    }

    /// Whether identities may still join, and another round may still take this one's place.
    pub fn is_gathering(&self) -> bool {
        !self.lists.iter().any(Assembly::has_begun) && self.ended.is_none()
    }

    /// The latest draw that has been called.
    pub fn draw(&self) -> Option<u8> {
        self.draw.as_ref().map(|(draw, _)| *draw)
    }

    fn is_ours(&self) -> bool {
        matches!(self.viewpoint, Viewpoint::Member(me) if me == self.request.initiator)
    }

    pub fn has_ended(&self) -> bool {
        self.ended.is_some()
    }

    /// Whether no more probes count.
    pub fn is_measured(&self) -> bool {
        self.probes_ended.is_some()
    }

    /// Our seat, if we are a member and the roster has closed.
    pub fn seat(&self) -> Option<Seat> {
        let Viewpoint::Member(me) = self.viewpoint else { return None };
        self.roster.as_ref()?.seat_of(&me)
    }

    pub fn shape(&self) -> Option<Shape> {
        let seats = self.roster.as_ref()?.members().len();
        Some(Shape { values: seats * usize::from(self.request.parameters.probes) })
    }

    pub fn abort(&mut self, now: Time, reason: Reason) {
        self.ended.get_or_insert((now, Some(reason)));
    }

    /// When the round is given up, unless it moves on.
    pub fn timeout(&self) -> Time {
        self.step_due.min(self.last_sign + self.settings.stall_timeout())
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let due = self.timeout();
        if now >= due {
            let endless = self.is_gathering() && due == self.step_due;
            self.end(due, if endless { Reason::NoIdle } else { Reason::InitiatorLost });
        }
    }

    /// Once the commitments have closed, the reports in hand decide; before that, `reason` does.
    fn end(&mut self, now: Time, reason: Reason) {
        self.ended.get_or_insert((now, self.reports.is_none().then_some(reason)));
    }

    /// Takes a message of this round. One that is dropped changes nothing.
    pub fn handle(
        &mut self,
        now: Time,
        body: &Body<'_>,
        frame: &Payload,
        rssi: Option<Dbm>,
        verifier: &mut Verifier,
    ) -> Result<(), Dropped> {
        match self.accept(now, body, frame, rssi, verifier) {
            Ok(()) => {}
            Err(Refusal::Abort(reason)) => self.abort(now, reason),
            Err(Refusal::Drop(dropped)) => return Err(dropped),
        }
        Ok(())
    }

    fn accept(
        &mut self,
        now: Time,
        body: &Body<'_>,
        frame: &Payload,
        rssi: Option<Dbm>,
        verifier: &mut Verifier,
    ) -> Result<(), Refusal> {
        let initiator = self.request.initiator;
        match body {
            Body::Hello(hello) => self.hello(now, hello, frame, verifier)?,
            Body::Ack { sequence, .. } => self.sequenced(now, *sequence, frame, verifier)?,
            Body::List(piece) => {
                if self.list(piece.list).holds(piece, frame) {
                    return Err(Dropped::Duplicate.into());
                }
                verifier.check(now, &initiator, frame)?;
                self.list_piece(now, piece, frame, &verifier.memo)?;
            }
            Body::Call(call) => {
                self.sequenced(now, call.sequence, frame, verifier)?;
                self.call(now, call)?;
            }
            Body::Open { seat, draw, value } => self.opening(*seat, *draw, *value, frame)?,
            Body::Need { seat, .. } => verifier.check(now, &self.author(*seat)?, frame)?,
            Body::Transmit { turn, token } | Body::Probe { turn, token, .. }
                if self.probes.is_none() =>
            {
                return Err(probes::premature(now, &self.request, *turn, *token, verifier));
            }
            Body::Transmit { turn, token } => {
                self.running_probes()?.transmit(now, *turn, *token, verifier)?;
                self.probes_went_on(now);
            }
            Body::Probe { turn, token, proof } => {
                self.running_probes()?.probe(now, *turn, [*token, *proof], rssi, verifier)?;
                self.probes_went_on(now);
            }
            Body::Commit { seat, seed, pieces } => {
                self.expect_commit(*seat, seed, pieces.len())?;
                verifier.check(now, &self.author(*seat)?, frame)?;
                self.commits.insert(*seat, frame.clone());
            }
            Body::Report(piece) => {
                let author = self.author(piece.seat)?;
                self.reports.as_mut().ok_or(Dropped::Unexpected)?.add(&author, piece, frame)?;
                self.last_sign = self.last_sign.max(now);
            }
            Body::End(ending) => {
                verifier.check(now, &initiator, frame)?;
                self.end(now, ending.reason());
            }
            Body::Absent { id } => {
                self.expect_absent(id)?;
                verifier.check(now, id, frame)?;
                self.absent.insert(*id);
            }
            Body::Request(_) => return Err(Dropped::Duplicate.into()),
            Body::Ping { .. } | Body::Pong { .. } => return Err(Dropped::Unexpected.into()),
        }
        Ok(())
    }

    fn author(&self, seat: Seat) -> Result<Id, Dropped> {
        self.roster
            .as_ref()
            .and_then(|roster| roster.get(seat))
            .map(|member| member.id)
            .ok_or(Dropped::Unexpected)
    }

    fn hello(
        &mut self,
        now: Time,
        hello: &Hello,
        frame: &Payload,
        verifier: &mut Verifier,
    ) -> Result<(), Refusal> {
        if self.hellos.contains_key(&hello.id) {
            return Err(Dropped::Duplicate.into());
        }
        if !self.is_gathering() {
            return Err(Dropped::Unexpected.into());
        }
        verifier.check(now, &hello.id, frame)?;
        if self.hellos.len() >= self.settings.max_identities.into() {
            return Err(Reason::TooManyIdentities.into());
        }
        self.hellos.insert(hello.id, frame.clone());
        Ok(())
    }

    fn sequenced(
        &mut self,
        now: Time,
        sequence: u32,
        frame: &Payload,
        verifier: &mut Verifier,
    ) -> Result<(), Dropped> {
        if sequence <= self.sequence {
            return Err(Dropped::Duplicate);
        }
        verifier.check(now, &self.request.initiator, frame)?;
        self.sequence = sequence;
        self.last_sign = self.last_sign.max(now);
        Ok(())
    }

    fn call(&mut self, now: Time, call: &Call) -> Result<(), Reason> {
        // From another initiator this could be a lie, to excuse never calling those identities.
        if self.is_ours() && matches!(call.stage, Stage::Open { draw: 1, .. } | Stage::Commit) {
            for called in
                call.called.iter().filter(|called| called.unanswered == Called::RELAY_AFTER)
            {
                *self.relayed.entry(called.seat).or_default() += 1;
            }
        }
        match &call.stage {
            Stage::Open { .. } if self.probes.is_some() => {}
            Stage::Open { draw, among } => match &self.draw {
                Some((latest, said)) if draw < latest || (draw == latest && among != said) => {
                    return Err(Reason::Equivocation);
                }
                Some((latest, _)) if draw == latest => {}
                _ => {
                    self.draw = Some((*draw, among.clone()));
                    self.openings.clear();
                    self.stepped(now);
                }
            },
            Stage::Commit | Stage::Reveal | Stage::Settle => self.end_probes(now)?,
            Stage::Pace | Stage::Ready => {}
        }
        Ok(())
    }

    fn opening(
        &mut self,
        seat: Seat,
        draw: u8,
        value: Digest,
        frame: &Payload,
    ) -> Result<(), Dropped> {
        let current = self
            .draw
            .as_ref()
            .is_some_and(|(latest, among)| draw == *latest && among.contains(seat.index()));
        let roster = self
            .roster
            .as_ref()
            .filter(|_| current && self.probes.is_none())
            .ok_or(Dropped::Unexpected)?;
        if self.openings.contains_key(&seat) {
            return Err(Dropped::Duplicate);
        }
        if !roster.opens(seat, draw, value) {
            return Err(Dropped::NotAuthentic);
        }
        self.openings.insert(seat, frame.clone());
        Ok(())
    }

    fn running_probes(&mut self) -> Result<&mut Probes, Dropped> {
        match self.probes_ended {
            None => self.probes.as_mut().ok_or(Dropped::Unexpected),
            Some(_) => Err(Dropped::Late),
        }
    }

    fn probes_went_on(&mut self, now: Time) {
        self.probes_started.get_or_insert(now);
        self.stepped(now);
    }

    fn end_probes(&mut self, now: Time) -> Result<(), Reason> {
        if self.probes_ended.is_none() {
            // Without the schedule we measured nothing, and it is too late to ask for it.
            let probes = self.probes.as_ref().ok_or(Reason::InitiatorLost)?;
            // By leaving we count as missing at every node, whoever claims to have heard us.
            if self.seat().is_some_and(|seat| probes.mostly_missed(seat)) {
                return Err(Reason::BadSchedule);
            }
            if probes.lacked_rssi(self.seat()) {
                self.doubt.get_or_insert(Reason::RssiAbsent);
            }
            self.probes_ended = Some(now);
            self.stepped(now);
        }
        Ok(())
    }

    fn expect_commit(&self, seat: Seat, seed: &Digest, pieces: usize) -> Result<(), Dropped> {
        if self.commits.contains_key(&seat) {
            return Err(Dropped::Duplicate);
        }
        let scheduled = self
            .probes
            .as_ref()
            .is_some_and(|p| p.seed == *seed && p.schedule.order().contains(&seat));
        let fits = self.shape().is_some_and(|shape| shape.pieces() == pieces);
        (scheduled && fits && !self.list(List::Commitments).has_begun())
            .then_some(())
            .ok_or(Dropped::Unexpected)
    }

    fn expect_absent(&self, id: &Id) -> Result<(), Dropped> {
        // One more than the limit already withholds the verdict.
        if self.absent.contains(id)
            || self.absent.len() > self.settings.max_missing_neighbours.into()
        {
            return Err(Dropped::Duplicate);
        }
        let off_the_roster =
            self.roster.as_ref().is_some_and(|roster| roster.seat_of(id).is_none());
        off_the_roster.then_some(()).ok_or(Dropped::Unexpected)
    }

    /// The round has moved on. The next step may take as long as every report would at 1 Mb/s,
    /// sent several times over.
    fn stepped(&mut self, now: Time) {
        let seats = self.roster.as_ref().map_or(0, |roster| roster.members().len() as u32);
        self.last_sign = self.last_sign.max(now);
        self.step_due =
            self.last_sign + self.settings.stall_timeout() * 8 + Duration::from_millis(750) * seats;
    }
}

impl Ending {
    /// What it means to a node that is still without the commitments.
    fn reason(self) -> Reason {
        match self {
            Self::NoIdle => Reason::NoIdle,
            Self::TooManyIdentities => Reason::TooManyIdentities,
            Self::TooFewIdentities => Reason::TooFewNeighbours,
            Self::NoSeed => Reason::BadSeed,
            Self::Complete | Self::Abandoned => Reason::InitiatorLost,
        }
    }
}
