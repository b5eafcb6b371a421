//! Whole rounds on real monitor interfaces, with RSSI set for each link.

use super::{RADIOS, medium, monitors, reset};
use crate::rounds::{HONEST, Nodes, PATIENT, SYBILS, assert_sound};
use crate::support::Scene;

fn round_with(frame_type: &str, frame_control: u8) {
    reset();
    let names = monitors(RADIOS);
    medium::set_channel(Scene::room(HONEST, SYBILS, 1));
    let nodes = Nodes::new(&format!("{PATIENT}[radio]\nframe_type = '{frame_type}'"));
    assert_sound(&nodes.round(&names));
    let sent: Vec<_> = medium::ways_sent().iter().map(|way| way.frame_control).collect();
    assert_eq!(sent, [frame_control]);
}

#[test]
#[ignore = "make test-hwsim"]
fn data_frames_carry_a_round() {
    round_with("data", 0x08);
}

#[test]
#[ignore = "make test-hwsim"]
fn action_frames_carry_a_round() {
    round_with("action", 0xd0);
}
