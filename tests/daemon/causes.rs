//! A node whose rounds fail says why, in its verdict, its log and its status.

use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use masond::protocol::wire::{Body, Message};
use masond::radio::Radiotap;
use serde_json::Value;

use crate::lab::*;
use crate::support::{Channel, Running, Scene, as_captured, isolated, wait_for};

#[track_caller]
fn assert_says(lab: &Lab, daemon: &Running, words: &[&str]) {
    let problems = lab.status_of(0)["problems"].to_string();
    for text in [problems, daemon.stderr()] {
        assert!(words.iter().all(|word| text.contains(word)), "{text}");
    }
    assert_eq!(lab.run(&["status", "--check", "--state-dir", "0"]).status.code(), Some(3));
}

fn led_by(lab: &Lab, n: usize) -> Value {
    json(&lab.trigger_command(n).output().unwrap())
}

struct Deaf(Scene);

impl Channel for Deaf {
    fn interfaces(&self) -> usize {
        self.0.interfaces()
    }

    fn hear(&mut self, from: usize, payload: &[u8]) -> Vec<Option<i8>> {
        let mut heard = self.0.hear(from, payload);
        heard[0] = None;
        heard
    }
}

#[test]
fn a_deaf_node_and_a_mute_one_say_so_and_their_neighbours_lists_stand() {
    isolated(|| {
        let lab = Lab::new();
        let daemon = lab.start("");
        let settled = led_by(&lab, 1);
        lab.wait_until("idle");
        lab.air.set_channel(Deaf(room(1)));
        lab.round();
        assert_says(&lab, &daemon, &["hears nothing"]);
        lab.wait_for_neighbours();
        assert_eq!(read_json(&lab.path("1/verdicts/neighbours.json")), settled);
        assert_eq!(lab.status_of(1)["problems"], serde_json::json!([]));

        lab.air.set_channel(room(1));
        lab.air.discard(|frame| frame.from == 0);
        led_by(&lab, 1);
        lab.wait_until("idle");
        assert_says(&lab, &daemon, &["no one hears it"]);

        lab.air.discard(|_| false);
        useful(&lab.round());
        assert_eq!(lab.status_of(0)["problems"], serde_json::json!([]));
    });
}

#[test]
fn a_node_among_neighbours_of_another_version_says_so() {
    isolated(|| {
        let lab = Lab::empty();
        let (daemon, frames) = (lab.start(""), lab.air.watch());
        let mut trigger = Running::spawn(&mut lab.trigger_command(0));
        let mut sent = frames.recv().unwrap();
        // Its own REQUEST, as another radio with a later version would send it.
        let start = sent.packet.len() - sent.payload.len();
        sent.packet[start] = 2;
        let mut frame = Radiotap::split(&sent.packet).unwrap().1.to_vec();
        frame[15] ^= 1;
        lab.air.deliver(0, &as_captured(&frame, -50));
        trigger.wait();
        assert_says(&lab, &daemon, &["another version"]);
    });
}

#[test]
fn both_sides_of_a_refused_deadline_name_the_setting_and_its_two_values() {
    isolated(|| {
        let lab = Lab::new();
        let daemon = Running::spawn(lab.command(0, "").args(["--set", "protocol.deadline_ms=300"]));
        lab.status_of(0);
        let ours = lab.round();
        let theirs = wait_for("a refusal", || {
            Some(lab.status_of(1)["last_verdict"].take()).filter(Value::is_object)
        });
        assert_eq!(
            (&ours["reason"], &theirs["reason"]),
            (&"parameters_refused".into(), &"weak_parameters".into())
        );
        let values = ["deadline_ms = 300", "deadline_ms = 250"];
        assert_says(&lab, &daemon, &values);
        for text in
            [ours["detail"].to_string(), theirs["detail"].to_string(), lab.neighbours[0].stderr()]
        {
            assert!(values.iter().all(|value| text.contains(value)), "{text}");
        }
    });
}

#[test]
fn probes_that_come_too_late_are_named_with_the_deadline() {
    isolated(|| {
        let lab = Lab::empty();
        let tight = ["--set", "protocol.deadline_ms=20", "--set", "protocol.attempts=1"];
        let daemons: Vec<_> =
            (0..4).map(|n| Running::spawn(lab.command(n, "").args(tight))).collect();
        (0..4).for_each(|n| drop(lab.status_of(n)));
        let is_probe = |payload: &[u8]| {
            matches!(Message::parse(payload), Ok(Message { body: Body::Probe { .. }, .. }))
        };
        lab.air.discard(move |frame| is_probe(&frame.payload));
        let frames = lab.air.watch();
        let mut trigger = Running::spawn(&mut lab.trigger_command(0));
        while trigger.has_exited().is_none() {
            match frames.recv_timeout(Duration::from_millis(50)) {
                Ok(sent) if is_probe(&sent.payload) => {
                    let due = sent.time + Duration::from_millis(30);
                    std::thread::sleep(due.saturating_duration_since(Instant::now()));
                    let packet = as_captured(Radiotap::split(&sent.packet).unwrap().1, -50);
                    (0..4).filter(|&n| n != sent.from).for_each(|n| lab.air.deliver(n, &packet));
                }
                received => assert!(!matches!(received, Err(RecvTimeoutError::Disconnected))),
            }
        }
        assert_eq!(trigger.stdout().parse::<Value>().unwrap()["reason"], "probes_late");
        assert_says(&lab, &daemons[0], &["late", "deadline_ms = 20"]);
    });
}

#[test]
fn two_devices_show_each_other_and_how_many_more_are_needed() {
    isolated(|| {
        let lab = Lab::empty();
        let _daemons = [lab.start(""), Running::spawn(&mut lab.command(1, "label = 'other'"))];
        lab.status_of(1);
        let verdict = lab.round();
        assert_eq!(verdict["reason"], "too_few_neighbours");
        assert_eq!(verdict["identities"][0]["label"], "other");
        assert!(verdict["detail"].as_str().unwrap().contains("needs 3"), "{verdict:#}");
    });
}
