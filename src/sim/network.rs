//! The virtual-time loop that drives state machines over the medium, as the daemon's loop does
//! over an interface.

use std::collections::BTreeMap;
use std::time::Duration;

use rand_chacha::ChaCha8Rng;

use super::faults::{Faults, Link};
use super::medium::{Medium, Rate, Traffic, Transmission};
use crate::classify::Dbm;
use crate::protocol::{Event, Machine, Payload, Time};

/// Steps at one instant, beyond which a machine must be in a livelock.
const MAX_STEPS_AT_ONCE: u32 = 1_000_000;

/// Everything about the radios and their hosts but signal strength.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conditions {
    pub rate: Rate,
    /// From a state machine to the air, and again from the air to a state machine.
    pub host_delay: Duration,
    pub faults: Faults,
}

impl Default for Conditions {
    fn default() -> Self {
        Self {
            rate: Rate::default(),
            host_delay: Duration::from_micros(500),
            faults: Faults::default(),
        }
    }
}

/// A state machine on a radio. An attacker has several on one.
pub struct Station {
    pub machine: Box<dyn Machine>,
    pub radio: usize,
}

/// What surrounds the stations.
pub trait World {
    /// How strongly each radio hears a frame that `station` has sent.
    fn propagate(&mut self, now: Time, station: usize, frame: &Payload) -> Vec<Option<Dbm>>;

    /// A station's event, other than a measurement, which is published at once.
    fn event(&mut self, now: Time, station: usize, event: Event);

    /// A frame that a station has sent or accepted, which is what a recording holds.
    fn recorded(&mut self, _now: Time, _station: usize, _frame: &Payload, _rssi: Option<Dbm>) {}
}

enum Step {
    Timer(usize),
    Queue(usize, Payload),
    Radio(usize),
    Arrive(Transmission),
}

pub struct Network {
    stations: Vec<Station>,
    conditions: Conditions,
    medium: Medium,
    links: Vec<Vec<Link>>,
    rng: ChaCha8Rng,
    now: Time,
    /// By time, and then in the order planned.
    steps: BTreeMap<(Time, u64), Step>,
    planned: u64,
    timers: Vec<Option<Time>>,
    traffic: Traffic,
}

impl Network {
    pub fn new(stations: Vec<Station>, conditions: Conditions, mut rng: ChaCha8Rng) -> Self {
        let radios = stations.iter().map(|station| station.radio + 1).max().unwrap_or(0);
        Self {
            medium: Medium::new(conditions.rate, conditions.faults.topology(radios, &mut rng)),
            links: vec![vec![Link::default(); radios]; radios],
            timers: vec![None; stations.len()],
            stations,
            conditions,
            rng,
            now: Time::ZERO,
            steps: BTreeMap::new(),
            planned: 0,
            traffic: Traffic::default(),
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    pub fn machine(&mut self, station: usize) -> &mut Box<dyn Machine> {
        &mut self.stations[station].machine
    }

    /// Runs until `done` says so, or until the time `limit`. Panics on a livelock.
    pub fn run<W: World>(&mut self, limit: Time, world: &mut W, done: impl Fn(&W) -> bool) {
        (0..self.stations.len()).for_each(|station| self.serve(station, world));
        let mut steps_at_once = 0;
        while !done(world) {
            let Some(next) = self.steps.first_entry().filter(|next| next.key().0 <= limit) else {
                return self.now = self.now.max(limit);
            };
            let ((at, _), step) = next.remove_entry();
            steps_at_once = if at > self.now { 0 } else { steps_at_once + 1 };
            assert!(steps_at_once < MAX_STEPS_AT_ONCE, "livelock at {at:?}");
            self.now = at;
            self.take(step, world);
        }
    }

    fn plan(&mut self, at: Option<Time>, step: Step) {
        if let Some(at) = at {
            self.planned += 1;
            self.steps.insert((at.max(self.now), self.planned), step);
        }
    }

    fn take(&mut self, step: Step, world: &mut impl World) {
        let now = self.now;
        match step {
            Step::Timer(station) if self.timers[station].is_some_and(|due| due <= now) => {
                self.timers[station] = None;
                self.stations[station].machine.handle_timeout(now);
                self.serve(station, world);
            }
            Step::Timer(_) => {}
            Step::Queue(station, frame) => {
                let radio = self.stations[station].radio;
                let wake = self.medium.queue(now, radio, station, frame, &mut self.rng);
                self.plan(wake, Step::Radio(radio));
            }
            Step::Radio(radio) => {
                let (finished, next) = self.medium.step(now, radio, &mut self.rng);
                self.plan(next, Step::Radio(radio));
                if let Some(transmission) = finished {
                    self.traffic.count(self.conditions.rate, &transmission.frame);
                    self.plan(Some(now + self.conditions.host_delay), Step::Arrive(transmission));
                }
            }
            Step::Arrive(transmission) => self.arrive(&transmission, world),
        }
    }

    fn arrive(
        &mut self,
        Transmission { station: sender, frame, overlapping }: &Transmission,
        world: &mut impl World,
    ) {
        let (now, from, faults) = (self.now, self.stations[*sender].radio, self.conditions.faults);
        let mut heard = world.propagate(now, *sender, frame);
        heard.resize(self.links.len(), None);
        for (to, rssi) in heard.iter_mut().enumerate().filter(|(to, _)| *to != from) {
            if !self.medium.reaches(from, overlapping, to)
                || self.links[from][to].loses(now, &faults, &mut self.rng)
            {
                *rssi = None;
            }
        }
        for station in (0..self.stations.len()).filter(|station| station != sender) {
            // Stations on the sender's radio are told of the frame by their host.
            let (sibling, rssi) =
                (self.stations[station].radio == from, heard[self.stations[station].radio]);
            if sibling || rssi.is_some() {
                for copy in faults.copies(frame, &mut self.rng) {
                    if self.stations[station].machine.handle_frame(now, &copy, rssi.into()).is_ok()
                    {
                        world.recorded(now, station, &copy, rssi);
                    }
                }
                self.serve(station, world);
            }
        }
    }

    /// Takes a machine's outputs.
    fn serve(&mut self, station: usize, world: &mut impl World) {
        let now = self.now;
        loop {
            let machine = &mut self.stations[station].machine;
            if let Some(frame) = machine.poll_transmit(now) {
                world.recorded(now, station, &frame, None);
                self.plan(Some(now + self.conditions.host_delay), Step::Queue(station, frame));
                continue;
            }
            match machine.poll_event() {
                Some(Event::Probing(others)) => {
                    machine.allow_probes(now);
                    world.event(now, station, Event::Probing(others));
                }
                Some(Event::Measured(measurement)) => machine.publish(now, measurement),
                Some(event) => world.event(now, station, event),
                None => break,
            }
        }
        // A timer that has moved later is left to fire early, which is harmless and far cheaper.
        let due = self.stations[station].machine.poll_timeout();
        if due.is_some_and(|due| self.timers[station].is_none_or(|planned| due < planned)) {
            self.timers[station] = due;
            self.plan(due, Step::Timer(station));
        }
    }
}
