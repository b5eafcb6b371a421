//! A whole site as real daemons on TAP monitor interfaces, from a cold start.

use std::time::{Duration, Instant};
use std::{fs, thread};

use masond::classify::{Dbm, Verdict};
use masond::sim::site::Terrain;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::support::{self, Air, Channel, Running, masond};

const GOAL: f64 = 0.90;
const WITHIN: Duration = Duration::from_secs(180);
/// All the daemons and the relay share this machine's cores, so an answer can be slow.
const DEADLINE: &str = "protocol.deadline_ms=25";
const SLACK: &str = "protocol.pace_slack_ms=1000";

struct Links(Terrain, ChaCha8Rng);

impl Channel for Links {
    fn interfaces(&self) -> usize {
        self.0.places()
    }

    fn hear(&mut self, from: usize, _: &[u8]) -> Vec<Option<i8>> {
        self.0.send(from, 0.0, &mut self.1).into_iter().map(|dbm| dbm.map(Dbm::whole)).collect()
    }
}

/// Whether the daemons' `neighbours.json` reached the goal in time.
pub fn cold_start() -> bool {
    let Some(terrain) = support::terrain("orbit.csv") else { return true };
    let (air, dir) = (
        Air::new(Links(terrain.clone(), ChaCha8Rng::seed_from_u64(1))),
        tempfile::tempdir().unwrap(),
    );
    let start = |place: usize| {
        let (iface, name) = (air.name(place), place.to_string());
        let flags = ["--iface", &iface, "--label", &name, "--state-dir", &name];
        Running::spawn(
            masond().current_dir(&dir).args(flags).args(["--set", DEADLINE, "--set", SLACK]),
        )
    };
    let (began, _daemons) = (Instant::now(), Vec::from_iter((0..terrain.places()).map(start)));
    let coverage_at = |place: usize| {
        let good: Vec<_> = terrain.good_neighbours(place).map(|n| n.to_string()).collect();
        let file = fs::read(dir.path().join(format!("{place}/verdicts/neighbours.json")));
        let list = file.ok().map(|json| serde_json::from_slice::<Verdict>(&json).unwrap());
        let listed = list
            .iter()
            .flat_map(|list| list.identities.iter().filter(|i| list.accepted.contains(&i.id)));
        let covered = listed.filter(|identity| good.contains(&identity.label)).count();
        (good.len() >= 4).then(|| covered as f64 / good.len() as f64)
    };
    let (mut coverage, mut reached) = (0.0, None);
    while began.elapsed() < WITHIN {
        let shares: Vec<f64> = (0..terrain.places()).filter_map(coverage_at).collect();
        coverage = shares.iter().sum::<f64>() / shares.len() as f64;
        reached = reached.or((coverage >= GOAL).then(|| began.elapsed().as_secs()));
        thread::sleep(Duration::from_secs(2));
    }
    let when = reached.map_or("never".to_owned(), |seconds| format!("after {seconds} s"));
    println!(
        "{} daemons on emulated radios: {:.1}% coverage after {WITHIN:?}, and 90% {when}",
        terrain.places(),
        100.0 * coverage
    );
    coverage >= GOAL
}
