//! An honest node leads the round, and a participant breaks one rule in each test.

use ed25519_dalek::SigningKey;
use masond::classify::{Dbm, Reason, Rejection, Verdict};
use masond::protocol::wire::{Body, Ending, Hello, List, Message, ReportPiece, Seat, Slot, Turn};
use masond::protocol::{Id, Label, Payload, cut_list};
use masond::sim::Simulation;

use crate::rig::*;

fn with(script: impl FnMut(&mut Passing<'_>) -> bool + 'static) -> Vec<Option<Verdict>> {
    verdicts(&mut with_script(&usual(), ATTACKER, script), 0)
}

/// Checks that the round was sound, and that everyone rejected the rule-breaker for this reason.
#[track_caller]
fn assert_caught(verdicts: &[Option<Verdict>], reason: Rejection) {
    assert_sound(verdicts, HONEST - 1);
    for verdict in verdicts.iter().flatten() {
        assert_eq!(rejection(verdict, "sybil-01"), Some(reason));
    }
}

fn invented_hello(p: &Passing<'_>, number: u16) -> Payload {
    let key = SigningKey::from_bytes(&std::array::from_fn(|i| number.to_be_bytes()[i % 2]));
    let id = Id(key.verifying_key().to_bytes());
    let hello = Hello {
        id,
        seed_anchor: [0; 32],
        probe_anchor: [0; 16],
        label: Label::default(),
        address: None,
    };
    Message { round: p.message.round, body: Body::Hello(hello) }.seal(&key)
}

#[test]
fn forgeries_change_nothing() {
    let forge = |p: &mut Passing<'_>| {
        let forged = match p.message.body.clone() {
            _ if p.own => return true,
            Body::Hello(hello) => Body::Hello(Hello { id: Id(hello.seed_anchor), ..hello }),
            Body::Ack { .. } => Body::End(Ending::NoIdle),
            Body::Call(_) => Body::List(cut_list(List::Commitments, &[]).next().unwrap()),
            Body::Open { seat, draw, value } => Body::Open { seat: Seat(seat.0 + 1), draw, value },
            Body::Transmit { turn, token } if turn.slot.0 % 2 == 0 => {
                Body::Probe { turn, token, proof: token }
            }
            Body::Transmit { turn, token } => {
                Body::Transmit { turn: Turn { slot: Slot(turn.slot.0 + 1), ..turn }, token }
            }
            Body::Commit { seat, seed, pieces } => {
                Body::Commit { seat: Seat(seat.0 + 1), seed, pieces }
            }
            Body::Report(piece) => {
                Body::Report(ReportPiece { seat: Seat(piece.seat.0 + 1), ..piece })
            }
            _ => return true,
        };
        p.say(ms(0), forged);
        true
    };
    assert_caught(&with(forge), Rejection::Sybil);
}

/// A louder replay of a probe voids it, which `copies` tests.
#[test]
fn replays_within_a_round_change_nothing() {
    for after in [1, 30, 700] {
        let mut echoed = std::collections::BTreeSet::new();
        let echo = move |p: &mut Passing<'_>| {
            if echoed.insert(p.frame.clone()) {
                p.delay(ms(after));
            }
            true
        };
        let mut simulation = with_script(&usual(), ATTACKER, echo);
        let mut sent = std::collections::BTreeSet::new();
        simulation.stage.interference = Box::new(move |_, body, heard| {
            if matches!(body, Body::Probe { turn, .. } if !sent.insert(*turn)) {
                heard.iter_mut().for_each(|rssi| *rssi = rssi.and(Dbm::from_whole(-95)));
            }
        });
        assert_caught(&verdicts(&mut simulation, 0), Rejection::Sybil);
    }
}

#[test]
fn replays_from_an_earlier_round_change_nothing() {
    let (mut first_round, mut earlier) = (None, std::collections::VecDeque::new());
    let replay = move |p: &mut Passing<'_>| {
        if *first_round.get_or_insert(p.message.round) == p.message.round {
            earlier.push_back(p.frame.clone());
        } else if let Some(old) = earlier.pop_front() {
            // As it was, or moved into this round.
            let moved = [&old[..2], &p.message.round.0, &old[18..]].concat();
            p.send(ms(0), if earlier.len() % 2 == 0 { old } else { moved.into() });
        }
        true
    };
    let mut simulation = with_script(&usual(), ATTACKER, replay);
    for _ in 0..2 {
        assert_caught(&verdicts(&mut simulation, 0), Rejection::Sybil);
    }
}

#[test]
fn a_probe_made_before_its_transmit_does_not_count() {
    let mut tokens = vec![[0; 16]];
    let early = move |p: &mut Passing<'_>| match p.message.body {
        Body::Transmit { token, .. } => {
            tokens.push(token);
            true
        }
        Body::Probe { turn, proof, .. } if p.own => {
            p.say(ms(0), Body::Probe { turn, token: tokens[tokens.len() - 2], proof });
            false
        }
        _ => true,
    };
    assert_caught(&with(early), Rejection::Late);
}

#[test]
fn late_answers_do_not_count() {
    let late = |p: &mut Passing<'_>| {
        !(p.own && matches!(p.message.body, Body::Probe { .. })) || p.delay(ms(11))
    };
    assert_caught(&with(late), Rejection::Late);
}

#[test]
fn an_identity_must_answer_nearly_all_of_its_slots() {
    for (skipped, expected) in [(2, None), (3, Some(Rejection::Late))] {
        let skip = move |p: &mut Passing<'_>| match p.message.body {
            Body::Probe { turn, .. } if p.own => {
                ![1, 6, 11][..skipped].contains(&(turn.slot.0 / 14))
            }
            _ => true,
        };
        let verdicts = verdicts(&mut with_script(&usual(), 7, skip), 0);
        assert!(
            verdicts[..7]
                .iter()
                .all(|verdict| rejection(verdict.as_ref().unwrap(), "honest-08") == expected)
        );
    }
}

#[test]
fn an_identity_heard_in_only_one_part_of_the_round_is_not_accepted() {
    let mut simulation = Simulation::new(&usual(), None).unwrap();
    simulation.stage.interference = Box::new(|station, body, heard| {
        if station == 7 && matches!(body, Body::Probe { turn, .. } if turn.slot.0 / 14 >= 6) {
            heard[1] = None;
        }
    });
    let verdicts: Vec<_> = verdicts(&mut simulation, 0).into_iter().flatten().collect();
    assert_eq!(rejection(&verdicts[1], "honest-08"), Some(Rejection::Late));
    assert_eq!(rejection(&verdicts[2], "honest-08"), None);
}

#[test]
fn withholding_the_random_value_costs_the_seat() {
    assert_caught(
        &with(|p| !(p.own && matches!(p.message.body, Body::Open { .. }))),
        Rejection::Late,
    );
}

#[test]
fn a_copied_commitment_cannot_be_opened() {
    let (mut copied, mut own_seat) = (None, None);
    let copy = move |p: &mut Passing<'_>| {
        match (p.message.body.clone(), p.own, copied.clone()) {
            (Body::Commit { seat, pieces, .. }, false, None) => copied = Some((seat, pieces)),
            (Body::Commit { seat, seed, .. }, true, Some((_, pieces))) => {
                own_seat = Some(seat);
                p.say(ms(0), Body::Commit { seat, seed, pieces });
            }
            (Body::Report(piece), false, Some((author, _))) if piece.seat == author => {
                p.say(ms(0), Body::Report(ReportPiece { seat: own_seat.unwrap(), ..piece }));
            }
            _ => {}
        }
        !(p.own && matches!(p.message.body, Body::Commit { .. } | Body::Report(_)))
    };
    assert_caught(&with(copy), Rejection::BadReport);
}

#[test]
fn revealing_something_else_is_a_bad_report() {
    let swap = |p: &mut Passing<'_>| match p.message.body.clone() {
        Body::Report(piece) if p.own => {
            p.say(
                ms(0),
                Body::Report(ReportPiece { values: &vec![200; piece.values.len()], ..piece }),
            );
            false
        }
        _ => true,
    };
    assert_caught(&with(swap), Rejection::BadReport);
}

#[test]
fn a_flood_of_identities_aborts() {
    for (count, gap_us, reason) in
        [(420, 500, Reason::TooManyIdentities), (150, 200_000, Reason::NoIdle)]
    {
        let mut flooded = false;
        let flood = move |p: &mut Passing<'_>| {
            for number in (0..count).filter(|_| !flooded) {
                p.send(ms(1) * gap_us * u32::from(number) / 1000, invented_hello(p, number));
            }
            flooded = true;
            true
        };
        assert_refused(&with(flood), reason);
    }
}

#[test]
fn a_node_jammed_at_the_initiator_gets_in_through_its_neighbours() {
    let mut simulation = Simulation::new(&usual(), None).unwrap();
    simulation.stage.interference =
        Box::new(|station, _, heard| heard[0] = heard[0].filter(|_| station != 7));
    let verdicts = verdicts(&mut simulation, 0);
    assert_sound(&verdicts[1..], HONEST - 1);
    assert_sound(&verdicts[..1], HONEST - 2);
}

#[test]
fn jamming_every_copy_of_one_hello_makes_its_hearers_withhold() {
    let mut simulation = Simulation::new(&usual(), None).unwrap();
    let victim = simulation.actors().nth(7).unwrap().0;
    simulation.stage.interference = Box::new(move |_, body, heard| {
        heard[0] = heard[0].filter(|_| !matches!(body, Body::Hello(hello) if hello.id == victim));
    });
    let verdicts = verdicts(&mut simulation, 0);
    assert_refused(&verdicts[1..], Reason::RosterIncomplete);
    assert_sound(&verdicts[..1], HONEST - 2);
}

#[test]
fn jamming_the_probes_of_one_node_loses_it_and_of_many_is_withheld() {
    let jam = |jammed: std::ops::Range<usize>| {
        let mut simulation = Simulation::new(&usual(), None).unwrap();
        simulation.stage.interference = Box::new(move |station, body, heard| {
            if jammed.contains(&station) && matches!(body, Body::Probe { .. }) {
                heard.fill(None);
            }
        });
        verdicts(&mut simulation, 0)
    };
    assert_sound(&jam(7..8)[..7], HONEST - 2);
    assert_refused(&jam(1..8)[..1], Reason::NeighboursMissing);
}

#[test]
fn a_participant_that_crashes_at_any_point_delays_the_round_by_seconds() {
    for (last, reason) in [
        ("HELLO-I", Rejection::Late),
        ("OPEN", Rejection::Late),
        ("HELLO-II", Rejection::Late),
        ("COMMIT", Rejection::BadReport),
        ("RSST", Rejection::Sybil),
    ] {
        let mut crashed = false;
        let crash = move |p: &mut Passing<'_>| {
            let running = !crashed;
            crashed |= p.own && p.message.body.name() == last;
            running
        };
        let verdicts = with(crash);
        assert_caught(&verdicts, reason);
        assert!(verdicts.iter().flatten().all(|verdict| verdict.timing_ms.total < 8000), "{last}");
    }
}

/// Only the far victim measures the honest nodes, so the Sybils are the only possible jury.
#[test]
fn keeping_the_honest_from_measuring_one_another_withholds_a_first_contact() {
    let mut simulation = Simulation::new(&usual(), None).unwrap();
    simulation.stage.interference = Box::new(|station, body, heard| {
        if station > 0 && matches!(body, Body::Probe { .. }) {
            heard[1..HONEST].fill(None);
        }
    });
    assert_refused(&verdicts(&mut simulation, 0)[..1], Reason::NeighboursMissing);
}

/// Forged probes can draw a FAR from a near neighbour in the first slots, when it has heard few
/// TRANSMITs only because few were sent.
#[test]
fn a_far_that_is_held_back_does_not_excuse_a_near_neighbour() {
    for (held_back, excused) in [(true, false), (false, true)] {
        let key = SigningKey::from_bytes(&[9; 32]);
        let (id, mut named) = (Id(key.verifying_key().to_bytes()), None);
        let script = move |p: &mut Passing<'_>| {
            let Body::Transmit { turn, token } = p.message.body else { return true };
            if turn.slot.0 == 3 || !held_back {
                named = Some((turn, token));
            }
            if let Some((turn, token)) = named.filter(|_| (18..21).contains(&turn.slot.0)) {
                for body in [Body::Absent { id }, Body::Far { id, transmits: 4, turn, token }] {
                    p.send(ms(0), Message { round: p.message.round, body }.seal(&key));
                }
            }
            true
        };
        let mut simulation = with_script(&usual(), ATTACKER, script);
        verdicts(&mut simulation, 0);
        let [missing] = &simulation.stage.evidence[&0][0].missing[..] else { panic!("one") };
        assert_eq!(missing.out_of_range, excused);
    }
}
