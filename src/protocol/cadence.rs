//! When a node starts a round of its own.

use std::time::Duration;

use rand::Rng;

use super::{Role, Settings, Time};

/// The wait before trying again after a round without a matrix. It doubles up to the interval.
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// The longest that hearing others' rounds can put ours off, since anyone can fake those frames.
const LONGEST_DEFERRAL: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Cadence {
    role: Role,
    interval: Duration,
    retry: Duration,
    planned: Time,
    deferral: Duration,
}

/// Keeps `auto` nodes that were started together, or finished a round together, out of step.
fn jitter(role: Role, rng: &mut impl Rng) -> Duration {
    if role == Role::Auto {
        Duration::from_millis(rng.random_range(1000..3000))
    } else {
        Duration::ZERO
    }
}

impl Cadence {
    pub fn new(now: Time, role: Role, settings: &Settings, rng: &mut impl Rng) -> Self {
        let interval = Duration::from_secs(settings.interval_s.into());
        Self {
            role,
            interval,
            retry: FIRST_RETRY,
            planned: now + jitter(role, rng),
            deferral: Duration::ZERO,
        }
    }

    pub fn next_start(&self) -> Option<Time> {
        matches!(self.role, Role::Auto | Role::Initiator).then_some(self.planned + self.deferral)
    }

    /// Plans the next start after a round. Someone else's failed round never puts ours off.
    pub fn round_over(&mut self, now: Time, led: bool, worked: bool, rng: &mut impl Rng) {
        let wait = if worked { self.interval } else { self.retry.min(self.interval) };
        let next = now + wait + jitter(self.role, rng);
        self.retry = if worked { FIRST_RETRY } else { wait * 2 };
        if worked || led || next < self.planned {
            (self.planned, self.deferral) = (next, Duration::ZERO);
        }
    }

    /// Another round is on the air, and ours would find its members busy.
    pub fn heard_other_round(&mut self, now: Time, rng: &mut impl Rng) {
        if self.role == Role::Auto && self.planned + self.deferral < now + Duration::from_secs(1) {
            self.deferral =
                (now + jitter(self.role, rng)).saturating_sub(self.planned).min(LONGEST_DEFERRAL);
        }
    }
}
