//! Whole rounds among real `masond` processes, each on a monitor interface of its own.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use masond::classify::{Dbm, Observations};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Air, Channel, Running, Scene, isolated, masond, shared};

pub const HONEST: usize = 8;
pub const SYBILS: usize = 4;

/// Twelve processes on a few busy cores, or in an emulator, are far slower than twelve machines.
pub const PATIENT: &str = "
[protocol]
deadline_ms = 400
pace_slack_ms = 10000
idle_ms = 1500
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

/// Checks that every verdict is of one round and accepts no second identity of the Sybils' radio.
/// Gives the honest nodes that are rejected, as pairs of who judged and whom.
fn honest_rejected(verdicts: &[Value]) -> Vec<(usize, usize)> {
    assert_eq!(verdicts.len(), HONEST);
    let mut rejected = Vec::new();
    for (node, verdict) in verdicts.iter().enumerate() {
        assert_eq!(verdict["status"], "classified", "{verdict:#}");
        assert_eq!(verdict["round"], verdicts[0]["round"]);
        let identities = verdict["identities"].as_array().unwrap();
        let label = |identity: &Value| identity["label"].as_str().unwrap().to_owned();
        let others = (0..HONEST + SYBILS).filter(|other| *other != node).map(Nodes::label);
        assert_eq!(identities.iter().map(label).collect::<BTreeSet<_>>(), others.collect());

        // Our own noise can set one identity apart from its siblings, and a radio is due one.
        let is_sybil = |i: &&Value| i["verdict"] == "accepted" && label(i).starts_with("sybil");
        assert!(identities.iter().filter(is_sybil).count() <= 1, "{verdict:#}");
        for identity in identities {
            let listed = verdict["accepted"].as_array().unwrap().contains(&identity["id"]);
            assert_eq!(listed, identity["verdict"] == "accepted", "{verdict:#}");
            let honest = (0..HONEST).find(|other| Nodes::label(*other) == label(identity));
            rejected.extend(honest.filter(|_| !listed).map(|other| (node, other)));
        }
    }
    rejected
}

/// Checks that every verdict finds the Sybils to be one radio, and that 90% of the honest are
/// accepted. Keys and noise differ in each run, and in doubt the classifier rejects.
pub fn assert_sound(verdicts: &[Value]) {
    let rejected = honest_rejected(verdicts);
    assert!(10 * rejected.len() <= HONEST * (HONEST - 1), "{rejected:?}");
    for verdict in verdicts {
        let identities = verdict["identities"].as_array().unwrap().iter();
        let is_sybil = |identity: &&Value| identity["label"].as_str().unwrap().starts_with("sybil");
        let sybils: Vec<_> = identities.filter(is_sybil).collect();
        assert!(sybils.iter().all(|sybil| sybil["reason"] == "sybil"), "{verdict:#}");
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
        assert_sound(&round_on(&air));
    });
}

#[test]
fn no_radio_is_accepted_twice_over_a_testbeds_recorded_rssi_and_loss() {
    let Some(trace) = shared("traces/orbit.csv") else { return };
    isolated(|| {
        let trace = Observations::from_csv(&fs::read(trace).unwrap()).unwrap();
        let channel = Recorded::new(&trace);
        let air = Air::new(channel.clone());
        // Each lost probe costs a whole deadline. The patient one would stretch the round until a
        // radio had time to move, and a node then rightly gives up with `slow_pace`.
        let nodes = Nodes::new(&PATIENT.replace("deadline_ms = 400", "deadline_ms = 100"));
        let ifaces: Vec<_> = (0..HONEST + SYBILS).map(|node| air.name(node)).collect();
        let mut rejected = honest_rejected(&nodes.round(&ifaces));
        // A node can't accept a neighbour that it hardly hears. Of the rest it must accept 80%.
        let is_heard = |&(node, neighbour): &_| channel.delivery(neighbour, node) >= 0.5;
        let pairs = (0..HONEST).flat_map(|node| (0..HONEST).map(move |other| (node, other)));
        let heard = pairs.filter(|(node, other)| node != other).filter(is_heard).count();
        rejected.retain(is_heard);
        assert!(5 * rejected.len() <= heard, "{rejected:?} of {heard}");
        // One radio here is so faint that too few hear it to tell it safely from the attacker.
        let is_faint = |from| (0..HONEST).filter(|&to| !is_heard(&(to, from))).count() > 2;
        rejected.retain(|&(_, neighbour)| !is_faint(neighbour));
        assert!(10 * rejected.len() <= heard, "{rejected:?} of {heard}");
    });
}

/// Gives each frame the fate of its transmitter's next packet in a trace.
#[derive(Clone)]
struct Recorded {
    /// For each radio, its packets as every radio heard them.
    packets: Vec<Vec<Vec<Option<i8>>>>,
}

impl Recorded {
    /// The radios are every third of the nodes that most others hear, which spreads them over the
    /// testbed. That leaves lossy and one-way links, two of them to the initiator.
    fn new(trace: &Observations) -> Self {
        let names = trace.observers();
        let is_audible = |node: &usize| {
            let mut packets = trace.probes(&names[*node]);
            packets.any(|heard| 2 * heard.iter().flatten().count() > names.len())
        };
        let columns = (0..names.len()).filter(is_audible).step_by(3).take(HONEST + 1);
        let packets = |from: usize| {
            let heard = |row: &[Option<Dbm>]| {
                let cell = |to: usize| if to == from { Some(-20) } else { row[to].map(Dbm::whole) };
                columns.clone().map(cell).collect()
            };
            trace.probes(&names[from]).map(heard).collect()
        };
        Self { packets: columns.clone().map(packets).collect() }
    }

    /// The share of one radio's packets that another heard.
    fn delivery(&self, from: usize, to: usize) -> f64 {
        let packets = &self.packets[from];
        packets.iter().filter(|heard| heard[to].is_some()).count() as f64 / packets.len() as f64
    }
}

impl Channel for Recorded {
    fn interfaces(&self) -> usize {
        HONEST + SYBILS
    }

    fn hear(&mut self, from: usize, _: &[u8]) -> Vec<Option<i8>> {
        let packets = &mut self.packets[from.min(HONEST)];
        packets.rotate_left(1);
        (0..HONEST + SYBILS).map(|to| packets[0][to.min(HONEST)]).collect()
    }
}
