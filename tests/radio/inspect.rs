//! `masond inspect`, against tshark.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Duration;

use masond::radio::{FrameType, Framer, MAX_PAYLOAD, Mac};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::support::{RADIOTAP, Received, beacon, installed, masond, pcap, shared};

pub fn framer() -> Framer {
    Framer::new(Mac([2, 0, 0, 0, 0, 1]))
}

/// A capture of these packets, a millisecond apart.
pub fn capture(packets: impl IntoIterator<Item = Vec<u8>>) -> NamedTempFile {
    pcap(RADIOTAP, (0..).map(Duration::from_millis).zip(packets))
}

fn inspect(file: &Path) -> Output {
    masond().arg("inspect").arg(file).arg("--json").output().unwrap()
}

/// What `inspect --json` prints.
pub fn frames(file: &Path) -> Vec<Value> {
    let run = inspect(file);
    assert!(run.status.success(), "{run:?}");
    lines(&run)
}

fn lines(run: &Output) -> Vec<Value> {
    str::from_utf8(&run.stdout).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}

/// Each frame's values of these fields, as tshark reads them.
pub fn tshark(file: &Path, options: &[&str], fields: &[&str]) -> Vec<Vec<String>> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-r", "-", "-T", "fields"]).args(options).stdin(File::open(file).unwrap());
    let run = tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap();
    assert!(run.status.success(), "{run:?}");
    let text = String::from_utf8_lossy(&run.stdout);
    text.lines().map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

#[test]
fn agrees_with_tshark_on_every_frame_of_real_captures() {
    let Some(folder) = shared("radiotap") else { return };
    let mut compared = 0;
    for file in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if !file.extension().is_some_and(|ending| ending == "pcap" || ending == "pcapng") {
            continue;
        }
        let table = fs::read_to_string(file.with_extension("expected.tsv")).unwrap();
        let ours = frames(&file);
        assert_eq!(ours.len(), table.lines().count() - 1, "{file:?}");
        for (ours, theirs) in ours.iter().zip(table.lines().skip(1)) {
            let first = |cell: &str| cell.split(',').next().unwrap().parse::<i64>().ok();
            let chains = theirs.rsplit('\t').next().unwrap().split(',').skip(1);
            let chains: Vec<i64> =
                chains.map(|dbm| dbm.parse().unwrap()).filter(|dbm| *dbm < 0).collect();
            assert_eq!(ours["chains_dbm"], json!(chains), "{file:?}");
            let theirs: Vec<_> = theirs.split('\t').map(first).collect();
            let [number, _, _, bad_fcs, sent, mhz, dbm] = theirs[..] else { panic!("{theirs:?}") };
            let dropped = if bad_fcs == Some(1) { "bad_fcs" } else { "foreign" };
            assert_eq!(
                json!([ours["frame"], ours["rssi_dbm"], ours["sent"], ours["dropped"]]),
                json!([number, dbm, sent == Some(1), dropped]),
                "{file:?}"
            );
            // The table lacks the frequencies that are in the extended channel field.
            assert!(mhz.is_none_or(|mhz| ours["frequency_mhz"] == mhz), "{file:?}: {ours}");
            compared += 1;
        }
    }
    assert!(compared > 1000, "{compared}");
}

#[test]
fn tshark_reads_our_frames_as_well_formed() {
    if !installed("tshark") {
        return;
    }
    let payloads = [vec![], b"hi".to_vec(), vec![0xdd; MAX_PAYLOAD]];
    let file = capture(FrameType::ALL.into_iter().flat_map(|frame_type| {
        let framer = Framer { frame_type, ..framer() };
        payloads
            .iter()
            .flat_map(move |p| [framer.sent(p), framer.received(p, Some(-61), Some(2437))])
    }));
    let fields = ["_ws.expert", "_ws.malformed", "wlan.ra", "wlan.ta", "llc.type"];
    let more = ["wlan.fixed.category_code", "radiotap.datarate", "radiotap.dbm_antsignal"];
    let read = tshark(file.path(), &[], &[&fields[..], &more].concat());
    assert_eq!(read.len(), 12);
    for (n, frame) in read.iter().enumerate() {
        assert_eq!(frame[..4], ["", "", "ff:ff:ff:ff:ff:ff", "02:00:00:00:00:01"]);
        assert_eq!(frame[4..6], if n < 6 { ["0x88b5", ""] } else { ["", "127"] });
        assert_eq!(frame[6..], if n % 2 == 0 { ["6", ""] } else { ["", "-61"] });
    }
}

#[test]
fn every_frame_is_listed_whatever_it_holds() {
    let ours = framer().received(b"hi", Some(0), Some(2412));
    let file = capture([ours.clone(), beacon(-70), vec![], ours[..ours.len() - 1].to_vec()]);
    let listed = frames(file.path());
    let column = |key| listed.iter().map(|frame| frame[key].clone()).collect::<Value>();
    assert_eq!(column("frame"), json!([1, 2, 3, 4]));
    assert_eq!(column("rssi_dbm"), json!([0, -70, null, 0]));
    assert_eq!(
        column("dropped"),
        json!(["unknown_version", "foreign", "bad_radiotap", "bad_length"])
    );
    assert_eq!(listed[0]["transmitter"], "02:00:00:00:00:01");

    let table = masond().args(["inspect", "-"]).stdin(file.reopen().unwrap()).output().unwrap();
    let second = str::from_utf8(&table.stdout).unwrap().lines().nth(2).unwrap();
    assert_eq!(second, "     2    0.001000  -70 2437    73  -                  foreign");
}

#[test]
fn a_cut_off_file_is_listed_up_to_the_cut() {
    let mut files = vec![capture([beacon(-70), beacon(-71), beacon(-72)])];
    if installed("editcap") {
        files.push(NamedTempFile::new().unwrap());
        let paths = files.iter().map(NamedTempFile::path);
        assert!(
            Command::new("editcap").args(["-F", "pcapng"]).args(paths).status().unwrap().success()
        );
    }
    for file in files {
        assert_eq!(frames(file.path()).len(), 3);
        let whole = fs::read(&file).unwrap();
        fs::write(&file, &whole[..whole.len() - 10]).unwrap();
        let run = inspect(file.path());
        assert_eq!((run.status.code(), lines(&run).len()), (Some(2), 2));
        assert!(run.stderr.ends_with(b"the file is cut off after frame 2\n"), "{run:?}");
    }
}

#[test]
fn what_is_not_a_capture_gets_one_line() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let cases = [("absent", "No such file"), ("src", "directory"), ("Cargo.toml", "not a pcap")];
    for (path, cause) in cases {
        let run = inspect(&root.join(path));
        let said = String::from_utf8_lossy(&run.stderr);
        assert_eq!((run.status.code(), said.lines().count()), (Some(2), 1), "{said}");
        assert!(said.contains(path) && said.contains(cause), "{said}");
    }
}

#[test]
fn a_reader_that_leaves_early_is_no_failure() {
    let file = capture(vec![beacon(-70); 5000]);
    let mut command = masond();
    command.arg("inspect").arg(file.path()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    drop(child.stdout.take());
    let run = child.wait_with_output().unwrap();
    assert!(run.status.success() && run.stderr.is_empty(), "{run:?}");
}
