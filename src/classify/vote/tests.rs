//! Testimony, the vetoes and first contact, on rounds of a few nodes.

use super::contact::{foremost, is_disputed, search, unconvicted};
use super::*;
use crate::classify::{Cause, Dbm, JuryStage, Observations, classify_with_memory};

/// A round among nodes named by letters, as `m` sees it. Small letters are radios of their own, and
/// all capitals are one radio.
struct Room {
    names: Vec<char>,
    /// By sender, probe and observer.
    dbm: Vec<Vec<Vec<f32>>>,
}

const PROBES: usize = 14;

impl Room {
    fn of(others: &str) -> Self {
        let names: Vec<char> = "m".chars().chain(others.chars()).collect();
        let place =
            |name: char| if name.is_uppercase() { 30 } else { name as i32 - 'a' as i32 + 1 };
        // No two observers hear the same gap between two places.
        let level = |from: char, to: char| -30.0 - (place(from) * place(to) * 7 % 59) as f32;
        let probe = |from: char, probe: usize| {
            let power = if from.is_uppercase() { from as u8 - b'A' } else { 0 };
            let heard = |&to: &char| {
                level(from, to) - 2.0 * f32::from(power) + ((probe + to as usize) % 3) as f32 / 2.0
            };
            names.iter().map(heard).collect()
        };
        let dbm = names.iter().map(|&from| (0..PROBES).map(|k| probe(from, k)).collect()).collect();
        Self { names, dbm }
    }

    /// Changes what some observers have for some senders, given the probe's number and the two names.
    fn alter(
        mut self,
        from: &str,
        at: &str,
        change: impl Fn(f32, usize, [char; 2]) -> f32,
    ) -> Self {
        let among = |wanted: &str| -> Vec<(usize, char)> {
            self.names
                .iter()
                .copied()
                .enumerate()
                .filter(|(_, name)| wanted.contains(*name))
                .collect()
        };
        for (sender, from) in among(from) {
            for (observer, to) in among(at) {
                for (probe, row) in self.dbm[sender].iter_mut().enumerate() {
                    row[observer] = change(row[observer], probe, [from, to]);
                }
            }
        }
        self
    }

    /// The capitals report levels that tell them apart.
    fn split(self) -> Self {
        self.alter("ABCDEF", "ABCDEF", |_, probe, [from, to]| {
            -30.0 - ((from as usize - 64) * (to as usize - 64) * 11 % 53 + probe % 2) as f32
        })
    }

    fn matrix(&self) -> Observations {
        let mut matrix =
            Observations::new(self.names.iter().map(char::to_string).collect()).unwrap();
        for (name, rows) in self.names.iter().zip(&self.dbm) {
            for row in rows {
                let cells: Vec<_> = row.iter().map(|&dbm| Dbm::new(dbm)).collect();
                matrix.push_probe(&name.to_string(), &cells).unwrap();
            }
        }
        matrix
    }

    /// Shows the round to `test`, with a way from letters to nodes.
    fn with<T>(&self, test: impl FnOnce(&Round, &dyn Fn(&str) -> Vec<usize>) -> T) -> T {
        let (matrix, options) = (self.matrix(), Options::default());
        let links = Links::new(&matrix, 0, &options);
        let find = |name: char| links.nodes.iter().position(|node| node.name.starts_with(name));
        let round = Round::new(&links, &options, &Memory::default());
        test(&round, &|names| names.chars().map(|name| find(name).unwrap()).collect())
    }

    /// Why a jury of `a`, `b` and `c` rejects `x`.
    fn flaw_of_x(&self) -> Option<Rejection> {
        self.with(|round, nodes| Jury::new(round, nodes("abc")).rule().reasons[nodes("x")[0]])
    }

    /// `a`'s word on `x`.
    fn word(&self) -> testimony::Word {
        self.with(|round, nodes| *round.word(nodes("a")[0], nodes("x")[0]))
    }

    fn accepted(&self, pins: &str, memory: &mut Memory) -> Result<String, Reason> {
        let options =
            Options { trust: pins.chars().map(String::from).collect(), ..Options::default() };
        let verdict = classify_with_memory(&self.matrix(), "m", &options, memory).unwrap();
        verdict.reason.map_or(Ok(verdict.accepted.concat()), Err)
    }
}

#[test]
fn a_word_ignores_the_senders_power_and_a_few_wild_readings() {
    let room = || Room::of("abx");
    let plain = room().word();
    let powers = room().alter("x", "mab", |dbm, probe, _| dbm - 2.0 * probe as f32);
    let wild = |at| room().alter("x", at, |dbm, probe, _| dbm - if probe < 3 { 20.0 } else { 0.0 });
    for word in [powers.word(), wild("a").word(), wild("m").word()] {
        assert!((word.level - plain.level).abs() < 0.2 && word.variance < 0.1, "{word:?}");
    }
    let many = room().alter("x", "a", |dbm, probe, _| dbm - if probe < 5 { 20.0 } else { 0.0 });
    assert!(many.word().variance > 2.0);
}

#[test]
fn a_change_that_power_explains_only_in_part_shows_in_full() {
    let step = |db: f32| move |dbm, probe, _| dbm - if probe % 2 == 0 { db } else { 0.0 };
    let power = || Room::of("abx").alter("x", "mab", step(8.0));
    assert!(power().word().sway < 1.0);
    assert!(power().alter("x", "a", step(5.0)).word().sway > 6.0);
}

#[test]
fn a_receiver_with_steps_of_4_db_has_a_margin_that_covers_them() {
    let stepped =
        |dbm: f32, probe: usize, _| ((dbm + (probe % 4) as f32 - 1.5) / 4.0).round() * 4.0;
    let (plain, word) = (Room::of("abx").word(), Room::of("abx").alter("bx", "a", stepped).word());
    assert!((word.level - plain.level).abs() < 2.0 * word.variance.sqrt(), "{word:?}");
}

#[test]
fn an_observer_that_hears_only_the_stronger_probes_is_vaguer() {
    let half =
        |shift: f32| move |dbm, probe, _| if probe % 2 == 0 { dbm + shift } else { f32::NAN };
    let [lossy, faint] = [20.0, -40.0].map(|shift| {
        Room::of("abcx")
            .alter("b", "a", |_, probe, _| -85.0 - (probe % 2) as f32)
            .alter("x", "a", half(shift))
            .word()
    });
    assert!(faint.variance > 1.3 * lossy.variance, "{faint:?} {lossy:?}");
    let three = |dbm, probe, _| if probe < 3 { dbm } else { f32::NAN };
    assert!(!Room::of("abx").alter("x", "a", three).word().is_given());
}

#[test]
fn a_glitch_at_each_receiver_is_no_motion_but_two_probes_from_elsewhere_are() {
    let room = || Room::of("abcx");
    let off = |to: char| if to == 'b' { -12.0 } else { 9.0 };
    let glitches =
        |dbm, probe, [_, to]: [char; 2]| dbm + if probe == to as usize % 7 { off(to) } else { 0.0 };
    assert_eq!(room().alter("x", "mabc", glitches).flaw_of_x(), None);
    let slight =
        |dbm, probe, [_, to]: [char; 2]| dbm + if probe < 2 { off(to).signum() * 3.8 } else { 0.0 };
    assert_eq!(room().alter("x", "abc", slight).flaw_of_x(), Some(Rejection::Moving));
    let power = |dbm, probe, _| dbm + if probe < 2 { 3.8 } else { 0.0 };
    assert_eq!(room().alter("x", "mabc", power).flaw_of_x(), None);
}

#[test]
fn a_passer_by_disturbs_one_link_and_a_mover_most() {
    let drift =
        |dbm, probe, [_, to]: [char; 2]| dbm + probe as f32 * if to == 'a' { 1.2 } else { -1.2 };
    assert_eq!(Room::of("abcx").alter("x", "a", drift).flaw_of_x(), None);
    assert_eq!(Room::of("abcx").alter("x", "ab", drift).flaw_of_x(), Some(Rejection::Moving));
}

#[test]
fn an_identity_that_one_juror_hears_is_not_accepted_on_its_word() {
    let whispered = Room::of("abcx").alter("x", "bc", |_, _, _| f32::NAN);
    assert_eq!(whispered.flaw_of_x(), Some(Rejection::TooFewObservations));
}

#[test]
fn a_radios_identities_are_all_rejected_and_share_a_group() {
    Room::of("abcAB").split().with(|round, nodes| {
        let (ruling, sybils) = (Jury::new(round, nodes("abc")).rule(), nodes("AB"));
        assert!(sybils.iter().all(|&n| ruling.reasons[n] == Some(Rejection::Sybil)));
        assert_eq!(ruling.groups.of(sybils[0]), ruling.groups.of(sybils[1]));
        assert_eq!(ruling.accepted().len(), 3);
    });
}

#[test]
fn a_lone_honest_neighbour_stops_a_first_contact_with_sybils() {
    assert_eq!(Room::of("ABCD").split().accepted("", &mut Memory::default()), Ok("ABCD".into()));
    let outvoted = Room::of("aABCD").split();
    assert_eq!(outvoted.accepted("", &mut Memory::default()), Err(Reason::TooFewNeighbours));
}

#[test]
fn liars_lead_to_a_jury_of_their_own_which_only_secrets_set_aside() {
    let room = Room::of("abcABCDEF").split();
    room.with(|round, nodes| {
        let sybils =
            |jury: &Jury| nodes("ABCDEF").iter().filter(|n| jury.jurors.contains(n)).count();
        let found = search(round, &round.nodes().collect::<Vec<_>>());
        assert!(found.iter().any(|jury| sybils(jury) >= 5));
        assert_eq!(unconvicted(found, true).iter().map(sybils).max(), Some(1));
    });
    assert_eq!(room.accepted("", &mut Memory::default()), Ok("abc".into()));
    assert!(
        !room.accepted("", &mut Memory::lost()).unwrap_or_default().contains(char::is_uppercase)
    );
}

#[test]
fn a_small_jury_stands_until_most_of_it_has_founded_a_larger_one() {
    Room::of("abcde").with(|round, nodes| {
        let standing = |founders: &str| {
            let larger = Jury { founders: nodes(founders), ..Jury::new(round, nodes("abcde")) };
            foremost(vec![Jury::new(round, nodes("abc")), larger]).len()
        };
        assert_eq!([standing("ade"), standing("ab")], [2, 1]);
    });
}

#[test]
fn sybils_that_our_jury_hears_raise_no_dispute_but_whisperers_and_honest_strangers_do() {
    let disputed = |room: &Room, ours: &str| {
        room.with(|round, nodes| is_disputed(&Jury::new(round, nodes(ours)), &nodes(ours), false))
    };
    let deaf = Room::of("abcABCD").split().alter("abc", "ABCD", |_, _, _| f32::NAN);
    assert!(!disputed(&deaf, "abc") && disputed(&deaf, "ABCD"));
    assert!(disputed(&deaf.alter("ABCD", "abc", |_, _, _| f32::NAN), "abc"));
    // Seats on a jury of Sybils don't silence the honest.
    assert!(disputed(&Room::of("abcABCDEF").split(), "abcABCDEF"));
}

#[test]
fn a_captured_node_stays_disputed_when_the_attacker_learns_its_readings() {
    let mut memory = Memory::default();
    Room::of("ABCD").split().accepted("", &mut memory).unwrap();
    assert_eq!(Room::of("abcABCD").split().accepted("", &mut memory), Err(Reason::Disputed));
    let ours = |from: char| -30.0 - ((from as i32 - 96) * 13 * 7 % 59) as f32;
    let knowing = Room::of("abcABCD").split().alter("abc", "ABCD", |_, _, [from, _]| ours(from));
    let heard = "ABCDabc".chars().map(String::from).collect();
    for _ in 0..3 {
        memory.note_heard(std::time::Duration::from_secs(3000), &heard, &Default::default(), false);
        assert_eq!(knowing.accepted("", &mut memory), Err(Reason::Disputed));
    }
}

#[test]
fn false_readings_of_ours_split_no_radio_for_a_jury_or_three_pins() {
    let fed = Room::of("abcABC")
        .alter("ABC", "m", |dbm, _, [from, _]| dbm + 6.0 * (from as u8 - 64) as f32);
    for pins in ["", "abc"] {
        let mut memory = Memory::default();
        Room::of("abc").accepted(pins, &mut memory).unwrap();
        let accepted = fed.accepted(pins, &mut memory).unwrap();
        assert!(
            accepted.matches(char::is_uppercase).count() <= 1 && accepted.ends_with("abc"),
            "{accepted}"
        );
    }
}

#[test]
fn missing_pins_hand_nothing_to_strangers_and_one_pin_bears_a_jury_out() {
    let sybils = Room::of("ABCD").split();
    assert_eq!(sybils.accepted("abc", &mut Memory::default()), Err(Reason::NeighboursMissing));
    assert_eq!(sybils.accepted("a", &mut Memory::default()), Err(Reason::NeighboursMissing));
    assert_eq!(
        Room::of("aABCD")
            .split()
            .accepted("a", &mut Memory::default())
            .unwrap()
            .matches(char::is_uppercase)
            .count(),
        1
    );
    let mut memory = Memory::default();
    assert_eq!(Room::of("abcd").accepted("a", &mut memory), Ok("abcd".into()));
    assert_eq!(memory.jury_state().stage, JuryStage::Established);
}

#[test]
fn a_verdict_names_the_rule_that_rejected_and_the_neighbour_that_we_stand_beside() {
    let verdict = |room: Room| {
        classify_with_memory(&room.matrix(), "m", &Options::default(), &mut Memory::default())
            .unwrap()
    };
    let unheard = verdict(Room::of("abcdx").alter("x", "abcd", |_, _, _| f32::NAN));
    assert_eq!(
        (unheard.identities[4].cause, unheard.mistaken_for),
        (Some(Cause::UnheardByJury), None)
    );
    assert_eq!((unheard.identities[4].heard_by, unheard.identities[0].heard_by), (0, 0b1110));

    let mut beside = Room::of("abcdx");
    beside.dbm[5] = beside.dbm[0].clone();
    assert_eq!(verdict(beside).mistaken_for.as_deref(), Some("x"));
}

#[test]
fn one_witnesss_noise_does_not_add_to_a_liar_and_false_readings_of_ours() {
    let room = Room::of("abcdAB").alter("B", "m", |dbm, _, _| dbm + 9.0);
    room.alter("B", "d", |dbm, _, _| dbm + 1.5).with(|round, nodes| {
        let jury = Jury::new(round, nodes("abcdA")).allowing(2);
        let [a, b] = ["A", "B"].map(|name| jury.hear(nodes(name)[0]));
        assert!(jury.poll(&a, &b).tells_apart(2) && !jury.tells_apart(&a, &b));
    });
}

#[test]
fn jamming_a_witness_gives_noise_no_better_chance() {
    // `a` lies, `b` is a little out, and `A` has a seat. That is just enough votes for `f = 2`.
    let errors_kept_out = |jammed_at: &str| {
        let is_kept_out = |&tenths: &u8| {
            let room = Room::of("abcdAB")
                .alter("B", "a", |dbm, _, _| dbm - 20.0)
                .alter("B", "b", |dbm, _, _| dbm + f32::from(tenths) / 10.0)
                .alter("B", jammed_at, |_, _, _| f32::NAN);
            room.with(|round, nodes| {
                let jury = Jury::new(round, nodes("abcdA"));
                let [a, b] = ["A", "B"].map(|name| jury.hear(nodes(name)[0]));
                jury.poll(&a, &b).tells_apart(jury.f) && !jury.tells_apart(&a, &b)
            })
        };
        (0..60).filter(is_kept_out).collect::<Vec<_>>()
    };
    assert!(!errors_kept_out("").is_empty());
    assert_eq!(errors_kept_out("c"), errors_kept_out(""));
}

#[test]
fn three_pins_unseat_a_jury_of_sybils_and_one_pin_stands_in_for_no_absent_jury() {
    let mut memory = Memory::default();
    Room::of("ABCD").split().accepted("", &mut memory).unwrap();
    memory.confirm().unwrap();
    assert_eq!(Room::of("abcABCD").split().accepted("abc", &mut memory), Ok("abc".into()));
    assert_eq!(memory.jury().concat(), "abc");
    assert_eq!(Room::of("aAB").accepted("a", &mut memory), Err(Reason::NeighboursMissing));
}

#[test]
fn one_juror_of_three_cannot_stop_the_rest_by_staying_away() {
    let mut memory = Memory::default();
    Room::of("abc").accepted("", &mut memory).unwrap();
    assert_eq!(Room::of("abde").accepted("", &mut memory), Ok("abde".into()));
}
