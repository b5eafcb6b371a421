//! A node's own antennas: from the driver's header to the matrix, the verdict and the recording.

use std::fs;
use std::path::Path;

use masond::radio::Radiotap;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::rounds::{PATIENT, latest};
use crate::support::{Air, Running, Scene, isolated, masond};

const CLAIMED: usize = 6;

/// Has the node on interface 0 lead a round with a liar on interface 1, and nobody else. Checks
/// that it measured with two antennas, accepts at most one identity, and replays to the same.
fn alone_with_a_liar(air: &Air, flags: &[&str], attack: &str) {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("config"), PATIENT).unwrap();
    let node = |interface: usize, role: &str| {
        let mut command = masond();
        command.current_dir(&dir).args(["--config", "config", "--once", "--role", role]);
        command.args(["--iface", &air.name(interface), "--state-dir", role]);
        command
    };
    let drill = ["--claim", &CLAIMED.to_string(), "--attack", attack];
    let mut liar = Running::spawn(node(1, "participant").args(drill));
    liar.wait_until_listening();
    Running::spawn(node(0, "initiator").args(flags).args(["--record", "rounds"])).wait();

    let out = dir.path().join("initiator/verdicts");
    let verdict = latest(&out).unwrap();
    assert_eq!(verdict["identities"].as_array().unwrap().len(), CLAIMED, "{verdict:#}");
    assert!(verdict["accepted"].as_array().unwrap().len() <= 1, "{verdict:#}");
    assert!(verdict["basis"]["antennas"] == 2 && verdict["status"] == "classified", "{verdict:#}");
    assert_eq!(antenna_columns(&out), [verdict["self"].as_str().unwrap(); 2]);

    let replay = masond().current_dir(&dir).args(["replay", "rounds", "--json"]).output().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&replay.stdout).unwrap(), verdict);
}

/// The observer of each antenna's column in the one matrix in a folder.
fn antenna_columns(out: &Path) -> Vec<String> {
    let mut files = fs::read_dir(out).unwrap().map(|entry| entry.unwrap().path());
    let is_matrix = |path: &Path| {
        path.extension().is_some_and(|it| it == "csv") && !path.ends_with("truth.csv")
    };
    let Some(matrix) = files.find(|path| is_matrix(path)) else { return Vec::new() };
    let text = fs::read_to_string(matrix).unwrap();
    let columns = text.lines().next().unwrap().split(',');
    columns.filter_map(|name| Some(name.split_once('#')?.0.to_owned())).collect()
}

/// Two antennas hear the liar 5 dB apart. `header` says what an interface makes of their levels.
fn room(interfaces: usize, header: fn(usize, [i8; 2]) -> Radiotap) -> Air {
    let air = Air::new(Scene::flat(interfaces, -45));
    let mut random = ChaCha8Rng::seed_from_u64(1);
    air.set_headers(move |_, to, dbm| {
        header(to, [dbm, dbm - 5].map(|dbm| dbm + random.random_range(0..=1)))
    });
    air
}

#[test]
fn a_node_with_two_chains_accepts_at_most_one_identity_of_a_lone_liar() {
    isolated(|| {
        let air = room(2, |_, [first, second]| Radiotap {
            signal: Some(first),
            chains: [Some(first), Some(second), None, None],
            ..Radiotap::default()
        });
        alone_with_a_liar(&air, &[], "split");
    });
}

#[test]
fn so_does_a_node_with_a_second_adapter() {
    isolated(|| {
        let air =
            room(3, |to, levels| Radiotap { signal: Some(levels[to / 2]), ..Radiotap::default() });
        let sent = air.watch();
        alone_with_a_liar(&air, &["--antenna", &air.name(2)], "split");
        assert!(sent.try_iter().all(|frame| frame.from != 2), "an antenna only receives");
    });
}
