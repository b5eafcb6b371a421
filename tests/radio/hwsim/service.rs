//! The packaged unit, sandbox and all, under a real systemd.

use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use super::{medium, monitors, reset, sh};
use crate::rounds::{Nodes, PATIENT, latest};
use crate::support::{Scene, wait_for};

const PEERS: usize = 6;
const WATCHDOG: Duration = Duration::from_secs(4);

#[test]
#[ignore = "make test-hwsim"]
fn the_unit_takes_an_adapter_and_runs_a_round_with_two_capabilities() {
    reset();
    medium::set_channel(Scene::room(PEERS + 1, 0, 1));
    let nodes = Nodes::new(PATIENT);
    let _peers = nodes.participants(0, &monitors(PEERS));

    let hook = "on_verdict = ['/bin/touch', '/var/lib/masond/hook-ran']";
    let radio = format!("[radio]\nadapter = 'wlan{PEERS}'\nchannel = 6");
    fs::write("/etc/masond/masond.toml", format!("{hook}\n{PATIENT}{radio}")).unwrap();
    // The guest has no journal, and no time for the real watchdog.
    let changes = format!("[Service]\nStandardOutput=append:/tmp/log\nWatchdogSec={WATCHDOG:?}");
    fs::create_dir_all("/etc/systemd/system/masond.service.d").unwrap();
    fs::write("/etc/systemd/system/masond.service.d/test.conf", changes).unwrap();
    wait_for("systemd", || fs::metadata("/run/systemd/private").ok());
    sh("systemctl daemon-reload; systemctl start masond || { cat /tmp/log; false; }");

    let show = |property: &str| sh(&format!("systemctl show --value -p {property} masond"));
    let process = fs::read_to_string(format!("/proc/{}/status", show("MainPID").trim())).unwrap();
    for line in ["Uid:\t900\t", "CapEff:\t0000000000003000", "NoNewPrivs:\t1", "Seccomp:\t2"] {
        assert!(process.contains(line), "{line} in {process}");
    }
    let verdict = wait_for("a verdict", || latest(Path::new("/var/lib/masond/verdicts")));
    assert_eq!(verdict["accepted"].as_array().unwrap().len(), PEERS, "{verdict:#}");
    wait_for("the on_verdict command", || fs::metadata("/var/lib/masond/hook-ran").ok());
    assert!(sh("/usr/bin/masond status").contains("honest-0"));

    sh("systemctl reload masond");
    wait_for("the reload", || sh("cat /tmp/log").contains("was reloaded").then_some(()));

    sleep(WATCHDOG + Duration::from_secs(1));
    assert_eq!(
        [show("ActiveState"), show("NRestarts")],
        ["active\n", "0\n"],
        "{}",
        sh("cat /tmp/log")
    );
    sh("systemctl stop masond");
    assert_eq!(show("Result"), "success\n");
}
