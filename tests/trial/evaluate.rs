//! `masond evaluate`.

use std::fs;

use masond::classify::{Options, Policy, Rejection};
use serde_json::{Value, json};

use crate::{Desk, round};

const TRUTH: &str = "identity,truth\nhonest*,honest\nsybil*,sybil\n";

/// A verdict written by hand. Each call is an identity, and why it was rejected.
fn verdict(round: &str, me: &str, total_ms: u64, calls: &[(&str, Option<&str>)]) -> String {
    let identity = |&(id, reason): &(&str, Option<&str>)| {
        let verdict = if reason.is_some() { "rejected" } else { "accepted" };
        json!({"id": id, "label": id, "verdict": verdict, "reason": reason})
    };
    let verdict = json!({
        "schema": 1, "round": round, "self": me, "policy": "vote", "freshness": "fresh",
        "status": if calls.is_empty() { "aborted" } else { "classified" },
        "reason": calls.is_empty().then_some("no_idle"),
        "accepted": [], "identities": calls.iter().map(identity).collect::<Vec<_>>(),
        "timing_ms": {"total": total_ms, "probes": total_ms / 2}, "thresholds": {},
    });
    verdict.to_string()
}

fn by_hand() -> Desk {
    let desk = Desk::new();
    let sybil = Some("sybil");
    let first = verdict("r1", "a", 100, &[("b", None), ("c", sybil), ("x1", sybil), ("x2", None)]);
    desk.write("t/a/1.json", &first);
    desk.write("t/a/latest.json", &first);
    desk.write("t/backup/1.json", &first);
    let calls = [("a", Some("moving")), ("c", None), ("x1", sybil), ("x2", sybil), ("l", None)];
    desk.write("t/b/1.json", verdict("r1", "b", 300, &calls));
    desk.write("t/a/2.json", verdict("r2", "a", 200, &[("b", Some("too_few_observations"))]));
    desk.write("t/b/2.json", verdict("r2", "b", 15_000, &[]));
    desk.write("t/x/1.json", verdict("r1", "x1", 100, &[("a", sybil), ("b", sybil)]));
    desk.write("t/b/torn.json", &first[..40]);
    desk.write("drill.csv", "identity,truth\nx*,sybil\n");
    desk.write("others.csv", "label;truth\nl;liar\ntypo;liar\n");
    desk
}

#[test]
fn counts_each_honest_nodes_verdict_once() {
    let scores = by_hand().json("evaluate t t/a --truth drill.csv --truth others.csv --no-roc");
    let confusion = json!({
        "sybil": {"accepted": 1, "rejected": 3},
        "honest": {"accepted": 2, "rejected": 3},
        "liar": {"accepted": 1, "rejected": 0},
    });
    assert_eq!(scores["confusion"], confusion);
    assert_eq!([&scores["sensitivity"]["value"], &scores["specificity"]["value"]], [0.75, 0.4]);
    assert_eq!([&scores["sensitivity"]["rounds"], &scores["specificity"]["rounds"]], [1, 2]);
    let causes = ["collapsed", "moving", "unheard", "late"];
    assert_eq!(causes.map(|cause| &scores["false_positives"][cause]), [1, 1, 1, 0]);
    assert_eq!(["rounds", "nodes", "verdicts", "classified"].map(|key| &scores[key]), [2, 2, 4, 3]);
    assert_eq!(scores["unclassified"], json!({"aborted: no_idle": 1}));
    assert_eq!(scores["timing_ms"]["probes"], json!({"median": 100, "p95": 150, "max": 150}));
}

#[test]
fn says_what_it_assumed_and_left_out() {
    let desk = by_hand();
    let text = desk.run("evaluate t --truth drill.csv --truth others.csv");
    for note in [
        "Sensitivity  75.0% (",
        "unreadable (1): t/b/torn.json: not a verdict",
        "copies of a verdict (1): t/backup/1.json",
        "counted as honest (3): a, b, c",
        "fit no identity (1): typo",
        "verdicts are left out (1): x1",
        "for want of a readable matrix (3)",
    ] {
        assert!(text.contains(note), "{note} is not in {text}");
    }
    let ignoring = desk.json("evaluate t --truth drill.csv --unlisted ignore");
    assert_eq!(ignoring["specificity"], Value::Null);
}

#[test]
fn refuses_what_it_cannot_score() {
    let desk = by_hand();
    desk.refuses("evaluate t", "name one with --truth");
    desk.refuses("evaluate absent --truth drill.csv", "absent: No such file");
    desk.refuses("evaluate t/b/torn.json --truth drill.csv", "no verdicts to score");
    desk.refuses("evaluate t --truth drill.csv --calibrate c.toml", "cannot calibrate");
    desk.write("later.json", r#"{"schema": 2}"#);
    desk.refuses("evaluate later.json --truth drill.csv", "has schema 2");
    desk.write("wrong.csv", "identity,truth\nX*,honest\n");
    desk.refuses("evaluate t --truth drill.csv --truth wrong.csv", "wrong.csv: line 2");
}

fn simulated(options: &Options) -> Desk {
    let desk = Desk::new();
    for seed in 0..8 {
        let (verdict, matrix) = round(seed, options);
        desk.store(&format!("t/{seed}"), &verdict, &matrix);
    }
    desk.write("t/truth.csv", TRUTH);
    desk
}

#[test]
fn the_roc_passes_through_the_stored_verdicts() {
    let mut options = Options::default();
    options.stale = true;
    options.excluded.insert("honest-02".into(), Rejection::Late);
    let desk = simulated(&options);
    let scores = desk.json("evaluate t");
    assert_eq!((&scores["false_positives"]["late"], &scores["notes"]), (&json!(8), &json!([])));
    let points = scores["roc"][0]["points"].as_array().unwrap();
    let in_force = points.iter().find(|point| point["in_force"] == true).unwrap();
    for rate in ["sensitivity", "specificity"] {
        assert_eq!(in_force[rate], scores[rate]["value"]);
    }

    assert_eq!(scores["by_freshness"][0]["name"], "stale");
    assert_eq!(desk.json("evaluate t --as-fresh --no-roc")["by_freshness"][0]["name"], "fresh");

    let other = desk.json("evaluate t --policy consistency");
    assert_eq!(other["roc"][1]["threshold"], "motion_db");
    assert_eq!(other["false_positives"]["late"], 8);
    let at = |point: usize, rate: &str| other["roc"][0]["points"][point][rate].as_f64().unwrap();
    assert!(at(0, "sensitivity") < at(10, "sensitivity"), "{}", other["roc"]);
    assert!(at(0, "specificity") > at(10, "specificity"), "{}", other["roc"]);
}

#[test]
fn calibration_mends_a_bad_threshold_and_writes_a_config_that_loads() {
    let mut options = Options::default();
    options.policy = Policy::MaxSybil;
    options.thresholds.distance_db[2] = 0.3;
    let desk = simulated(&options);
    let scores = desk.json("evaluate t --calibrate tuned.toml");
    let calibration = &scores["calibration"];
    assert_eq!([&calibration["training_rounds"], &calibration["test_rounds"]], [4, 4]);
    let sensitivity = |scores: &Value| scores["sensitivity"]["value"].as_f64().unwrap();
    assert!(sensitivity(&calibration["after"]) > sensitivity(&calibration["before"]));

    let verdict = desk.json("classify t/0.csv --self honest-01 --config tuned.toml");
    assert_eq!(verdict["thresholds"], calibration["thresholds"]);
    assert!(sensitivity(&desk.json("evaluate t --config tuned.toml")) > sensitivity(&scores));

    desk.write("own.toml", "label = \"mine\"\n");
    desk.refuses("evaluate t --calibrate own.toml", "name a new file");
    assert_eq!(fs::read(desk.path("own.toml")).unwrap(), b"label = \"mine\"\n");
}
