//! Honest nodes among themselves: roles, cadence, limits, replay and the drill.

use std::collections::BTreeSet;
use std::time::Duration;

use masond::classify::{Dbm, Freshness, Options, Reason};
use masond::drill::Drill;
use masond::judge::conclude;
use masond::judge::freshness::{History, Levels, RssiTest};
use masond::protocol::wire::MAX_BYTES;
use masond::protocol::{Dropped, Event, Machine, Node, Pinger, Role, Settings, Time};
use masond::sim::{Attack, Part, Plan, Rate, Simulation};

use crate::rig::*;

fn with_roles(plan: &Plan, role: impl Fn(usize) -> Role) -> Simulation {
    let make = |mut part: Part<'_>| {
        part.role = role(part.index);
        part.node()
    };
    let mut simulation = Simulation::with(plan, None, make).unwrap();
    simulation.stage.evidence =
        (0..plan.cast.honest).map(|station| (station, Vec::new())).collect();
    simulation
}

/// The rounds that each honest node has finished.
fn rounds(simulation: &Simulation) -> Vec<Vec<&str>> {
    let names = simulation.stage.evidence.values();
    names.map(|rounds| rounds.iter().map(|evidence| evidence.round.as_str()).collect()).collect()
}

#[test]
fn every_node_ends_with_the_same_readings_and_its_own_verdict() {
    let mut simulation = Simulation::new(&usual(), None).unwrap();
    assert_sound(&verdicts(&mut simulation, 0), HONEST - 1);
    let matrices: Vec<_> =
        simulation.stage.evidence.values().map(|r| r[0].observations.as_ref().unwrap()).collect();
    assert_eq!(matrices[0].observers().len(), 14);
    // Each leaves out a few of the others' last readings, which it can't be sure of.
    let cells = |of: usize| {
        let matrix = matrices[of];
        matrix.transmitters().flat_map(move |name| matrix.probes(name).flatten())
    };
    for node in 1..HONEST {
        let differing: Vec<_> = cells(0).zip(cells(node)).filter(|(a, b)| a != b).collect();
        assert!(differing.iter().all(|(a, b)| a.is_none() || b.is_none()));
        assert!(100 * differing.len() < cells(0).count());
    }
}

#[test]
fn a_report_of_several_frames_gets_through_at_one_megabit_with_loss() {
    let mut plan = cast(HONEST, 100, 1);
    (plan.conditions.rate, plan.conditions.faults.loss) = (Rate::OneMegabit, 0.05);
    let mut simulation = Simulation::new(&plan, None).unwrap();
    simulation.stage.recordings.insert(0, Vec::new());
    assert_sound(&verdicts(&mut simulation, 0), HONEST - 1);
    assert!(simulation.stage.recordings[&0].iter().all(|(_, frame, _)| frame.len() <= MAX_BYTES));
}

#[test]
fn the_roster_closes_one_idle_time_after_a_quick_last_join() {
    let mut plan = cast(HONEST, 0, 1);
    plan.settings.idle_ms = 2000;
    let timing = Simulation::new(&plan, None).unwrap().round(0).unwrap().timing;
    assert!((2000..2400).contains(&timing.identities), "{timing:?}");
}

#[test]
fn a_round_of_two_or_three_gives_a_matrix_and_says_who_was_heard() {
    for honest in 1..4 {
        let mut simulation = Simulation::new(&cast(honest, 0, 1), None).unwrap();
        assert_refused(&verdicts(&mut simulation, 0), Reason::TooFewNeighbours);
        for rounds in simulation.stage.evidence.values() {
            assert_eq!(rounds[0].members.len(), honest - 1);
            assert_eq!(rounds[0].observations.is_ok(), honest > 1);
        }
    }
}

#[test]
fn one_honest_neighbour_against_a_crowd_of_sybils_is_too_few() {
    for seed in 0..10 {
        let mut simulation = Simulation::new(&cast(2, 20, seed), None).unwrap();
        assert!(
            verdicts(&mut simulation, 0).iter().flatten().all(|v| accepted(v, "sybil") == 0),
            "seed {seed}"
        );
    }
}

#[test]
fn a_listener_sends_nothing_and_classifies() {
    let mut simulation =
        with_roles(
            &usual(),
            |station| if station == 7 { Role::Listener } else { Role::Participant },
        );
    simulation.stage.interference = Box::new(|station, _, _| assert_ne!(station, 7));
    assert!(!simulation.network.machine(7).handle_trigger(Time::ZERO));
    let verdicts = verdicts(&mut simulation, 0);
    assert_sound(&verdicts[..7], HONEST - 2);
    assert_sound(&verdicts[7..], HONEST - 1);
}

#[test]
fn twenty_auto_nodes_settle_on_one_round_an_interval() {
    for seed in 0..10 {
        let mut plan = cast(20, 0, seed);
        plan.conditions.faults.loss = 0.2 * (seed % 2) as f64;
        let mut simulation = with_roles(&plan, |_| Role::Auto);
        for (seconds, count) in [(15, 1), (570, 1), (60, 2)] {
            simulation.wait(Duration::from_secs(seconds));
            let rounds = rounds(&simulation);
            assert!(
                rounds.iter().all(|seen| seen.len() == count && *seen == rounds[0]),
                "seed {seed}: {rounds:?}"
            );
        }
    }
}

#[test]
fn twenty_initiators_at_once_resolve_to_one_round() {
    for seed in 0..10 {
        let mut simulation = with_roles(&cast(20, 0, seed), |_| Role::Initiator);
        simulation.wait(Duration::from_secs(60));
        assert_eq!(rounds(&simulation).into_iter().flatten().collect::<BTreeSet<_>>().len(), 1);
        let evidence = simulation.stage.evidence.values().map(|rounds| &rounds[0]);
        assert!(
            evidence.into_iter().all(|e| e.members.len() == 19 && e.observations.is_ok()),
            "seed {seed}"
        );
    }
}

#[test]
fn a_node_left_alone_tries_again_sooner_than_the_interval_but_ever_less_often() {
    let mut simulation = with_roles(&cast(1, 0, 1), |_| Role::Auto);
    simulation.wait(Duration::from_secs(3600));
    assert!((10..16).contains(&rounds(&simulation)[0].len()));
}

#[test]
fn a_node_limits_how_often_it_joins() {
    let mut plan = cast(5, 0, 1);
    plan.settings.joins_per_minute = 2;
    let mut simulation = with_roles(&plan, |_| Role::Participant);
    for _ in 0..4 {
        simulation.round(0);
    }
    assert_eq!(rounds(&simulation)[1].len(), 2);
    simulation.wait(Duration::from_secs(60));
    assert_sound(&verdicts(&mut simulation, 0), 4);
}

#[test]
fn a_moving_node_sits_out_or_leaves() {
    let mut simulation = with_roles(&usual(), |_| Role::Participant);
    simulation.network.machine(7).handle_motion(Time::ZERO, true);
    assert!(!simulation.network.machine(7).handle_trigger(Time::ZERO));
    simulation.network.machine(0).handle_trigger(Time::ZERO);
    simulation.wait(ms(700));
    simulation.network.machine(6).handle_motion(ms(700), true);
    simulation.wait(ms(20_000));
    let verdict = |station| {
        simulation.stage.evidence[&station].first().map(|e| conclude(e, &Options::default()))
    };
    assert_sound(&[verdict(0)], HONEST - 3);
    assert_refused(&[verdict(6)], Reason::Moved);
    assert!(verdict(7).is_none());
}

#[test]
fn a_receiver_whose_rssi_is_stuck_withholds_and_spoils_nothing() {
    let mut simulation = Simulation::new(&usual(), None).unwrap();
    simulation.stage.interference =
        Box::new(|_, _, heard| heard[7] = heard[7].and(Dbm::from_whole(-50)));
    let verdicts = verdicts(&mut simulation, 0);
    assert_sound(&verdicts[..7], HONEST - 1);
    assert_refused(&verdicts[7..], Reason::RssiStuck);
}

/// Gives a recording to a replaying node, with or without its signal strengths.
fn replay(simulation: &Simulation, station: usize, keep_rssi: bool) -> masond::protocol::Evidence {
    let me = simulation.actors().nth(station).unwrap().0;
    let mut node = Node::replaying(Some(me), Role::Auto, Settings::default());
    for (now, frame, rssi) in &simulation.stage.recordings[&station] {
        let _ = node.handle_frame(*now, frame, rssi.filter(|_| keep_rssi).into());
        assert!(node.poll_transmit(*now).is_none());
    }
    node.handle_timeout(Time::MAX);
    let finished =
        |event| if let Event::Finished(evidence) = event { Some(*evidence) } else { None };
    std::iter::from_fn(|| node.poll_event()).find_map(finished).unwrap()
}

#[test]
fn replaying_a_nodes_frames_gives_its_evidence() {
    for seed in 0..10 {
        let mut plan = cast(HONEST, 4, seed);
        plan.conditions.faults.loss = 0.06 * seed as f64;
        let mut simulation = Simulation::new(&plan, None).unwrap();
        simulation.stage.recordings = (0..HONEST).map(|station| (station, Vec::new())).collect();
        for (station, verdict) in
            verdicts(&mut simulation, 0).into_iter().enumerate().filter(|(_, v)| v.is_some())
        {
            let evidence = replay(&simulation, station, true);
            assert_eq!(evidence.observations, simulation.stage.evidence[&station][0].observations);
            assert_eq!(Some(conclude(&evidence, &Options::default())), verdict);
        }
    }
}

#[test]
fn a_receiver_without_rssi_withholds() {
    let mut simulation = Simulation::new(&usual(), None).unwrap();
    simulation.stage.recordings.insert(3, Vec::new());
    verdicts(&mut simulation, 0);
    assert_refused(
        &[Some(conclude(&replay(&simulation, 3, false), &Options::default()))],
        Reason::RssiAbsent,
    );
}

/// The attacker of the second case knows exactly what the node has published, and so will measure.
#[test]
fn nodes_that_never_move_keep_classifying_and_old_reports_admit_no_sybil() {
    for (attack, least_honest) in [(Attack::Truthful, 8), (Attack::Omniscient, 0)] {
        let mut plan = cast(11, 20, 3);
        plan.cast.attack = attack;
        let mut simulation = Simulation::new(&plan, None).unwrap();
        let (mut history, test) = (History::default(), RssiTest::default());
        for round in 0..20 {
            let evidence = simulation.round(0).unwrap();
            let (matrix, mut levels) = (evidence.observations.as_ref().unwrap(), Levels::default());
            let me = matrix.observers().binary_search(&evidence.me).unwrap();
            for id in matrix.transmitters() {
                levels.insert(id.to_owned(), matrix.probes(id).map(|probe| probe[me]));
            }
            let mut options = Options::default();
            options.stale = history.judge(&levels, &test) == Freshness::Stale;
            assert_eq!(options.stale, round > 0);
            let verdict = conclude(&evidence, &options);
            history.publish(levels);
            history.vouch(&verdict.accepted, &test);
            // Before the first report, no attacker has anything to go by.
            assert!(round == 0 || accepted(&verdict, "sybil") == 0, "round {round}");
            assert!(accepted(&verdict, "honest") >= least_honest, "round {round}");
            simulation.wait(Duration::from_secs(600));
        }
    }
}

#[test]
fn a_drill_is_rejected_as_one_radio_whoever_leads() {
    for (attack, initiator) in
        [(Attack::Truthful, 0), (Attack::Random, 8), (Attack::Split, 0), (Attack::Guess, 0)]
    {
        let make = |mut part: Part<'_>| -> Box<dyn Machine> {
            if part.index < HONEST {
                return part.node();
            }
            part.credentials.label = "sybil".parse().unwrap();
            Box::new(Drill::new(
                part.credentials,
                (20, attack),
                part.role,
                &part.settings,
                Duration::from_micros(500),
                [7; 32],
                Time::ZERO,
            ))
        };
        let mut simulation = Simulation::with(&cast(HONEST + 1, 0, 1), None, make).unwrap();
        let verdicts = verdicts(&mut simulation, initiator);
        assert_sound(&verdicts[..HONEST], HONEST - 1);
        assert!(verdicts[..HONEST].iter().flatten().all(|verdict| verdict.identities.len() == 27));
        assert!(verdicts[HONEST].is_some(), "the drill's own round ends too");
    }
}

#[test]
fn pings_are_answered_at_a_limited_rate() {
    let mut simulation = Simulation::new(&cast(1, 0, 1), None).unwrap();
    let (peer, mut pinger) = (simulation.network.machine(0), Pinger::new([9; 32]));
    let mut answered = 0;
    for _ in 0..150 {
        let _ = peer.handle_frame(ms(1), &pinger.ping(ms(0)).unwrap(), None.into());
        if let Some(pong) = peer.poll_transmit(ms(1)) {
            let echo = pinger.handle_frame(ms(3), &pong).unwrap();
            assert_eq!(
                (echo.label.as_str(), echo.round_trip, echo.sequence),
                ("honest-01", ms(3), answered)
            );
            assert_eq!(pinger.handle_frame(ms(4), &pong), Err(Dropped::Duplicate));
            answered += 1;
        }
    }
    assert_eq!(answered, 100);
}
