//! Rounds with known truth: an identity's name starts with `honest`, `sybil` or `liar`.

use masond::classify::{Dbm, Identity, Observations, Options, Policy, Verdict, classify};
use masond::sim::{Attack, Cast, Scene};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const POLICIES: [Policy; 3] = [Policy::Vote, Policy::Consistency, Policy::MaxSybil];
pub const PROBES: usize = 14;

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn cast(honest: usize, attackers: usize, sybils: usize, attack: Attack) -> Cast {
    Cast { honest, attackers, sybils, attack }
}

pub fn scene(cast: Cast, seed: u64) -> Scene {
    Scene::new(&cast, None, &mut rng(seed)).unwrap()
}

pub fn round(cast: Cast, seed: u64) -> Observations {
    scene(cast, seed).observe(PROBES, &mut rng(!seed))
}

pub fn under(policy: Policy) -> Options {
    let mut options = Options::default();
    options.policy = policy;
    options
}

/// The verdict of the first observer.
pub fn judge(matrix: &Observations, options: &Options) -> Verdict {
    classify(matrix, &matrix.observers()[0], options).unwrap()
}

pub fn vote(matrix: &Observations) -> Verdict {
    judge(matrix, &Options::default())
}

pub fn identity<'a>(verdict: &'a Verdict, id: &str) -> &'a Identity {
    verdict.identities.iter().find(|identity| identity.id == id).unwrap()
}

pub fn accepted(verdict: &Verdict, truth: &str) -> usize {
    verdict.accepted.iter().filter(|id| id.starts_with(truth)).count()
}

/// A matrix with each cell passed through `change(transmitter, probe, observer, dBm)`.
pub fn edit(
    matrix: &Observations,
    mut change: impl FnMut(&str, usize, &str, Option<f32>) -> Option<f32>,
) -> Observations {
    let mut edited = Observations::new(matrix.observers().to_vec()).unwrap();
    for name in matrix.transmitters() {
        for (probe, row) in matrix.probes(name).enumerate() {
            let cells = row.iter().zip(matrix.observers());
            let cells =
                cells.map(|(cell, observer)| change(name, probe, observer, cell.map(Dbm::get)));
            let row: Vec<_> = cells.map(|dbm| dbm.and_then(Dbm::new)).collect();
            edited.push_probe(name, &row).unwrap();
        }
    }
    edited
}

/// The matrix as it would be if only some of the identities had taken part.
pub fn only(matrix: &Observations, keeps: impl Fn(&str) -> bool) -> Observations {
    let names = matrix.observers();
    let columns: Vec<usize> = (0..names.len()).filter(|&c| keeps(&names[c])).collect();
    let mut part = Observations::new(columns.iter().map(|&c| names[c].clone()).collect()).unwrap();
    for name in matrix.transmitters().filter(|name| keeps(name)) {
        for row in matrix.probes(name) {
            part.push_probe(name, &columns.iter().map(|&c| row[c]).collect::<Vec<_>>()).unwrap();
        }
    }
    part
}

/// A round with no noise at all, whose Sybils share one radio and make up values for one another.
pub fn noise_free(honest: usize, sybils: usize, seed: u64) -> Observations {
    let rng = &mut rng(seed);
    let names = (1..=honest).map(|k| format!("honest-{k:02}"));
    let names: Vec<_> = names.chain((1..=sybils).map(|k| format!("sybil-{k:02}"))).collect();
    let mut level = || rng.random_range(-85.0..-40.0_f32);
    let links: Vec<Vec<f32>> =
        (0..=honest).map(|_| (0..=honest).map(|_| level()).collect()).collect();
    let mut matrix = Observations::new(names.clone()).unwrap();
    for (from, name) in names.iter().enumerate() {
        let power = (from.saturating_sub(honest) % 7) as f32;
        let cell = |to: usize| match from.min(to) >= honest {
            _ if from == to => None,
            true => Dbm::new(level()),
            false => Dbm::new(links[from.min(honest)][to.min(honest)] + power),
        };
        let row: Vec<_> = (0..names.len()).map(cell).collect();
        (0..PROBES).for_each(|_| matrix.push_probe(name, &row).unwrap());
    }
    matrix
}

/// The shares of Sybils rejected and of honest neighbours accepted over some rounds.
pub fn rates(rounds: impl Iterator<Item = Observations>, options: &Options) -> (f64, f64) {
    let (mut passed, mut all) = ([0, 0], [0, 0]);
    for matrix in rounds {
        let verdict = judge(&matrix, options);
        for (k, truth) in ["sybil", "honest"].into_iter().enumerate() {
            passed[k] += accepted(&verdict, truth);
            all[k] +=
                matrix.transmitters().filter(|&n| n.starts_with(truth) && n != verdict.me).count();
        }
    }
    (1.0 - passed[0] as f64 / all[0].max(1) as f64, passed[1] as f64 / all[1] as f64)
}
