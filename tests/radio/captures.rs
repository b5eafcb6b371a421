//! Capture files as other tools leave them, read as tshark reads them.

use std::fs;
use std::process::Command;
use std::time::Duration;

use masond::radio::Radiotap;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::inspect::{capture, framer, frames, tshark};
use crate::support::{beacon, installed, pcap};

/// Runs a shell command that makes the file `$0` from `$1` and on.
pub fn made_by(command: &str, inputs: &[&std::path::Path]) -> NamedTempFile {
    let (made, scratch) = (NamedTempFile::new().unwrap(), tempfile::tempdir().unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-ec", command]).arg(made.path()).args(inputs).current_dir(&scratch);
    let run = shell.output().unwrap();
    assert!(run.status.success(), "{command}: {run:?}");
    made
}

fn column(frames: &[Value], key: &str) -> Value {
    frames.iter().map(|frame| frame[key].clone()).collect()
}

#[test]
fn every_format_that_editcap_writes_gives_the_same_frames_gzipped_or_not() {
    if !installed("editcap") {
        return;
    }
    let file = capture([beacon(-70), beacon(-71)]);
    for format in ["pcap", "nsecpcap", "modpcap", "pcapng"] {
        for pack in ["cat", "gzip"] {
            let command = format!(r#"editcap -F {format} "$1" - | {pack} >"$0""#);
            assert_eq!(frames(made_by(&command, &[file.path()]).path()), frames(file.path()));
        }
    }
}

#[test]
fn merged_captures_may_differ_in_snapshot_length_clock_and_link_type() {
    if !installed("mergecap") {
        return;
    }
    let (radio, wire) = (capture([beacon(-70)]), pcap(1, [(Duration::from_secs(9), vec![7; 60])]));
    let command = r#"editcap -F pcap -s 60 -t 1.5 "$1" short; mergecap -w "$0" "$2" "$1" short"#;
    let merged = made_by(command, &[radio.path(), wire.path()]);
    let ours = frames(merged.path());
    let theirs = tshark(merged.path(), &[], &["frame.interface_id", "frame.cap_len"]);
    let number =
        |n: usize| theirs.iter().map(|row| row[n].parse::<u32>().unwrap()).collect::<Value>();
    assert_eq!([column(&ours, "interface"), column(&ours, "bytes")], [number(0), number(1)]);
    assert_eq!(column(&ours, "rssi_dbm"), json!([-70, -70, null]));
    assert_eq!(ours[1]["time"], "1970-01-01T00:00:01.500000000Z");
}

#[test]
fn plain_prism_avs_and_ppi_captures_are_read() {
    if !installed("tshark") {
        return;
    }
    let minus_61 = (-61_i32).cast_unsigned();
    let prism = |order: fn(u32) -> [u8; 4], sizes: u32| {
        let values = [0, 0, 6, minus_61, 0, 0, 0, 22, 0, 36];
        let items = (1..).zip(values).flat_map(|(item, value)| [item << 16 | 0x44, sizes, value]);
        [0x44, 144, 0, 0, 0, 0].into_iter().chain(items).flat_map(order).collect::<Vec<_>>()
    };
    let avs = [0x8021_1001, 64, 0, 0, 0, 0, 4, 6, 110, 0, 0, 2, minus_61, 0, 0, 0];
    let ppi = [32 << 16, 105, 20 << 16 | 2, 0, 0, 22 << 16, 0xa0 << 16 | 2437, minus_61 << 16];
    let headers = [
        (105, Vec::new()),
        (119, prism(u32::to_le_bytes, 4 << 16)),
        (119, prism(u32::to_be_bytes, 4)),
        (119, avs.map(u32::to_be_bytes).concat()),
        (163, avs.map(u32::to_be_bytes).concat()),
        (192, ppi.map(u32::to_le_bytes).concat()),
    ];
    let packet = framer().sent(b"hi");
    let (_, frame) = Radiotap::split(&packet).unwrap();
    for (link, header) in headers {
        let file = pcap(link, [(Duration::from_secs(1), [&header, frame].concat())]);
        let fields = ["wlan_radio.signal_dbm", "wlan_radio.data_rate", "wlan.ta"];
        let (theirs, ours) = (&tshark(file.path(), &[], &fields)[0], &frames(file.path())[0]);
        assert_eq!(
            json!([ours["rssi_dbm"], ours["rate_mbps"], ours["transmitter"]]),
            json!([theirs[0].parse::<i8>().ok(), theirs[1].parse::<f64>().ok(), theirs[2]]),
            "link type {link}"
        );
        assert_eq!(ours["frequency_mhz"].as_u64(), (link != 105).then_some(2437));
        assert_eq!(ours["bytes"], fs::metadata(&file).unwrap().len() - 40);
    }
}
