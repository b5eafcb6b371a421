//! Who hears whom, and how strongly.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Decides the fate of each frame.
pub trait Channel: Send + 'static {
    fn interfaces(&self) -> usize;

    /// The dBm at which each interface hears a frame from `from`, or `None` where it is lost.
    /// The value for `from` itself is ignored.
    fn hear(&mut self, from: usize, payload: &[u8]) -> Vec<Option<i8>>;
}

/// Radios that stand still. Interfaces that share a radio are Sybils: they hear a frame alike, and
/// are heard alike.
#[derive(Clone)]
pub struct Scene {
    /// Each interface's radio.
    pub radio_of: Vec<usize>,
    /// The mean signal, as `dbm[transmitting radio][receiving radio]`.
    pub dbm: Vec<Vec<f64>>,
    /// The share of frames lost, indexed as `dbm` is.
    pub loss: Vec<Vec<f64>>,
    /// The standard deviation of each frame's signal.
    pub noise_db: f64,
    random: ChaCha8Rng,
}

impl Scene {
    /// Radios that all hear each other at exactly `dbm`.
    pub fn flat(radios: usize, dbm: i8) -> Self {
        Self {
            radio_of: (0..radios).collect(),
            dbm: vec![vec![dbm.into(); radios]; radios],
            loss: vec![vec![0.0; radios]; radios],
            noise_db: 0.0,
            random: ChaCha8Rng::seed_from_u64(0),
        }
    }

    /// Radios scattered over a room 20 m square, with path loss, shadowing and noise but no loss.
    /// The first `honest` interfaces each have a radio, and the other `sybils` share one.
    pub fn room(honest: usize, sybils: usize, seed: u64) -> Self {
        let radios = honest + sybils.min(1);
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let places: Vec<[f64; 2]> = (0..radios).map(|_| random.random()).collect();
        let mut link = |a: &[f64; 2], b: &[f64; 2]| {
            let metres = 20.0 * (a[0] - b[0]).hypot(a[1] - b[1]);
            -35.0 - 28.0 * metres.max(1.0).log10() + 6.0 * random.sample::<f64, _>(StandardNormal)
        };
        let dbm = places.iter().map(|a| places.iter().map(|b| link(a, b)).collect()).collect();
        let radio_of = (0..honest + sybils).map(|interface| interface.min(honest)).collect();
        Self { radio_of, dbm, noise_db: 0.7, random, ..Self::flat(radios, 0) }
    }

    /// Loses this share of the frames on every link.
    pub fn with_loss(mut self, share: f64) -> Self {
        self.loss.iter_mut().for_each(|row| row.fill(share));
        self
    }
}

impl Channel for Scene {
    fn interfaces(&self) -> usize {
        self.radio_of.len()
    }

    fn hear(&mut self, from: usize, _: &[u8]) -> Vec<Option<i8>> {
        let radio = self.radio_of[from];
        let link = |(mean, loss): (&f64, &f64)| {
            let dbm = mean + self.noise_db * self.random.sample::<f64, _>(StandardNormal);
            (!self.random.random_bool(*loss)).then_some(dbm.round() as i8)
        };
        let heard: Vec<_> = self.dbm[radio].iter().zip(&self.loss[radio]).map(link).collect();
        self.radio_of.iter().map(|radio| heard[*radio]).collect()
    }
}
