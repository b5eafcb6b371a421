//! The attacks, and the reports that attacking identities make up.
//!
//! How attackers transmit is the scene's business. Lying needs no scene, so a drill can do it on
//! real radios.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::channel::{mean_dbm, normal};
use crate::classify::Dbm;

/// The error of an attacker's best guess at an RSSI, as the paper measured it.
const GUESS_ERROR_DB: f32 = 7.3;
/// The noise that makes an invented value look measured.
const NOISE_DB: f32 = 0.7;
/// The noise of a link that is said to be unsteady.
const UNSTEADY_DB: f32 = 6.0;
/// What an identity says of its siblings, which its radio cannot hear, when it doesn't hide them.
const SIBLING_DBM: f32 = -30.0;
/// How many camps `camps` forms.
const CAMPS: usize = 3;

/// What the attackers do. From `split` on, their reports tell their own Sybils apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Attack {
    /// There is no attacker.
    None,
    /// Attackers report what their radios measured.
    Truthful,
    /// They make up every value.
    Random,
    /// They tell the truth about others, and make up values that tell their Sybils apart.
    Split,
    /// They share one guess at the victim's values, so that honest nodes seem to be one radio.
    Guess,
    /// As guess, with no error: nothing has moved since the victim last published its values.
    Omniscient,
    /// Each Sybil has a place of its own, reached for half of its probes. Reports are truthful.
    Mover,
    /// A mover that adjusts its power so that the victim hears a steady level, and lies.
    SteadyMover,
    /// Sybils send so weakly that the victim hears them and most honest nodes don't.
    Faint,
    /// Sybils change their power on every probe.
    Jitter,
    /// Attackers report every honest node as unsteady.
    Inflate,
    /// They report no noise at all.
    Deflate,
    /// They report one honest node as moving.
    Frame,
    /// They claim to hear no honest node.
    Deaf,
    /// As guess, in three camps that each make a guess of their own.
    Camps,
    /// They lie about one Sybil of each radio and nothing else, so as not to be caught.
    Stealth,
}

impl Attack {
    /// Whether Sybils send from several places.
    pub fn moves(self) -> bool {
        matches!(self, Self::Mover | Self::SteadyMover)
    }
}

/// What the attackers have agreed to report in one round.
#[derive(Clone, Debug)]
pub struct Liars {
    attack: Attack,
    roster: Vec<Entry>,
    /// The honest identity that `frame` picks on.
    framed: Option<usize>,
    seed: u64,
}

/// What the attackers hold about one identity on the roster.
#[derive(Clone, Debug)]
struct Entry {
    /// The attacking radio that it is on.
    radio: Option<usize>,
    /// Whether they try to get it accepted. Their other Sybils are left to swell the Sybil count.
    promoted: bool,
    /// The victim's mean RSSI for it.
    known_dbm: Option<f32>,
    /// Each camp's error in guessing that mean.
    errors_db: [f32; CAMPS],
}

impl Liars {
    /// Plans a round. Both lists go by position on the roster.
    ///
    /// `own` names the radio of each of the attackers' identities, and is `None` for the others.
    /// `victim` is the victim's true mean RSSI for each identity, in dBm; `guess` adds its own
    /// error. Without it, a liar's guess is what its own radio measured.
    pub fn new(
        attack: Attack,
        own: &[Option<usize>],
        victim: Option<&[Option<f32>]>,
        rng: &mut impl Rng,
    ) -> Self {
        let honest: Vec<usize> = (0..own.len()).filter(|&k| own[k].is_none()).collect();
        let guesses = matches!(attack, Attack::Guess | Attack::Omniscient | Attack::Camps);
        let mut to_promote =
            if guesses && rng.random() { (honest.len() / 2).max(3) } else { own.len() };
        let error_db = if attack == Attack::Omniscient { 0.0 } else { GUESS_ERROR_DB };
        let mut roster: Vec<Entry> = Vec::with_capacity(own.len());
        for (position, &radio) in own.iter().enumerate() {
            let sibling = roster.iter().find(|entry| radio.is_some() && entry.radio == radio);
            let promoted = match sibling {
                None => radio.is_some(),
                Some(_) => attack != Attack::Stealth && to_promote > 0,
            };
            to_promote -= usize::from(promoted && sibling.is_some());
            // They know how their own powers differ, so one radio has one error.
            let errors_db = match sibling {
                Some(sibling) => sibling.errors_db,
                None => std::array::from_fn(|_| normal(error_db, rng)),
            };
            let known_dbm = victim.and_then(|means| *means.get(position)?);
            roster.push(Entry { radio, promoted, known_dbm, errors_db });
        }
        // Never the victim's own position in a scene, which no one classifies.
        let framed = honest.get(1..).and_then(|others| others.choose(rng)).copied();
        Self { attack, roster, framed, seed: rng.random() }
    }

    /// What the identity at `position` reports, given what its radio `measured`: for each position
    /// on the roster, a value for each probe. An honest identity reports what it measured.
    pub fn report(&self, position: usize, measured: &[Vec<Option<Dbm>>]) -> Vec<Vec<Option<Dbm>>> {
        let mut report = measured.to_vec();
        let Some(radio) = self.roster.get(position).and_then(|entry| entry.radio) else {
            return report;
        };
        let rng = &mut ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(position as u64);
        for (about, (entry, probes)) in self.roster.iter().zip(&mut report).enumerate() {
            let mean = mean_dbm(probes.iter().copied());
            let claim = match self.attack {
                _ if about == position => Claim::Unheard,
                Attack::Random => Claim::invented(NOISE_DB, rng),
                Attack::Guess | Attack::Omniscient => entry.guess(0, mean, rng),
                Attack::Camps => entry.guess(position % CAMPS, mean, rng),
                _ if entry.radio.is_some() => self.about_attacker(entry, radio, rng),
                _ => self.about_honest(about, mean),
            };
            claim.write(probes, rng);
        }
        report
    }

    fn about_attacker(&self, entry: &Entry, radio: usize, rng: &mut impl Rng) -> Claim {
        match self.attack {
            Attack::Deflate => Claim::invented(0.0, rng),
            Attack::None | Attack::Truthful | Attack::Mover => entry.truth(radio),
            _ if entry.promoted => Claim::invented(NOISE_DB, rng),
            _ => entry.truth(radio),
        }
    }

    fn about_honest(&self, about: usize, mean: Option<f32>) -> Claim {
        match (self.attack, mean) {
            (Attack::Deaf, _) => Claim::Unheard,
            (Attack::Deflate, Some(mean)) => Claim::Level(mean, 0.0),
            (Attack::Inflate, Some(mean)) => Claim::Level(mean, UNSTEADY_DB),
            (Attack::Frame, Some(mean)) if self.framed == Some(about) => {
                Claim::Level(mean, UNSTEADY_DB)
            }
            _ => Claim::Measured,
        }
    }
}

impl Entry {
    /// The truth about an attacking identity, as near as an identity on `radio` can tell it.
    fn truth(&self, radio: usize) -> Claim {
        if self.radio == Some(radio) {
            Claim::Level(SIBLING_DBM, NOISE_DB)
        } else {
            Claim::Measured
        }
    }

    /// A camp's guess at the victim's value, pushed aside for an identity that is to stand alone.
    fn guess(&self, camp: usize, measured: Option<f32>, rng: &mut impl Rng) -> Claim {
        let guess = self.known_dbm.map(|known| known + self.errors_db[camp]).or(measured);
        let aside = if self.promoted { rng.random_range(-20.0..20.0) } else { 0.0 };
        Claim::Level(guess.unwrap_or(-60.0) + aside, NOISE_DB / 2.0)
    }
}

/// What a liar says of one identity's probes.
enum Claim {
    Measured,
    Unheard,
    /// A mean in dBm, and the noise around it in dB.
    Level(f32, f32),
}

impl Claim {
    fn invented(noise_db: f32, rng: &mut impl Rng) -> Self {
        Self::Level(rng.random_range(-90.0..-35.0), noise_db)
    }

    fn write(&self, probes: &mut [Option<Dbm>], rng: &mut impl Rng) {
        match *self {
            Self::Measured => {}
            Self::Unheard => probes.fill(None),
            Self::Level(mean, noise_db) => probes
                .fill_with(|| Dbm::new((mean + normal(noise_db, rng)).round().clamp(-120.0, -5.0))),
        }
    }
}
