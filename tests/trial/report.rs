//! `masond report`.

use std::collections::BTreeSet;
use std::fs;

use masond::classify::Options;

use crate::{Desk, round};

const HOSTILE: &str = "\"'><script src=//x>\u{202e}&amp;";

fn desk() -> Desk {
    let desk = Desk::new();
    for seed in 1..3 {
        let (mut verdict, matrix) = round(seed, &Options::default());
        verdict.time = Some(HOSTILE.into());
        verdict.timing_ms.total = 1500;
        for identity in &mut verdict.identities {
            identity.label = HOSTILE.into();
            identity.address = Some(HOSTILE.into());
        }
        desk.store(&format!("t/20260101T000000Z-000{seed}"), &verdict, &matrix);
        desk.write("t/latest.json", serde_json::to_vec(&verdict).unwrap());
    }
    desk.write("truth.csv", "identity,truth\nsybil-01,sybil\nhonest-02,sybil\n");
    desk
}

/// Checks that a page shows `parts`, and has only elements that fetch and run nothing.
fn check(page: &str, parts: &[&str]) {
    let inert = "!DOCTYPE html head meta title style body main h1 h2 p div section footer b i ul li \
                 br span code bdi dl dt dd details summary table tr th td svg g rect path polyline circle text";
    let inert: BTreeSet<_> = inert.split(' ').collect();
    for tag in page.split('<').skip(1) {
        let name = tag.trim_start_matches('/').split([' ', '>']).next().unwrap();
        assert!(inert.contains(name), "<{tag}");
    }
    for absent in ["\u{202e}", "url(", "href", "NaN", "\"inf"] {
        assert!(!page.contains(absent), "{absent}");
    }
    for part in parts {
        assert!(page.contains(part), "{part}");
    }
}

const AS_TEXT: &str = r"&#34;&#39;&#62;&#60;script src=//x&#62;\u{202e}&#38;amp;";

#[test]
fn a_rounds_page_has_every_chart_and_shows_labels_as_text() {
    let page = desk().run("report t/latest.json --truth truth.csv");
    let parts = ["round 00020002", "Heat map in dBm", "Sybils line up", "Sybil group 1", "1 wrong"];
    check(&page, &[&parts[..], &[AS_TEXT]].concat());
    assert_eq!(page.matches("viewBox=\"0 0 180 26\"").count(), 13, "a strip for each identity");
}

#[test]
fn a_trials_page_has_every_chart_and_shows_labels_as_text() {
    let desk = desk();
    desk.run("report t --truth truth.csv --out trial.html");
    let page = fs::read_to_string(desk.path("trial.html")).unwrap();
    check(&page, &["Confusion matrix", "by cause", "ROC curve", "1.50 s", AS_TEXT]);
}

#[test]
fn draws_a_bare_matrix_a_bare_verdict_and_a_withheld_round() {
    let desk = desk();
    let stem = "t/20260101T000000Z-0001";
    check(&desk.run(&format!("report {stem}.csv --self honest-01")), &["Sybils line up"]);
    desk.refuses(&format!("report {stem}.csv"), "needs --self");
    desk.refuses(&format!("report {stem}.json --out {stem}.json"), "a name in .html");
    fs::remove_file(desk.path(&format!("{stem}.csv"))).unwrap();
    check(&desk.run(&format!("report {stem}.json")), &["no matrix", "Sybil group 1"]);
    desk.write("few.csv", "transmitter,a,b\nb,-60,\n");
    check(&desk.run("report few.csv --self a"), &["withheld"]);
}
