//! A node through many rounds: which it starts, which it joins, and what it tells its driver.

use std::collections::VecDeque;
use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha12Rng;

use super::bucket::Bucket;
use super::bystander::Bystander;
use super::cadence::Cadence;
use super::lead::Lead;
use super::member::Member;
use super::round::{Round, Viewpoint};
use super::verifier::{Memo, Verifier};
use super::wire::{Body, Message, Request, RoundId};
use super::{
    Credentials, Dropped, Event, Id, Machine, Measurement, Payload, Progress, Role, Settings,
    Signal, Time,
};
use crate::classify::{Dbm, Reason};

/// Rounds remembered, so that a replayed REQUEST is ignored.
const ROUNDS_REMEMBERED: usize = 64;
/// Later times count as this one, so that no timestamp in a capture can overflow a deadline.
const END_OF_TIME: Time = Time::from_secs(1 << 40);

/// The round under way, and our duties in it.
struct Session {
    round: Round,
    member: Option<Member>,
    lead: Option<Lead>,
    measured: bool,
    finished: bool,
}

/// An honest node.
pub struct Node {
    /// Absent from a node that never transmits.
    credentials: Option<Credentials>,
    viewpoint: Viewpoint,
    settings: Settings,
    replaying: bool,
    moving: bool,
    rng: ChaCha12Rng,
    verifier: Verifier,
    cadence: Cadence,
    joins: Bucket,
    bystander: Bystander,
    session: Option<Session>,
    recent: VecDeque<RoundId>,
    events: VecDeque<Event>,
}

impl Node {
    /// `seed` must be secret and new each time. `settings` must pass [`Settings::check`].
    pub fn new(
        credentials: Credentials,
        role: Role,
        settings: Settings,
        seed: [u8; 32],
        now: Time,
    ) -> Self {
        let mut node = Self::silent(Some(credentials.id()), role, settings, seed, now);
        node.credentials = (role != Role::Listener).then_some(credentials);
        node
    }

    /// A node that only follows a recording. Given the frames that the node `me` with this `role`
    /// accepted and sent, in their order and at their times, it reaches the same evidence. With no
    /// `me` it is a listener named `listener`.
    pub fn replaying(me: Option<Id>, role: Role, settings: Settings) -> Self {
        let role = if role == Role::Listener { role } else { Role::Participant };
        let mut node = Self::silent(me, role, settings, [0; 32], Time::ZERO);
        node.replaying = true;
        node.verifier.rationed = false;
        node
    }

    fn silent(me: Option<Id>, role: Role, settings: Settings, seed: [u8; 32], now: Time) -> Self {
        let mut rng = ChaCha12Rng::from_seed(seed);
        let joins = u32::from(settings.joins_per_minute);
        Self {
            credentials: None,
            viewpoint: me
                .filter(|_| role != Role::Listener)
                .map_or(Viewpoint::Listener(me), Viewpoint::Member),
            replaying: false,
            moving: false,
            verifier: Verifier::new(),
            cadence: Cadence::new(now, role, &settings, &mut rng),
            joins: Bucket::new(joins, Duration::from_secs(60) / joins),
            bystander: Bystander::new(),
            session: None,
            recent: VecDeque::new(),
            events: VecDeque::new(),
            settings,
            rng,
        }
    }

    /// Lets nodes in one process check each signature once among them.
    pub fn sharing(mut self, memo: &Memo) -> Self {
        self.verifier.memo = memo.clone();
        self
    }

    fn enter(&mut self, now: Time, request: Request, lead: Option<Lead>) {
        if self.session.take().is_some_and(|session| session.finished) {
            self.events.push_back(Event::Left);
        }
        let round = Round::new(now, request, self.viewpoint, &self.settings);
        self.recent.truncate(ROUNDS_REMEMBERED - 1);
        self.recent.push_front(round.id);
        self.events.push_back(Event::Joined {
            round: round.id.to_string(),
            initiator: round.request.initiator,
        });
        let rng = ChaCha12Rng::from_rng(&mut self.rng);
        let member =
            self.credentials.as_ref().map(|credentials| Member::new(now, credentials, &round, rng));
        self.session = Some(Session { round, member, lead, measured: false, finished: false });
        self.settle(now);
    }

    fn request(
        &mut self,
        now: Time,
        round: RoundId,
        request: Request,
        frame: &Payload,
    ) -> Result<(), Dropped> {
        if self.recent.contains(&round) {
            return Err(Dropped::Duplicate);
        }
        // Of two rounds that are both gathering, everyone who hears both takes the lower name.
        let gives_way = |ours: &Round| {
            ours.is_gathering() && round < ours.id && self.settings.accepts(request.parameters)
        };
        if self
            .session
            .as_ref()
            .is_some_and(|session| !session.finished && !gives_way(&session.round))
        {
            return Err(Dropped::OtherRound);
        }
        // Our own REQUEST from anyone else is a replay.
        if self.moving
            || self.credentials.as_ref().is_some_and(|ours| ours.id() == request.initiator)
        {
            return Err(Dropped::Unexpected);
        }
        self.verifier.check(now, &request.initiator, frame)?;
        if !self.replaying {
            self.joins.take(now, 1)?;
        }
        self.enter(now, request, None);
        Ok(())
    }

    /// Shows a message of our round to the round, and then to our duties in it.
    fn follow(
        &mut self,
        now: Time,
        body: &Body<'_>,
        frame: &Payload,
        rssi: Option<Dbm>,
    ) -> Result<(), Dropped> {
        let Session { round, member, lead, .. } =
            self.session.as_mut().ok_or(Dropped::OtherRound)?;
        if round.has_ended() {
            return Err(Dropped::Unexpected);
        }

        round.handle(now, body, frame, rssi, &mut self.verifier)?;
        if !round.has_ended() {
            member.iter_mut().for_each(|member| member.react(now, body, frame, round));
            lead.iter_mut().for_each(|lead| lead.react(now, body, round));
        }
        self.settle(now);
        Ok(())
    }

    /// Turns changes in the round into events.
    fn settle(&mut self, now: Time) {
        let Some(session) = &mut self.session else { return };
        if session.round.has_ended() {
            session.member = None;
        }
        if !session.measured && session.member.is_some() && session.round.is_measured() {
            session.measured = true;
            self.events.extend(session.round.measurement().map(Event::Measured));
        }
        if !session.finished && session.round.is_decided() {
            session.finished = true;
            self.cadence.round_over(
                now,
                session.lead.is_some(),
                session.round.failure().is_none(),
                &mut self.rng,
            );
            self.events.push_back(Event::Finished(Box::new(session.round.evidence(now))));
        }
        if session.round.has_ended() && session.lead.as_ref().is_none_or(Lead::is_done) {
            self.session = None;
            self.events.push_back(Event::Left);
        }
    }

    fn expire(&mut self, now: Time) {
        if let Some(session) = &mut self.session
            && now >= session.round.timeout()
        {
            session.round.handle_timeout(now);
            self.settle(now);
        }
    }

    /// When we next start a round, if nothing stands in the way.
    fn next_start(&self) -> Option<Time> {
        self.cadence.next_start().filter(|_| self.session.is_none() && !self.moving)
    }
}

impl Machine for Node {
    fn handle_frame(&mut self, now: Time, frame: &Payload, signal: Signal) -> Result<(), Dropped> {
        let now = now.min(END_OF_TIME);
        let Message { round, body } = Message::parse(frame)?;
        self.expire(now);
        let ours = self.session.as_ref().map(|session| &session.round);
        let joined = ours.is_some_and(|ours| ours.id == round);
        self.verifier.probing =
            ours.and_then(|ours| ours.probes.as_ref()).is_some_and(|p| p.are_running(now));
        match (body, &self.credentials) {
            (Body::Request(request), _) => self.request(now, round, request, frame),
            (Body::Ping { id, sequence }, Some(credentials)) if self.session.is_none() => self
                .bystander
                .answer_ping(now, (round, &id, sequence), frame, credentials, &mut self.verifier),
            (Body::Ping { .. } | Body::Pong { .. }, _) => Err(Dropped::Unexpected),
            // Only the HELLO-I that we send counts as ours, never a replay of an older one.
            (Body::Hello(hello), Some(credentials)) if joined && hello.id == credentials.id() => {
                Err(Dropped::Duplicate)
            }
            (body, _) if joined => self.follow(now, &body, frame, signal.rssi),
            (body, credentials) => {
                if !self.recent.contains(&round) {
                    self.cadence.heard_other_round(now, &mut self.rng);
                }
                if let (Body::Probe { .. }, Some(credentials), false) =
                    (body, credentials, self.moving)
                {
                    self.bystander.hear_probe(now, round, credentials, &mut self.rng);
                }
                Err(Dropped::OtherRound)
            }
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        let now = now.min(END_OF_TIME);
        self.expire(now);
        if self.next_start().is_some_and(|start| now >= start) {
            self.handle_trigger(now);
        }
    }

    fn handle_trigger(&mut self, now: Time) -> bool {
        let busy = self.moving || self.session.as_ref().is_some_and(|session| !session.finished);
        let Some(credentials) = self.credentials.as_ref().filter(|_| !busy) else { return false };
        let (lead, request) = Lead::new(now, credentials, &self.settings, &mut self.rng);
        self.enter(now, request, Some(lead));
        true
    }

    fn handle_motion(&mut self, now: Time, moving: bool) {
        self.moving = moving;
        // Once the probes are over, moving spoils nothing.
        if moving && self.session.as_ref().is_some_and(|session| !session.round.is_measured()) {
            self.handle_abort(now, Reason::Moved);
        }
    }

    fn handle_abort(&mut self, now: Time, reason: Reason) {
        if let Some(session) = &mut self.session {
            session.round.abort(now, reason);
            self.settle(now);
        }
    }

    fn publish(&mut self, now: Time, report: Measurement) {
        if let Some(Session { member: Some(member), round, .. }) = &mut self.session {
            member.publish(now, &report, round);
        }
    }

    fn poll_transmit(&mut self, now: Time) -> Option<Payload> {
        self.expire(now);
        let in_round = self.session.as_mut().and_then(|Session { round, member, lead, .. }| {
            // Our HELLO-I must not overtake our REQUEST: no one could place it, not even a replay.
            let first = lead.as_mut().filter(|_| round.hellos.is_empty());
            let first = first.and_then(|lead| lead.poll_transmit(now, round));
            let answer = first.or_else(|| member.as_mut()?.poll_transmit(now, round));
            answer.or_else(|| lead.as_mut()?.poll_transmit(now, round))
        });
        let Some(frame) = in_round else { return self.bystander.outbox.pop(now) };
        if let Ok(Message { body, .. }) = Message::parse(&frame) {
            self.verifier.rationed = false;
            // Our round has often seen the frame already: it may be a repeat, or a relay.
            let _ = self.follow(now, &body, &frame, None);
            self.verifier.rationed = true;
        }
        self.settle(now);
        Some(frame)
    }

    fn poll_timeout(&self) -> Option<Time> {
        let session = self.session.as_ref();
        let timers = [
            self.next_start(),
            self.bystander.outbox.due(),
            session
                .filter(|session| !session.round.has_ended())
                .map(|session| session.round.timeout()),
            session.and_then(|session| session.member.as_ref()?.timeout()),
            session.and_then(|session| session.lead.as_ref()).map(Lead::timeout),
        ];
        timers.into_iter().flatten().min()
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn progress(&self) -> Option<Progress> {
        self.session
            .as_ref()
            .filter(|session| !session.finished)
            .map(|session| session.round.progress())
    }
}
