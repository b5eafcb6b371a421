//! One stage: calling identities a few at a time until all have answered, and sending again
//! whatever they lack.
//!
//! Nothing tells us when a frame has left the adapter, or at what rate. So every wait allows for
//! 1 Mb/s, and is cut short by an answer, which proves that all before its CALL has gone.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::Voice;
use crate::protocol::round::Round;
use crate::protocol::wire::{
    Bits, Body, Call, Called, MAX_CALLED, Message, Parcel, Seat, Stage, ack_tag,
};
use crate::protocol::{Payload, Settings, Time};

/// Times that an identity is called before the stage goes on without it.
pub const PASSES: u8 = 20;
/// Bulk frames queued at once.
const BURST: usize = 8;
/// How long the answers to one CALL may take at 1 Mb/s.
const LONGEST_ANSWERS: Duration = Duration::from_millis(110);
/// Identities asked to confirm a burst. The first answer is enough.
const PACEMAKERS: usize = 3;

/// How long a message holds the channel, with its headers and the gap before it.
fn airtime(bytes: usize, megabits: usize) -> Duration {
    Duration::from_micros(
        ((bytes + 40) * 8 / megabits + if megabits == 1 { 550 } else { 200 }) as u64,
    )
}

/// Listeners can't ask for anything, so frames are repeated for them while that is cheap.
pub fn repeated(frames: Vec<Payload>, at_least: usize) -> Vec<Payload> {
    let copies = (48 / frames.len().max(1)).clamp(at_least, 4);
    frames.iter().cycle().take(frames.len() * copies).cloned().collect()
}

pub struct Poll {
    stage: Stage,
    deadline: Duration,
    longest_pause: Duration,
    pass: u8,
    waiting: BTreeSet<Seat>,
    answered: BTreeSet<Seat>,
    /// How many calls in a row each identity has left unanswered.
    unanswered: BTreeMap<Seat, u8>,
    /// Those not yet called in this pass.
    to_call: VecDeque<Seat>,
    /// Those in the latest CALL that haven't answered it.
    called: Vec<Seat>,
    /// The latest CALL only confirms a burst.
    pacing: bool,
    /// The pieces of the list that this stage depends on.
    list: Vec<Payload>,
    to_send: VecDeque<Payload>,
    /// The pieces asked for in this pass, to be sent before the next.
    asked_for: BTreeSet<usize>,
}

impl Poll {
    /// Calls `among`, after sending `first`.
    pub fn new(
        stage: Stage,
        among: BTreeSet<Seat>,
        first: Vec<Payload>,
        settings: &Settings,
    ) -> Self {
        let index = |frame: &Payload| match Message::parse(frame).ok()?.body {
            Body::List(piece) => Some(usize::from(piece.index)),
            _ => None,
        };
        let list = first.iter().enumerate().take_while(|(at, frame)| index(frame) == Some(*at));
        Self {
            stage,
            deadline: settings.parameters().deadline(),
            longest_pause: settings.stall_timeout() / 8,
            pass: 0,
            to_call: among.iter().copied().collect(),
            waiting: among,
            answered: BTreeSet::new(),
            unanswered: BTreeMap::new(),
            called: Vec::new(),
            pacing: false,
            list: list.map(|(_, frame)| frame.clone()).collect(),
            to_send: first.into(),
            asked_for: BTreeSet::new(),
        }
    }

    /// Notes a message that the round has accepted.
    pub(super) fn react(&mut self, now: Time, body: &Body<'_>, round: &Round, voice: &mut Voice) {
        let (seat, whole_answer) = match body {
            Body::Need { seat, of: Parcel::Nothing, .. }
                if self.pacing && self.called.contains(seat) =>
            {
                return self.called.clear();
            }
            Body::Need { seat, of, held }
                if *of != Parcel::Nothing && self.waiting.contains(seat) =>
            {
                self.need(*seat, *of, held, round);
                (*seat, true)
            }
            Body::Open { seat, .. } | Body::Commit { seat, .. } => (*seat, true),
            Body::Report(piece) => (piece.seat, self.has_answered(piece.seat, round)),
            _ => return,
        };
        if self.has_answered(seat, round) {
            self.accept(seat);
        }
        self.unanswered.remove(&seat);
        if self.called.contains(&seat) && !self.pacing {
            self.called.retain(|&called| called != seat || !whole_answer);
            if self.called.is_empty() {
                voice.wake = now;
            } else if Some(seat) != round.seat() {
                voice.wake = now + self.time_to_answer(round);
            }
        }
    }

    /// How long those called may still take, once their CALL has left.
    fn time_to_answer(&self, round: &Round) -> Duration {
        self.deadline + self.allowance(round) * self.called.len() as u32
    }

    /// The time allowed for one answer. From the third pass there is room for relays after it.
    fn allowance(&self, round: &Round) -> Duration {
        self.answer_airtime(round, 1)
            * if self.pass < Called::RELAY_AFTER || self.pacing { 1 } else { 3 }
    }

    fn accept(&mut self, seat: Seat) {
        if self.waiting.remove(&seat) {
            self.answered.insert(seat);
        }
    }

    /// Whether the round holds this identity's part. A NEED is noted as it arrives instead.
    fn has_answered(&self, seat: Seat, round: &Round) -> bool {
        match self.stage {
            Stage::Open { draw, .. } => {
                round.draw() == Some(draw) && round.openings.contains_key(&seat)
            }
            Stage::Commit => round.commits.get(seat).is_some(),
            Stage::Reveal => round
                .reports
                .as_ref()
                .is_some_and(|reports| !reports.frames_of(seat).contains(&None)),
            Stage::Ready | Stage::Settle | Stage::Pace => false,
        }
    }

    /// The piece with this number, of what this stage sends out.
    fn piece<'a>(&'a self, number: usize, round: &'a Round) -> Option<&'a Payload> {
        match (&self.stage, &round.reports) {
            (Stage::Settle, Some(reports)) => reports.frames().get(number)?.as_ref(),
            _ => self.list.get(number),
        }
    }

    fn need(&mut self, seat: Seat, of: Parcel, held: &Bits, round: &Round) {
        use crate::protocol::wire::List::{Commitments, Openings, Roster};
        let pieces = match (&self.stage, of) {
            (Stage::Open { .. }, Parcel::List(Roster))
            | (Stage::Ready, Parcel::List(Openings))
            | (Stage::Reveal, Parcel::List(Commitments)) => self.list.len(),
            (Stage::Settle, Parcel::Reports) => {
                round.reports.as_ref().map_or(0, |reports| reports.frames().len())
            }
            _ => return,
        };
        let lacking: Vec<_> =
            (0..pieces).filter(|&n| !held.contains(n) && self.piece(n, round).is_some()).collect();
        if lacking.is_empty() && matches!(self.stage, Stage::Ready | Stage::Settle) {
            self.accept(seat);
        }
        self.asked_for.extend(lacking);
    }

    /// How long one identity's answer to the latest CALL holds the channel.
    fn answer_airtime(&self, round: &Round, megabits: usize) -> Duration {
        let (bytes, frames) = match (&self.stage, round.shape().filter(|_| !self.pacing)) {
            (Stage::Commit, Some(shape)) => (116 + 32 * shape.pieces(), 1),
            (Stage::Reveal, Some(shape)) => (37 + shape.piece_values(), shape.pieces() as u32),
            (Stage::Settle, Some(shape)) => (85 + round.hellos.len() * shape.pieces() / 8, 1),
            _ => (100, 1),
        };
        airtime(bytes, megabits) * frames
    }

    /// Queues whatever comes next. Once the stage is over, gives it back with those who answered.
    pub(super) fn advance(
        &mut self,
        now: Time,
        round: &Round,
        voice: &mut Voice,
    ) -> Option<(Stage, BTreeSet<Seat>)> {
        let confirmed = self.pacing && self.called.is_empty();
        if now < voice.wake && !confirmed {
            return None;
        }
        self.called.clear();
        self.pacing = false;
        for seat in self.to_call.clone() {
            if self.has_answered(seat, round) {
                self.accept(seat);
            }
        }
        self.to_call.retain(|seat| self.waiting.contains(seat));
        if !self.to_call.is_empty() {
            self.call(round, voice);
        } else if self.waiting.is_empty() || self.pass + 1 == PASSES {
            return Some((self.stage.clone(), std::mem::take(&mut self.answered)));
        } else {
            // Later passes are further apart, to outlast a burst of loss or a host busy with its disk.
            voice.wake = now + (self.deadline * u32::from(self.pass)).min(self.longest_pause);
            self.pass += 1;
            self.to_call = self.waiting.iter().copied().collect();
            let asked_for = std::mem::take(&mut self.asked_for);
            self.to_send = asked_for
                .into_iter()
                .filter_map(|number| self.piece(number, round).cloned())
                .collect();
        }
        None
    }

    fn call(&mut self, round: &Round, voice: &mut Voice) {
        voice.queue.extend(self.to_send.drain(..BURST.min(self.to_send.len())));
        self.pacing = !self.to_send.is_empty();
        let sequence = voice.next_sequence();
        let ids: Vec<_> = round.hellos.keys().collect();
        // Answers collide if they are spaced for a faster rate than their adapters use.
        let spacing =
            if self.pass == 0 { self.answer_airtime(round, 6) } else { self.allowance(round) };
        self.called = if self.pacing {
            let everyone = self.waiting.union(&self.answered);
            let others = everyone.filter(|seat| *ids[seat.index()] != round.request.initiator);
            let others: Vec<_> = others.copied().collect();
            let start = sequence as usize * PACEMAKERS % others.len().max(1);
            others.iter().cycle().skip(start).take(PACEMAKERS.min(others.len())).copied().collect()
        } else {
            let at_once = LONGEST_ANSWERS.div_duration_f32(self.allowance(round)) as usize;
            self.to_call.drain(..at_once.clamp(1, MAX_CALLED).min(self.to_call.len())).collect()
        };
        let called = self.called.iter().map(|&seat| {
            let count = self.unanswered.entry(seat).or_default();
            let unanswered = if self.pacing { 0 } else { std::mem::replace(count, *count + 1) };
            Called { seat, tag: ack_tag(ids[seat.index()], sequence), unanswered }
        });
        let call = Call {
            sequence,
            spacing_us: spacing.as_micros().try_into().unwrap_or(u16::MAX),
            called: called.collect(),
            stage: if self.pacing { Stage::Pace } else { self.stage.clone() },
        };
        let queued: Duration = voice.queue.iter().map(|frame| airtime(frame.len(), 1)).sum();
        voice.say(Body::Call(call), queued + airtime(200, 1) + self.time_to_answer(round));
    }
}
