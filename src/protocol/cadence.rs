//! When a node starts a round of its own.
//!
//! The driver of an `auto` node says when its standing list needs a round. Until it has, and in
//! the role `initiator`, a round is due an interval after the last one that worked. Either way the
//! start waits for a quiet channel, since a round finds no members while they are in another.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use rand::Rng;

use super::wire::{Body, Call, Parcel, RoundId, Stage};
use super::{Role, Settings, Time};

/// The wait before trying again after a round without a matrix. It doubles up to the interval.
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// The longest that others' frames can put our round off, since anyone can fake them. It counts
/// from the last round that we finished, for on a crowded site we may have to wait for many.
const LONGEST_DEFERRAL: Duration = Duration::from_secs(60);
/// A round that we hear only in part is taken to go on for this long after each of its frames. Its
/// members are silent while an initiator that we can't hear waits for a straggler.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// Rounds around us that are kept track of.
const ROUNDS_TRACKED: usize = 8;
/// An `auto` node starts after a quiet of a random length, to stay out of step with the others.
/// The range is wider after a round, when all of its members may be waiting.
const FIRST_QUIET: Range<Duration> = Duration::from_secs(1)..Duration::from_secs(3);
const LATER_QUIET: Range<Duration> = Duration::from_millis(300)..Duration::from_secs(4);

#[derive(Debug)]
pub struct Cadence {
    role: Role,
    interval: Duration,
    retry: Duration,
    /// Whether the driver sets `due`.
    planned: bool,
    due: Time,
    /// When our last round ended, and when the last one that worked did.
    ended: Time,
    worked: Time,
    /// Rounds that we hear and are not in, and until when each is taken to last.
    around: VecDeque<(RoundId, Time)>,
    quiet: Duration,
}

impl Cadence {
    pub fn new(now: Time, role: Role, settings: &Settings, rng: &mut impl Rng) -> Self {
        Self {
            role,
            interval: Duration::from_secs(settings.interval_s.into()),
            retry: FIRST_RETRY,
            planned: false,
            due: now,
            ended: now,
            worked: now,
            around: VecDeque::new(),
            quiet: rng.random_range(FIRST_QUIET),
        }
    }

    pub fn next_start(&self) -> Option<Time> {
        match self.role {
            Role::Auto => {
                let busy = self.around.iter().map(|(_, until)| *until).fold(self.ended, Time::max);
                let waiting_since = self.worked.clamp(self.due, self.due + self.interval / 2);
                Some(busy.clamp(self.due, waiting_since + LONGEST_DEFERRAL) + self.quiet)
            }
            Role::Initiator => Some(self.due),
            Role::Participant | Role::Listener => None,
        }
    }

    /// The driver wants a round at `due`. One that is already overdue has waited that long.
    pub fn plan(&mut self, now: Time, due: Time) {
        if self.role == Role::Auto {
            self.planned = true;
            self.due = if due > now { due } else { self.due.min(now) };
        }
    }

    /// Someone else's round puts ours off only if it worked, or if the driver then says so.
    pub fn round_over(&mut self, now: Time, led: bool, worked: bool, rng: &mut impl Rng) {
        let wait = if worked { self.interval } else { self.retry.min(self.interval) };
        self.retry = if worked { FIRST_RETRY } else { wait * 2 };
        if led || (!self.planned && (worked || now + wait < self.due)) {
            self.due = now + wait;
        }
        (self.ended, self.quiet) = (now, rng.random_range(LATER_QUIET));
        if worked {
            self.worked = now;
        }
    }

    /// A frame shows that a round without us is on the air, or that it is ending.
    pub fn heard_other_round(&mut self, now: Time, round: RoundId, body: &Body<'_>) {
        let is_ending = matches!(
            body,
            Body::End(_)
                | Body::Need { of: Parcel::Reports, .. }
                | Body::Call(Call { stage: Stage::Settle, .. })
        );
        self.around.retain(|(other, _)| *other != round);
        self.around.truncate(ROUNDS_TRACKED - 1);
        self.around.push_front((round, if is_ending { now } else { now + LONGEST_PAUSE }));
    }
}
