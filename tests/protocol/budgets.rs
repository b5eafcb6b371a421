//! What an attacker gains by using up a budget first: never a Sybil, and never a node's slots.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use ed25519_dalek::SigningKey;
use masond::classify::{Reason, Verdict};
use masond::protocol::wire::{
    Body, Call, Ending, Hello, List, Message, Parcel, RoundId, Seat, Slot, Stage, Turn,
};
use masond::protocol::{Absence, Id, Label, Machine, Payload};
use masond::sim::{Part, Simulation};

use crate::rig::*;

fn forged_probe(number: u64) -> Payload {
    let round = RoundId(u128::from(number).to_be_bytes());
    let turn = Turn { slot: Slot(0), attempt: 0 };
    Message { round, body: Body::Probe { turn, token: [0; 16], proof: [0; 16] } }
        .seal(&SigningKey::from_bytes(&[0; 32]))
}

/// An identity that has signed nothing.
fn nobody(number: u64) -> Id {
    Id(*blake3::hash(&number.to_be_bytes()).as_bytes())
}

/// A round that only node 0 hears, apart from the forged probes.
fn whispered(mut simulation: Simulation) -> (Option<Verdict>, Simulation) {
    simulation.stage.interference = Box::new(|station, body, heard| {
        if station >= ATTACKER && !matches!(body, Body::Probe { proof, .. } if *proof == [0; 16]) {
            heard[1..HONEST].fill(None);
        }
    });
    (verdicts(&mut simulation, ATTACKER).remove(0), simulation)
}

#[test]
fn forged_probes_of_other_rounds_silence_no_warning() {
    for seed in 0..10 {
        let mut count = 0;
        let junk = move |p: &mut Passing<'_>| {
            for _ in 0..2 * u8::from(p.own) {
                count += 1;
                p.send(ms(0), forged_probe(count));
            }
            true
        };
        let (verdict, simulation) = whispered(with_script(&cast(HONEST, 12, seed), ATTACKER, junk));
        assert_refused([&verdict], Reason::NeighboursMissing);
        let evidence = &simulation.stage.evidence[&0][0];
        assert_eq!(evidence.missing_as(Absence::SaidAbsent).count(), HONEST - 1);
        assert!(evidence.observations.is_ok());
        assert!(evidence.missing.iter().all(|missing| missing.heard.rssi.is_some()));
    }
}

/// The neighbours are made to say ABSENT just before the victim joins a very quick round.
#[test]
fn a_round_cannot_be_over_between_two_warnings() {
    let mut plan = cast(HONEST, 5, 1);
    plan.conditions.host_delay = Duration::ZERO;
    plan.settings.idle_ms = 60;
    let mut simulation = Simulation::new(&plan, None).unwrap();
    let probe = forged_probe(0);
    for station in 1..HONEST {
        simulation.network.machine(station).handle_frame(ms(0), &probe, None.into()).unwrap_err();
    }
    simulation.wait(ms(40));
    let (verdict, _) = whispered(simulation);
    assert_refused([&verdict], Reason::NeighboursMissing);
    assert!(verdict.unwrap().timing_ms.total < 250);
}

#[test]
fn forged_warnings_drown_no_true_one_unnoticed() {
    for (per_slot, reason) in [(1, Reason::NeighboursMissing), (6, Reason::Flooded)] {
        let mut count = 0;
        let junk = move |p: &mut Passing<'_>| {
            let wanted = p.own && matches!(p.message.body, Body::Transmit { .. });
            for _ in (0..per_slot).filter(|_| wanted) {
                count += 1;
                p.say(ms(0), Body::Absent { id: nobody(count) });
            }
            true
        };
        let (verdict, _) = whispered(with_script(&cast(HONEST, 12, 1), ATTACKER, junk));
        let verdict = verdict.unwrap();
        assert!([Some(reason), Some(Reason::NeighboursMissing)].contains(&verdict.reason));
    }
}

#[test]
fn a_flood_that_could_hide_who_asked_to_join_is_named() {
    let mut flooded = false;
    let junk = move |p: &mut Passing<'_>| {
        for number in (0..1500).filter(|_| !flooded) {
            let (label, address) = (Label::default(), None);
            let (seed_anchor, probe_anchor) = ([0; 32], [0; 16]);
            let hello = Hello { id: nobody(number), seed_anchor, probe_anchor, label, address };
            p.say(ms(100), Body::Hello(hello));
        }
        flooded = true;
        true
    };
    let mut plan = usual();
    plan.settings.idle_ms = 1000;
    assert_refused(&verdicts(&mut with_script(&plan, ATTACKER, junk), 0), Reason::Flooded);
}

/// A node that gets a forged TRANSMIT from far ahead just before each frame, until `enough`.
fn drained(part: Part<'_>, enough: Rc<Cell<bool>>) -> Box<dyn Machine> {
    let key = part.credentials.key.clone();
    let forge = move |frame: &Payload| {
        let Message { round, body } = Message::parse(frame).ok()?;
        let junk = Body::Transmit { turn: Turn { slot: Slot(5000), attempt: 0 }, token: [0; 16] };
        let wanted = matches!(body, Body::Transmit { .. } | Body::Probe { .. }) && !enough.get();
        wanted.then(|| Message { round, body: junk }.seal(&key))
    };
    Meddled::wrap(part.node(), forge, true)
}

/// Node 0 is kept from the schedule and the first slots. Junk keeps its budget for hashes spent while
/// it hears the rest. Then it is given the schedule, and the slots again.
#[test]
fn slots_that_went_by_unchecked_cannot_be_replayed() {
    const FIRST_HEARD: u16 = 24;
    let replaying = Rc::new(Cell::new(false));
    let (phase, mut tape) = (replaying.clone(), Vec::new());
    let script = move |p: &mut Passing<'_>| match p.message.body.clone() {
        Body::List(piece) if piece.list == List::Openings => {
            tape.push(p.frame.clone());
            true
        }
        Body::Transmit { turn, .. } | Body::Probe { turn, .. } if !phase.get() => {
            tape.extend((turn.slot.0 >= FIRST_HEARD).then(|| p.frame.clone()));
            true
        }
        Body::Call(Call { stage: Stage::Commit, .. }) => {
            phase.set(true);
            for (number, frame) in (0..).zip(tape.drain(..)) {
                p.send(ms(number), frame);
            }
            p.delay(ms(600))
        }
        _ => true,
    };
    let mut script = Some(script);
    let make = |part: Part<'_>| match part.index {
        ATTACKER => scripted(part, script.take().unwrap()),
        0 => drained(part, replaying.clone()),
        _ => part.node(),
    };
    let mut simulation = Simulation::with(&usual(), None, make).unwrap();
    simulation.stage.interference = Box::new(move |_, body, heard| match body {
        _ if replaying.get() => {}
        Body::List(piece) if piece.list == List::Openings => heard[0] = None,
        Body::Transmit { turn, .. } | Body::Probe { turn, .. } if turn.slot.0 < FIRST_HEARD => {
            heard[0] = None
        }
        _ => {}
    });
    assert_refused(&verdicts(&mut simulation, ATTACKER)[..1], Reason::Flooded);
}

/// Sends one kind of forged frame, each with a signature or token to check, as fast as a channel at
/// 6 Mb/s leaves room for beside the slots. It starts when the schedule is out, and ends with them.
fn flood(kind: usize) -> impl FnMut(&mut Passing<'_>) -> bool {
    let mut count = 0;
    move |p| {
        let frames = match p.message.body {
            Body::Call(Call { stage: Stage::Ready, .. }) | Body::Probe { .. } => 5,
            _ => 0,
        };
        for _ in 0..frames {
            count += 1;
            let (sequence, seat) = (1000 + count as u32, Seat(0));
            let far = Turn { slot: Slot(195), attempt: 5 };
            let token = u128::from(count).to_be_bytes();
            let bodies = [
                Body::Ack { sequence, tags: Vec::new() },
                Body::End(Ending::Abandoned),
                Body::Need {
                    seat,
                    of: Parcel::Reports,
                    held: [count as usize % 64].into_iter().collect(),
                },
                Body::Transmit { turn: far, token },
                Body::Absent { id: nobody(count) },
            ];
            p.say(ms(0), bodies[if kind < 5 { kind } else { count as usize % 5 }].clone());
        }
        true
    }
}

#[test]
fn a_flood_makes_no_slow_machine_miss_a_slot() {
    for kind in 0..=5 {
        let mut plan = usual();
        plan.conditions.signature_cost = Duration::from_micros(500);
        let mut simulation = with_script(&plan, ATTACKER, flood(kind));
        let answered = Rc::new(RefCell::new(std::collections::BTreeSet::new()));
        let note = answered.clone();
        simulation.stage.interference = Box::new(move |station, body, _| {
            if let (Body::Probe { turn, .. }, ..ATTACKER) = (body, station) {
                note.borrow_mut().insert(turn.slot);
            }
        });
        assert_one_each(&verdicts(&mut simulation, 0));
        assert_eq!(answered.borrow().len(), HONEST * 14, "flood {kind}");
        for (station, rounds) in &simulation.stage.evidence {
            let honest = rounds[0].members.iter().filter(|m| m.label.starts_with("honest"));
            let measured = honest.flat_map(|member| &member.probe_times).flatten().count();
            assert!(rounds[0].observations.is_ok(), "flood {kind}, node {station}");
            // Some probes collide with the flood, which no budget can help.
            assert!(measured >= (HONEST - 1) * 13, "flood {kind}, node {station}: {measured}");
        }
    }
}

#[test]
fn a_member_checks_about_two_signatures_for_each_other() {
    let mut plan = cast(60, 0, 1);
    plan.conditions.signature_cost = Duration::from_micros(500);
    let mut simulation = Simulation::new(&plan, None).unwrap();
    let evidence = simulation.round(0).unwrap();
    assert!(evidence.observations.is_ok() && !evidence.unchecked);
    assert!(evidence.members.iter().all(|member| member.fault.is_none()));
    // A HELLO-I and a COMMIT from each, and the initiator's ACKs, LISTs and CALLs.
    let checked = simulation.network.machine(1).signatures_checked();
    assert!((2 * 59..2 * 59 + 90).contains(&checked), "{checked}");
}
