//! Freshness and motion, across rounds and restarts.

use std::fs;

use masond::classify::{Dbm, Freshness, Observations};
use masond::judge::freshness::{History, Levels, RssiTest};
use rand::seq::{SliceRandom, index};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::lab::{HONEST, Lab, SYBILS, accepted, json, room, stderr, useful};
use crate::support::{Running, Scene, isolated, shared, wait_for};

/// The same room, with our radio in a place where every link has changed in its own way.
fn elsewhere() -> Scene {
    let mut scene = room(1);
    for (radio, row) in scene.dbm.iter_mut().enumerate() {
        row[0] += [-24.0, 8.0, -8.0, 16.0, -16.0][radio % 5];
    }
    scene
}

#[test]
fn only_a_new_place_is_fresh_whatever_restarts_come_between() {
    isolated(|| {
        let lab = Lab::new();
        let after_restart = |scene: Scene| {
            lab.air.set_channel(scene);
            // Dropping it is `kill -9`.
            let _daemon = lab.start("");
            useful(&lab.round()).to_owned()
        };
        let judged = [room(1), room(1), elsewhere(), elsewhere(), room(1)].map(after_restart);
        assert_eq!(judged, ["fresh", "stale", "fresh", "stale", "stale"]);
    });
}

#[test]
fn an_attacker_who_uses_the_earlier_reports_of_a_node_on_a_shelf_gets_no_sybil_in() {
    isolated(|| {
        let mut lab = Lab::new();
        lab.neighbours.pop();
        let mut attacker = lab.command(HONEST + SYBILS - 1, "label = 'sybil'");
        attacker.args(["--claim", "12", "--attack", "omniscient"]);
        lab.neighbours.push(Running::spawn(&mut attacker));
        let _daemon = lab.start("");
        for round in 0..6 {
            let verdict = lab.round();
            assert_eq!(verdict["identities"].as_array().unwrap().len(), HONEST + SYBILS + 10);
            assert_eq!(verdict["freshness"], if round == 0 { "fresh" } else { "stale" });
            let sound = accepted(&verdict).iter().all(|label| label.starts_with("honest"));
            assert!(sound, "{verdict:#}");
        }
        // Once the attacker has gone, the node accepts its neighbours as before.
        lab.wait_for_neighbours();
        lab.neighbours.pop();
        lab.neighbours.pop();
        assert_eq!(useful(&lab.round()), "stale");
    });
}

#[test]
fn damaged_history_is_stale_and_a_stale_node_can_withhold() {
    isolated(|| {
        let lab = Lab::new();
        drop(lab.start(""));
        fs::write(lab.state().join("history"), "{}").unwrap();
        let daemon = lab.start("when_stale = 'withhold'");
        let verdict = lab.round();
        let found = ["status", "reason", "freshness"].map(|field| &verdict[field]);
        assert_eq!(found, ["withheld", "stale", "stale"]);
        assert_eq!(verdict["accepted"], serde_json::json!([]));
        assert!(daemon.stderr().contains("it is damaged"));
    });
}

/// A made-up IIO device.
struct Accelerometer(std::path::PathBuf);

impl Accelerometer {
    fn at_rest(lab: &Lab) -> Self {
        let sensor = Self(lab.path("iio0/iio:device3"));
        fs::create_dir_all(&sensor.0).unwrap();
        for (file, value) in [("scale", 0.01), ("x_raw", 0.0), ("y_raw", 0.0), ("z_raw", 981.0)] {
            sensor.set(file, value);
        }
        sensor
    }

    fn set(&self, file: &str, value: f64) {
        fs::write(self.0.join("next"), format!("{value}\n")).unwrap();
        fs::rename(self.0.join("next"), self.0.join(format!("in_accel_{file}"))).unwrap();
    }
}

#[test]
fn a_moving_node_leaves_its_round_and_sits_the_next_out() {
    isolated(|| {
        let lab = Lab::new();
        let sensor = Accelerometer::at_rest(&lab);
        let _daemon = lab.start("motion.settle_ms = 600000\nrecord = 'r.pcapng'");
        let mut trigger = lab.stall_round();
        sensor.set("x_raw", 250.0);
        assert_eq!(trigger.wait().code(), Some(3));
        let verdict: serde_json::Value = trigger.stdout().parse().unwrap();
        assert_eq!([&verdict["status"], &verdict["reason"]], ["aborted", "moved"]);
        assert_eq!(json(&lab.run(&["replay", "r.pcapng", "--json"])), verdict);

        lab.air.set_channel(room(1));
        let me = lab.wait_until("moving")["self"].clone();
        assert!(stderr(&lab.trigger_command(0).output().unwrap()).contains("this node is moving"));
        let frames = lab.air.watch();
        let theirs = json(&lab.trigger_command(1).output().unwrap());
        assert_eq!(theirs["status"], "classified");
        assert!(theirs["identities"].as_array().unwrap().iter().all(|other| other["id"] != me));
        assert!(frames.try_iter().all(|frame| frame.from != 0));
    });
}

#[test]
fn the_accelerometer_makes_fresh_where_rssi_cannot_tell_but_not_for_a_bump() {
    isolated(|| {
        let lab = Lab::new();
        let sensor = Accelerometer::at_rest(&lab);
        let config = "motion.settle_ms = 100\nmotion.sample_ms = 20\nfreshness.min_changed = 400";
        let daemon = lab.start(config);
        let shake = |times: usize| {
            sensor.set("x_raw", 250.0 * times as f64);
            wait_for("rest", || {
                (daemon.stderr().matches("at rest").count() == times).then_some(())
            });
        };
        assert_eq!(useful(&lab.round()), "fresh");
        shake(1);
        assert_eq!(useful(&lab.round()), "stale");
        lab.air.set_channel(elsewhere());
        shake(2);
        assert_eq!(useful(&lab.round()), "fresh");
        assert_eq!(useful(&lab.round()), "stale");
    });
}

/// The share of 500 seeded trials in which a node is judged fresh. Its first report is one
/// receiver's 14 packets from up to 12 others. Its next is from another time, and from another
/// receiver if it `moves`.
fn share_fresh(trace: &Observations, moves: bool, hostile: bool) -> f64 {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (test, radios) = (RssiTest::default(), trace.observers());
    let mut trial = || {
        let places = index::sample(&mut random, radios.len(), 2).into_vec();
        let (here, there) = (places[0], places[usize::from(moves)]);
        let heard = |id: &&str| trace.probes(id).filter(|row| row[here].is_some()).count() > 50;
        let mut neighbours: Vec<_> = trace.transmitters().filter(heard).map(String::from).collect();
        neighbours.retain(|id| *id != radios[there]);
        neighbours.shuffle(&mut random);
        neighbours.truncate(12);
        let mut levels = |column: usize, attackers: usize| {
            let mut levels = Levels::default();
            for (n, id) in neighbours.iter().enumerate() {
                let first = random.random_range(0..trace.probes(id).len() - 14);
                // Each attacker turns its power down by an amount unlike any other's.
                let change = if n < attackers { 10.0 + 7.0 * n as f32 } else { 0.0 };
                let probes = trace.probes(id).skip(first).take(14);
                levels.insert(id.clone(), probes.map(|row| Dbm::new(row[column]?.get() - change)));
            }
            levels
        };
        let mut history = History::default();
        history.publish(levels(here, 0));
        history.vouch(&neighbours, &test);
        let attackers = if hostile { neighbours.len() / 3 } else { 0 };
        history.judge(&levels(there, attackers), &test) == Freshness::Fresh
    };
    (0..500).filter(|_| trial()).count() as f64 / 500.0
}

#[test]
fn on_recorded_traces_a_node_that_stays_is_stale_and_one_that_moves_can_be_fresh() {
    let Some(traces) = shared("traces") else { return };
    for (name, at_most) in [("orbit", 0.0), ("basement-still-0", 0.0), ("basement-walking-0", 0.05)]
    {
        let trace = fs::read(traces.join(format!("{name}.csv"))).unwrap();
        let trace = Observations::from_csv(&trace).unwrap();
        let [stays, attacked, moves] = [(false, false), (false, true), (true, false)]
            .map(|(moves, hostile)| share_fresh(&trace, moves, hostile));
        eprintln!("{name}: fresh if it stays {stays}, under attack {attacked}, if moved {moves}");
        assert!(stays == 0.0 && attacked <= at_most && moves > 0.15);
    }
}
