//! A room that is harder than the simulator's: levels differ only as much as on a measured indoor
//! grid, and they are near enough to the floor for a sender to choose who hears it.

use masond::classify::Dbm;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const TYPICAL_DBM: f32 = -72.0;
const SHADOWING_DB: f32 = 6.0;
const NOISE_DB: f32 = 0.85;
const FLOOR_DBM: f32 = -95.0;

pub fn noise(rng: &mut impl Rng) -> f32 {
    rng.sample(StandardNormal)
}

/// The mean level of each link.
pub struct Room(Vec<Vec<f32>>);

impl Room {
    pub fn new(radios: usize, seed: u64) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut level = || (TYPICAL_DBM + SHADOWING_DB * noise(rng)).max(FLOOR_DBM + 5.0);
        Self((0..radios).map(|_| (0..radios).map(|_| level()).collect()).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn level(&self, from: usize, to: usize) -> f32 {
        self.0[from][to]
    }

    /// What each radio hears of one probe.
    pub fn send(&self, from: usize, gain_db: f32, rng: &mut impl Rng) -> Vec<Option<Dbm>> {
        let levels =
            self.0[from].iter().map(|level| (level + gain_db + NOISE_DB * noise(rng)).round());
        levels.map(|level| Dbm::new(level).filter(|_| level >= FLOOR_DBM)).collect()
    }
}
