//! `masond simulate --site` and `--out`, as the built binary.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;

fn masond(arguments: &str, dir: &std::path::Path) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_masond"));
    command.current_dir(dir).args(arguments.split(' ')).output().unwrap()
}

#[test]
fn a_site_prints_its_shares_and_writes_each_nodes_files() {
    let dir = tempfile::tempdir().unwrap();
    let site = "simulate --site --room --honest 8 --sybils 4 --attack-from 3 --minutes 12";
    let run = masond(&format!("{site} --json --out site"), dir.path());
    let summary: Value = serde_json::from_slice(&run.stdout).unwrap();
    assert_eq!(summary["nodes"].as_array().unwrap().len(), 9);
    let [coverage, spare, airtime] =
        ["coverage", "spare", "airtime"].map(|k| summary[k].as_f64().unwrap());
    assert!(coverage > 0.9 && spare == 0.0 && airtime > 0.0 && airtime < 0.01, "{summary:#}");
    assert_eq!(masond(&format!("{site} --json"), dir.path()).stdout, run.stdout);
    assert!(String::from_utf8(masond(site, dir.path()).stdout).unwrap().contains("Coverage"));

    let read = |name: &str| fs::read(dir.path().join("site").join(name)).unwrap();
    let list: Value = serde_json::from_slice(&read("honest-01/neighbours.json")).unwrap();
    assert_eq!(list["identities"].as_array().unwrap().len(), 11);
    assert_eq!(read("honest-01/latest.json"), read("honest-01/neighbours.json"));
    assert!(masond("evaluate site", dir.path()).status.success());
}

#[test]
fn a_site_that_cannot_be_staged_is_refused_with_the_cause() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("sensors.csv"), "transmitter,a\nb,-50\n").unwrap();
    for (flags, cause) in [
        ("--site --attack mover", "mover"),
        ("--site --honest 0", "no honest"),
        ("--site --honest 99999999", "at most"),
        ("--site --trace sensors.csv", "0 radios"),
        ("--site --trace sensors.csv --honest 3", "--honest"),
        ("--site --out .", "not empty"),
        ("--minutes 5", "--site"),
    ] {
        let run = masond(&format!("simulate {flags}"), dir.path());
        let said = String::from_utf8(run.stderr).unwrap();
        assert!(run.status.code() == Some(2) && said.contains(cause), "{flags}: {said}");
    }
}

#[test]
fn runs_into_one_folder_all_remain() {
    let dir = tempfile::tempdir().unwrap();
    for attack in ["split", "guess", "random"] {
        let flags = format!("--honest 6 --sybils 2 --rounds 5 --out x --attack {attack}");
        assert!(masond(&format!("simulate {flags}"), dir.path()).status.success());
    }
    let files = fs::read_dir(dir.path().join("x")).unwrap().map(|entry| entry.unwrap().path());
    let rounds: std::collections::BTreeSet<String> = files
        .filter(|file| file.extension().is_some_and(|extension| extension == "json"))
        .map(|file| {
            serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap()["round"].to_string()
        })
        .collect();
    assert_eq!(rounds.len(), 15);
}
