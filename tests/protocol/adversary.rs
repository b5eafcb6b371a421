//! A seeded adversary that mixes every trick of the other tests, as initiator and as participant,
//! over several rounds. Each honest node ends with at most one of its identities, or with a reason.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use masond::classify::{Dbm, Options, Status};
use masond::judge::conclude;
use masond::protocol::wire::{Body, ListPiece, Message};
use masond::protocol::{Payload, cut_list};
use masond::sim::{Attack, Part, Simulation};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::*;

const ROUNDS: usize = 3;

/// What one identity does with one type of message for a whole round. A signalprint is forged by
/// doing the same thing to every probe, so most habits are steady.
#[derive(Clone, Copy, Debug, Default)]
struct Habit {
    /// The share of its own frames that it drops.
    drops: f64,
    delay_ms: u64,
    /// It answers no attempt before this one.
    first_attempt: u8,
    /// When it sends a second copy.
    again_ms: Option<u64>,
    /// How many dB more quietly it sends the first copy, and any other.
    quieter: [f32; 2],
    /// It sends at a rate that every other radio reads 3 dB higher.
    other_rate: bool,
    /// The share of others' frames that it replays, and how much later.
    replays: (f64, u64),
    /// Forged frames that it sends with each of its own.
    junk: usize,
    equivocates: bool,
}

impl Habit {
    fn draw(boldness: f64, rng: &mut ChaCha8Rng) -> Self {
        let mut habit = Self::default();
        while rng.random_bool(boldness) {
            match rng.random_range(0..10) {
                0 => habit.drops = *[0.1, 0.5, 1.0].choose(rng).unwrap(),
                1 => habit.delay_ms = *[1, 4, 9, 30].choose(rng).unwrap(),
                2 => habit.first_attempt = rng.random_range(1..6),
                3 | 4 => {
                    habit.again_ms = [0, 3, 15, 200].choose(rng).copied();
                    habit.quieter[usize::from(rng.random_bool(0.3))] = rng.random_range(0.0..45.0);
                }
                5 => habit.quieter = [rng.random_range(0.0..45.0); 2],
                6 => habit.other_rate = true,
                7 => habit.replays = (*[0.05, 1.0].choose(rng).unwrap(), rng.random_range(0..50)),
                8 => habit.junk = rng.random_range(1..4),
                _ => habit.equivocates = true,
            }
        }
        habit
    }
}

struct Adversary {
    rng: ChaCha8Rng,
    habits: BTreeMap<(usize, &'static str), Habit>,
    /// Frames kept for replay, from this round and earlier ones.
    kept: Vec<Payload>,
    /// The messages that each identity has had on the air in this round.
    aired: BTreeMap<(usize, String), usize>,
    /// Whether the frame on the air is at the other rate.
    at_other_rate: bool,
}

impl Adversary {
    fn habit(&mut self, station: usize, body: &Body<'_>) -> Habit {
        let boldness = if matches!(body, Body::Probe { .. }) { 0.6 } else { 0.15 };
        let draw = || Habit::draw(boldness, &mut self.rng);
        *self.habits.entry((station, body.name())).or_insert_with(draw)
    }

    fn lets_pass(&mut self, station: usize, p: &mut Passing<'_>) -> bool {
        let habit = self.habit(station, &p.message.body);
        if !p.own {
            // Only one identity replays, or they would replay one another's replays for ever.
            if station == ATTACKER + 1 && self.rng.random_bool(habit.replays.0) {
                self.kept.push(p.frame.clone());
                p.delay(ms(habit.replays.1));
            }
            return true;
        }
        for _ in 0..habit.junk {
            let junk = self.junk(p);
            p.send(ms(0), junk);
        }
        match p.message.body.clone() {
            Body::Probe { turn, .. } if turn.attempt < habit.first_attempt => return false,
            Body::List(ListPiece { list, bytes, .. }) if habit.equivocates => {
                let other = cut_list(list, &bytes[..bytes.len() / 2]).next().unwrap();
                p.say(ms(self.rng.random_range(0..3)), Body::List(other));
            }
            Body::Commit { seat, seed, pieces } if habit.equivocates => {
                p.say(ms(0), Body::Commit { seat, seed, pieces: vec![[0; 32]; pieces.len()] });
            }
            _ => {}
        }
        if !self.rng.random_bool(habit.drops) {
            p.delay(ms(habit.delay_ms));
            habit.again_ms.map(|later| p.delay(ms(habit.delay_ms + later)));
        }
        false
    }

    /// An old frame, or this one with a byte changed. Half of the time it is signed anew.
    fn junk(&mut self, p: &Passing<'_>) -> Payload {
        let old = self.kept.choose(&mut self.rng).filter(|_| self.rng.random());
        let mut bytes = old.unwrap_or(p.frame).to_vec();
        let at = self.rng.random_range(1..bytes.len());
        bytes[at] ^= self.rng.random::<u8>() & self.rng.random::<u8>();
        match Message::parse(&bytes) {
            Ok(message) if self.rng.random() => message.seal(&p.credentials.key),
            _ => bytes.into(),
        }
    }

    /// Sets the power and rate of a frame. It can't aim: every radio hears the same change.
    fn transmit(&mut self, station: usize, body: &Body<'_>, heard: &mut [Option<Dbm>]) {
        self.at_other_rate = false;
        if station >= ATTACKER {
            let habit = self.habit(station, body);
            let name = match body {
                Body::Probe { turn, .. } | Body::Transmit { turn, .. } => {
                    format!("{}{turn:?}", body.name())
                }
                _ => body.name().to_owned(),
            };
            let copies = self.aired.entry((station, name)).or_default();
            quieten(heard, habit.quieter[*copies % 2].round());
            *copies += 1;
            self.at_other_rate = habit.other_rate;
        }
    }
}

/// Gives how many verdicts classified, and how many gave a reason.
fn play(seed: u64) -> [usize; 2] {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut plan = cast(HONEST, rng.random_range(2..6), seed);
    plan.cast.attack = *[Attack::Truthful, Attack::Split, Attack::Guess].choose(&mut rng).unwrap();
    plan.conditions.faults.loss = *[0.0, 0.0, 0.1].choose(&mut rng).unwrap();
    let (habits, kept, aired) = Default::default();
    let adversary = Adversary { rng, habits, kept, aired, at_other_rate: false };
    let adversary = Rc::new(RefCell::new(adversary));
    let make = |part: Part<'_>| {
        let (station, adversary) = (part.index, adversary.clone());
        match station {
            ..ATTACKER => part.node(),
            _ => scripted(part, move |p| adversary.borrow_mut().lets_pass(station, p)),
        }
    };
    let mut simulation = Simulation::with(&plan, None, make).unwrap();
    let (sender, rates) = (adversary.clone(), adversary.clone());
    simulation.stage.interference =
        Box::new(move |station, body, heard| sender.borrow_mut().transmit(station, body, heard));
    simulation.stage.adapters = Box::new(move |_, radio, signal| {
        if rates.borrow().at_other_rate {
            signal.rate = Some(22);
            signal.rssi = signal.rssi.and_then(|r| Dbm::new(r.get() + 3.0 * (radio % 2) as f32));
        }
    });

    let mut outcomes = [0, 0];
    for round in 0..ROUNDS {
        simulation.stage.evidence = (0..HONEST).map(|station| (station, Vec::new())).collect();
        let (now, initiator) =
            (simulation.network.now(), [0, ATTACKER][(seed as usize + round) % 2]);
        assert!(simulation.network.machine(initiator).handle_trigger(now), "seed {seed}");
        simulation.wait(Duration::from_secs(600));
        let mut options = Options::default();
        options.stale = round > 0;
        for (&station, rounds) in &simulation.stage.evidence {
            assert_eq!(simulation.network.machine(station).poll_timeout(), None, "seed {seed}");
            assert!(station != initiator || !rounds.is_empty(), "seed {seed}");
            for verdict in rounds.iter().map(|evidence| conclude(evidence, &options)) {
                let classified = verdict.status == Status::Classified;
                assert_eq!(verdict.reason.is_none(), classified);
                assert!(
                    accepted(&verdict, "sybil") <= usize::from(classified),
                    "seed {seed}, round {round}, node {station}: {:?}",
                    adversary
                        .borrow()
                        .habits
                        .iter()
                        .filter(|(key, _)| key.1 == "HELLO-II")
                        .collect::<Vec<_>>()
                );
                outcomes[usize::from(!classified)] += 1;
            }
        }
        let mut adversary = adversary.borrow_mut();
        (adversary.habits, adversary.aired) = Default::default();
    }
    outcomes
}

/// `ADVERSARY_SEEDS=5000` searches for longer.
#[test]
fn no_mix_of_tricks_gets_a_radio_two_identities() {
    let seeds = std::env::var("ADVERSARY_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let sum = |[a, b]: [usize; 2], [c, d]: [usize; 2]| [a + c, b + d];
    let [classified, refused] = (0..seeds).map(play).fold([0, 0], sum);
    println!("{classified} verdicts classified, and {refused} gave a reason");
    // An adversary that spoiled every round, or none, would show nothing.
    assert!(classified * 3 > refused && refused * 20 > classified);
}
