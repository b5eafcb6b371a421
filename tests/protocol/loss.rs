//! Rounds on bad links.

use masond::classify::Status;
use masond::sim::{Faults, Simulation};

use crate::rig::*;

/// 11 honest nodes and 4 Sybils, in 200 rounds.
fn holds_under(faults: Faults, accepted_goal: f64) {
    const ROUNDS: u64 = 200;
    let (mut initiators, mut participants, mut honest, mut sybils) = (0, 0, 0, 0);
    for seed in 0..ROUNDS {
        let mut plan = cast(11, 4, seed);
        plan.conditions.faults = faults;
        let verdicts = verdicts(&mut Simulation::new(&plan, None).unwrap(), 0);
        for (station, verdict) in verdicts.iter().enumerate() {
            let Some(verdict) =
                verdict.as_ref().filter(|verdict| verdict.status == Status::Classified)
            else {
                continue;
            };
            *(if station == 0 { &mut initiators } else { &mut participants }) += 1;
            honest += accepted(verdict, "honest");
            sybils += accepted(verdict, "sybil");
        }
    }
    let percent = |count: usize, of: usize| 100.0 * count as f64 / of as f64;
    let classified = initiators + participants;
    let shares = [
        percent(initiators, ROUNDS as usize),
        percent(participants, 10 * ROUNDS as usize),
        percent(honest, 10 * classified),
        100.0 - percent(sybils, 4 * classified),
    ];
    println!(
        "{faults:?}\ninitiators, participants, honest accepted, Sybils rejected: {shares:.2?} %"
    );
    assert!(
        shares.iter().zip([99.0, 95.0, accepted_goal, 99.0]).all(|(&share, goal)| share >= goal),
        "{shares:?}"
    );
}

#[test]
fn a_fifth_of_all_frames_lost() {
    holds_under(Faults { loss: 0.2, ..Faults::default() }, 98.7);
}

#[test]
fn loss_in_bursts_with_duplicates_corruption_hidden_nodes_and_one_way_links() {
    // Hidden pairs and one-way links leave only about 94.5% of neighbours to be heard.
    holds_under(
        Faults {
            loss: 0.2,
            burst: ms(20),
            duplicates: 0.05,
            corrupt: 0.05,
            hidden: 0.04,
            one_way: 0.03,
        },
        92.5,
    );
}
