//! Whole rounds among real `masond` processes, each on a monitor interface of its own.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Air, Running, Scene, isolated, masond};

pub const HONEST: usize = 8;
pub const SYBILS: usize = 4;

/// Twelve processes on a few busy cores, or in an emulator, are far slower than twelve machines.
pub const PATIENT: &str = "
[protocol]
deadline_ms = 100
pace_slack_ms = 10000
idle_ms = 700
join_timeout_s = 60
stall_timeout_s = 30
";

/// The nodes of one round. The first [`HONEST`] are honest, and the rest share a radio.
pub struct Nodes {
    folder: TempDir,
    config: String,
}

impl Nodes {
    pub fn new(config: &str) -> Self {
        Self { folder: TempDir::new().unwrap(), config: config.to_owned() }
    }

    pub fn label(node: usize) -> String {
        format!("{}-{node}", if node < HONEST { "honest" } else { "sybil" })
    }

    /// Starts a node that exits after one verdict, and waits until it hears.
    pub fn start(&self, node: usize, iface: &str, role: &str) -> Running {
        let mut running = self.spawn(node, iface, role);
        running.wait_until_listening();
        running
    }

    /// Starts a participant on each interface, numbered from `first`, and waits until all hear.
    pub fn participants(&self, first: usize, ifaces: &[String]) -> Vec<Running> {
        let spawn = |(node, iface): (usize, &String)| self.spawn(node, iface, "participant");
        let mut running: Vec<_> = (first..).zip(ifaces).map(spawn).collect();
        running.iter_mut().for_each(Running::wait_until_listening);
        running
    }

    fn spawn(&self, node: usize, iface: &str, role: &str) -> Running {
        let home = self.folder.path().join(node.to_string());
        let config = home.with_extension("toml");
        fs::write(&config, &self.config).unwrap();
        let mut command = masond();
        command.args(["--iface", iface, "--role", role, "--once", "--label", &Self::label(node)]);
        command.arg("--config").arg(config).arg("--state-dir").arg(&home);
        Running::spawn(command.arg("--out").arg(home.join("out")))
    }

    /// Runs a round that node 0 starts, and gives each honest node's verdict.
    pub fn round(&self, ifaces: &[String]) -> Vec<Value> {
        let mut running = self.participants(1, &ifaces[1..]);
        running.insert(0, self.spawn(0, &ifaces[0], "initiator"));
        let verdict = |(node, process): (usize, &mut Running)| {
            let status = process.wait();
            let verdict = latest(&self.folder.path().join(format!("{node}/out"))).unwrap();
            assert!(status.success(), "node {node}: {verdict:#}");
            verdict
        };
        running.iter_mut().take(HONEST).enumerate().map(verdict).collect()
    }
}

pub fn latest(out: &Path) -> Option<Value> {
    Some(fs::read_to_string(out.join("latest.json")).ok()?.parse().unwrap())
}

/// Checks that every verdict is of one round and accepts no Sybil, and gives the share of honest
/// neighbours that they accept.
pub fn honest_accepted(verdicts: &[Value]) -> f64 {
    assert_eq!(verdicts.len(), HONEST);
    let mut accepted = 0;
    for (node, verdict) in verdicts.iter().enumerate() {
        assert_eq!(verdict["status"], "classified", "{verdict:#}");
        assert_eq!(verdict["round"], verdicts[0]["round"]);
        let identities = verdict["identities"].as_array().unwrap();
        let label = |identity: &Value| identity["label"].as_str().unwrap().to_owned();
        let others = (0..HONEST + SYBILS).filter(|other| *other != node).map(Nodes::label);
        assert_eq!(identities.iter().map(label).collect::<BTreeSet<_>>(), others.collect());

        for identity in identities {
            let listed = verdict["accepted"].as_array().unwrap().contains(&identity["id"]);
            assert_eq!(listed, identity["verdict"] == "accepted", "{verdict:#}");
            assert!(!listed || label(identity).starts_with("honest"), "{verdict:#}");
            accepted += usize::from(listed);
        }
    }
    accepted as f64 / (HONEST * (HONEST - 1)) as f64
}

/// Checks that every verdict accepts all the honest, and finds the Sybils to be one radio.
pub fn assert_exact(verdicts: &[Value]) {
    assert_eq!(honest_accepted(verdicts), 1.0, "{:#}", Value::from(verdicts));
    for verdict in verdicts {
        let identities = verdict["identities"].as_array().unwrap().iter();
        let sybils: Vec<_> = identities.filter(|identity| identity["reason"] == "sybil").collect();
        assert_eq!(sybils.len(), SYBILS, "{verdict:#}");
        assert!(sybils.iter().all(|s| s["group"].is_u64() && s["group"] == sybils[0]["group"]));
    }
}

fn round_on(air: &Air) -> Vec<Value> {
    Nodes::new(PATIENT).round(&(0..HONEST + SYBILS).map(|node| air.name(node)).collect::<Vec<_>>())
}

#[test]
fn every_honest_node_accepts_the_honest_and_rejects_the_sybils() {
    isolated(|| {
        let air = Air::new(Scene::room(HONEST, SYBILS, 1));
        air.foreign_traffic(200);
        assert_exact(&round_on(&air));
    });
}
