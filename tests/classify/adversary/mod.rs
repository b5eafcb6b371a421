//! Attackers with no named attack: a [`Story`] of several rounds in which everything that they do is
//! a number. The property test draws stories at random, and `benches/search.rs` climbs among them.

mod room;

use masond::classify::{Dbm, Ground, Memory, Observations, Options, Verdict, classify_with_memory};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use self::room::{Room, noise};

const PROBES: usize = 14;
/// The error of an attacker's best guess at a value that we haven't published, in dB.
const GUESS_DB: f32 = 7.3;
/// Attackers choose among so many strategies for each kind of identity that they report on.
const LIES: u8 = 8;

/// One node's first rounds. It is radio 0 of the honest ones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Story {
    /// Where everyone stands.
    pub room: u64,
    pub honest: usize,
    pub attackers: usize,
    /// Whether a round in which the attackers behave comes first.
    pub settled: bool,
    pub rounds: Vec<Plan>,
}

/// What the attackers do in one round.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// Identities for each attacking radio, and how many of the radios have more than one.
    pub sybils: usize,
    pub hosts: usize,
    /// Which set of keys they use. The first round used set 0.
    pub keys: u8,
    /// How much quieter than usual a radio's further identities send, and how far their powers
    /// spread, in dB. That decides who hears them.
    pub quieter_db: f32,
    pub spread_db: f32,
    /// The share of honest radios that a further identity is jammed at.
    pub jammed: f32,
    /// The share of honest neighbours that are left out, where the node has a jury to remember.
    pub left_out: f32,
    /// What they report of some honest identities, of the others, of a radio's first identity, and of
    /// its further ones.
    pub lies: [u8; 4],
    /// The share of honest identities that the first of those applies to.
    pub victims: f32,
}

/// One round of a story.
pub struct Outcome {
    pub verdict: Verdict,
    /// Accepted identities beyond one for each radio.
    pub spare: usize,
    /// Seats of the deciding jury that the attackers hold.
    pub seats: usize,
    /// Whether the verdict promised to withstand these attackers.
    pub promised: bool,
}

impl Plan {
    pub fn random(rng: &mut impl Rng) -> Self {
        fn often_none(most: f32, rng: &mut impl Rng) -> f32 {
            if rng.random() { 0.0 } else { (rng.random_range(0.0..most) * 100.0).round() / 100.0 }
        }
        Self {
            sybils: [2, 2, 3, 4, 6, 12][rng.random_range(0..6)],
            hosts: rng.random_range(1..=5),
            keys: rng.random_range(0..3),
            quieter_db: often_none(30.0, rng),
            spread_db: often_none(12.0, rng),
            jammed: often_none(1.0, rng),
            left_out: often_none(1.0, rng),
            lies: std::array::from_fn(|_| rng.random_range(0..LIES)),
            victims: 1.0 - often_none(1.0, rng),
        }
    }

    fn behave() -> Self {
        let (quieter_db, spread_db, jammed, left_out) = (0.0, 0.0, 0.0, 0.0);
        let (sybils, hosts, keys, lies, victims) = (1, 0, 0, [0; 4], 0.0);
        Self { sybils, hosts, keys, quieter_db, spread_db, jammed, left_out, lies, victims }
    }
}

/// An identity in a round.
struct Sender {
    name: String,
    radio: usize,
    gain_db: f32,
    /// Which of a plan's lies is told of it.
    kind: usize,
    jammed: Vec<bool>,
}

impl Story {
    /// A story in which the honest neighbours outnumber the attackers at least two to one.
    pub fn random(rng: &mut impl Rng) -> Self {
        let attackers = rng.random_range(1..=5);
        Self {
            room: rng.random::<u32>().into(),
            honest: 1 + (2 * attackers).max(3) + rng.random_range(0..=attackers + 2),
            attackers,
            settled: rng.random(),
            rounds: (0..rng.random_range(1..=4)).map(|_| Plan::random(rng)).collect(),
        }
    }

    /// Tells the story, with the noise that `seed` gives.
    pub fn tell(&self, seed: u64) -> Vec<Outcome> {
        let room = Room::new(self.honest + self.attackers, self.room);
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let (mut memory, mut published) = (Memory::default(), vec![false; room.len()]);
        let calm = self.settled.then(Plan::behave);
        let round = |plan: &Plan| {
            // A node with no jury is protected from being left alone by the protocol, and not here.
            let left_out = if memory.jury().is_empty() { 0.0 } else { plan.left_out };
            let senders = self.senders(plan, left_out, rng);
            let matrix = self.matrix(&room, plan, &senders, &published, rng);
            senders.iter().for_each(|sender| published[sender.radio] = true);
            let (options, was_packed) = (Options::default(), self.is_packed(memory.jury()));
            let verdict = classify_with_memory(&matrix, &senders[0].name, &options, &mut memory);
            self.outcome(verdict.expect("we are an observer"), &senders, was_packed)
        };
        calm.iter().chain(&self.rounds).map(round).skip(self.settled.into()).collect()
    }

    fn senders(&self, plan: &Plan, left_out: f32, rng: &mut impl Rng) -> Vec<Sender> {
        let mut senders = Vec::new();
        let mut add = |name: String, radio, gain_db, kind, jammed| {
            senders.push(Sender { name, radio, gain_db, kind, jammed });
        };
        let neighbours = (self.honest - 1) as f32;
        for radio in 0..self.honest - (left_out * neighbours) as usize {
            let is_spared = radio as f32 > plan.victims * neighbours;
            add(format!("honest-{radio}"), radio, 0.0, is_spared.into(), Vec::new());
        }
        for (number, radio) in (self.honest..).take(self.attackers).enumerate() {
            add(format!("sybil-{radio}-{}-0", plan.keys / 2), radio, 0.0, 2, Vec::new());
            for key in 1..if number < plan.hosts { plan.sybils } else { 1 } {
                let gain_db = plan.spread_db * rng.random_range(-1.0..=1.0) - plan.quieter_db;
                let jammed = (0..self.honest).map(|at| at > 0 && rng.random::<f32>() < plan.jammed);
                add(
                    format!("sybil-{radio}-{}-{key}", plan.keys),
                    radio,
                    gain_db,
                    3,
                    jammed.collect(),
                );
            }
        }
        senders
    }

    fn matrix(
        &self,
        room: &Room,
        plan: &Plan,
        senders: &[Sender],
        published: &[bool],
        rng: &mut impl Rng,
    ) -> Observations {
        let names = senders.iter().map(|sender| sender.name.clone());
        let mut matrix = Observations::new(names.collect()).expect("names are distinct");
        let shifts: Vec<f32> = senders.iter().map(|_| rng.random_range(-5.0..5.0)).collect();
        for sender in senders {
            // They know our values for their own radios, and for those that we have published.
            let is_known = sender.radio >= self.honest || published[sender.radio];
            let error_db = if is_known { 0.0 } else { GUESS_DB * noise(rng) };
            let ours = room.level(sender.radio, 0) + sender.gain_db + error_db;
            let shared = rng.random_range(-90.0..-50.0);
            // For each liar, the level that it claims and its noise. `None` is the truth.
            let mut claim = |(observer, shift): (&Sender, &f32)| {
                let truth = room.level(sender.radio, observer.radio) + sender.gain_db;
                match plan.lies[sender.kind] {
                    _ if observer.radio < self.honest => None,
                    1 => Some((rng.random_range(-90.0..-50.0), 0.7)),
                    2 => Some((ours + shift, 0.3)),
                    3 => Some((f32::NAN, 0.0)),
                    4 => Some((truth, 6.0)),
                    5 => Some((shared + shift, 0.0)),
                    6 => Some((ours + shift + rng.random_range(-3.0..3.0), 0.7)),
                    7 => Some((rng.random_range(-90.0..-50.0), 2.0)),
                    _ => None,
                }
            };
            let claims: Vec<_> = senders.iter().zip(&shifts).map(&mut claim).collect();
            for _ in 0..PROBES {
                let heard = room.send(sender.radio, sender.gain_db, rng);
                let cell = |(observer, claim): (&Sender, &Option<(f32, f32)>)| match *claim {
                    _ if observer.name == sender.name => None,
                    Some((level, noise_db)) => Dbm::new((level + noise_db * noise(rng)).round()),
                    None if sender.jammed.get(observer.radio) == Some(&true) => None,
                    None => heard[observer.radio],
                };
                let row: Vec<_> = senders.iter().zip(&claims).map(cell).collect();
                matrix.push_probe(&sender.name, &row).expect("everyone reports");
            }
        }
        matrix
    }

    /// Whether an earlier verdict has left the attackers more seats than they have radios.
    fn is_packed(&self, jury: &[String]) -> bool {
        jury.iter().filter(|name| name.starts_with("sybil")).count() > self.attackers
    }

    fn outcome(&self, verdict: Verdict, senders: &[Sender], was_packed: bool) -> Outcome {
        let hostile = |names: &[String]| -> Vec<usize> {
            let named = senders.iter().filter(|sender| names.contains(&sender.name));
            named.map(|sender| sender.radio).filter(|&radio| radio >= self.honest).collect()
        };
        let accepted = hostile(&verdict.accepted);
        let spare = accepted.windows(2).filter(|pair| pair[0] == pair[1]).count();
        let promised = verdict.basis.as_ref().is_none_or(|basis| {
            let is_founded = match basis.rests_on.contains(&Ground::Memory) {
                true => !was_packed,
                false => self.honest >= 3 * self.attackers,
            };
            is_founded && basis.withstands as usize >= self.attackers
        });
        Outcome { spare, seats: hostile(&verdict.receivers).len(), promised, verdict }
    }
}
