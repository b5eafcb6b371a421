//! The standing list's rules, on made-up verdicts about neighbours named by letters.

use std::time::UNIX_EPOCH;

use super::*;
use crate::classify::{Basis, Demand, Ground, Rejection};

struct Node {
    standing: Standing,
    rules: Rules,
    now: Time,
}

/// A capital is accepted. A small letter is rejected: `x`, `y` and `z` as one radio, and any other
/// as contested.
fn verdict(who: &str) -> Verdict {
    let mut verdict = Verdict::empty("me", &Options::default());
    for letter in who.chars() {
        let (id, sybil) = (letter.to_ascii_uppercase().to_string(), "xyz".contains(letter));
        let reason = if sybil { Rejection::Sybil } else { Rejection::Contested };
        let mut identity = Identity::new(&id, letter.is_lowercase().then_some(reason));
        (identity.probes_heard, identity.group) = (14, sybil.then_some(1));
        verdict.accepted.extend(letter.is_uppercase().then_some(id));
        verdict.identities.push(identity);
    }
    verdict
}

impl Node {
    fn with_list(who: &str) -> Self {
        let rules = Rules::default();
        let standing = Standing::new("me", &rules, UNIX_EPOCH);
        let mut node = Self { standing, rules, now: Time::ZERO };
        node.round(false, who);
        node
    }

    fn at(&self) -> Moment {
        Moment { now: self.now, clock: UNIX_EPOCH + self.now }
    }

    fn take(&mut self, led: bool, mut verdict: Verdict) -> String {
        self.now += Duration::from_secs(10);
        verdict.time = times::rfc3339(self.at().clock);
        verdict.expires = times::rfc3339(self.at().clock + self.rules.valid_for);
        let sighting =
            Sighting { led, initiator: "", matrix: None, probes: 14, outsiders: Vec::new() };
        self.standing.note(self.now, &verdict, &sighting, &self.rules);
        self.standing.list().accepted.concat()
    }

    fn round(&mut self, led: bool, who: &str) -> String {
        self.take(led, verdict(who))
    }

    /// Seconds until it would lead a round.
    fn leads_in(&self) -> u64 {
        self.standing.next_round(self.now, &self.rules).saturating_sub(self.now).as_secs()
    }
}

#[test]
fn the_list_is_the_newest_whole_round_and_neither_a_union_nor_the_largest() {
    let mut node = Node::with_list("ABCDX");
    assert_eq!(node.round(false, "ABCDxy"), "ABCD");
    assert_eq!(node.round(false, "ABCDYx"), "ABCDY");
    assert_eq!(node.round(false, "ABcdxy"), "AB");
}

#[test]
fn a_round_that_reached_less_or_has_no_classification_leaves_it_standing() {
    let mut node = Node::with_list("ABCDE");
    for _ in 0..20 {
        assert_eq!(node.round(false, "ABCDxyz"), "ABCDE");
        for (led, reason) in [(true, Reason::NeighboursMissing), (false, Reason::InitiatorLost)] {
            let failed = Verdict::without_classification("me", &Options::default(), reason);
            assert_eq!(node.take(led, failed), "ABCDE");
        }
    }
    let mut silenced = verdict("ABCDe");
    silenced.identities[4].reason = Some(Rejection::Late);
    assert_eq!(node.take(false, silenced), "ABCDE");
}

#[test]
fn even_a_small_round_replaces_a_list_in_which_it_finds_one_radio_twice() {
    let mut node = Node::with_list("ABCDEXY");
    assert_eq!(node.round(false, "ABxy"), "AB");
    assert_eq!(node.leads_in(), 0);
}

#[test]
fn two_rounds_of_our_own_show_that_a_neighbour_is_gone() {
    let mut node = Node::with_list("ABCDE");
    assert_eq!(node.round(true, "ABCD"), "ABCDE");
    assert_eq!(node.round(true, "ABCD"), "ABCD");
    assert_eq!(node.leads_in(), 600);
}

#[test]
fn so_does_an_interval_of_silence_in_others_rounds() {
    let mut node = Node::with_list("ABCDE");
    node.now += node.rules.interval;
    assert_eq!(node.round(false, "ABCD"), "ABCDE");
    assert_eq!(node.round(false, "ABCD"), "ABCD");
}

#[test]
fn a_long_list_is_renewed_by_a_round_of_our_own_that_lacks_one_but_not_two() {
    let (all, but_one, but_two) = ("ABCDEFGHIJKLMNOPQ", "ABCDEFGHIJKLMNOP", "ABCDEFGHIJKLMNO");
    let mut node = Node::with_list(all);
    assert_eq!(node.round(false, but_one), all);
    assert_eq!(node.round(true, but_one), but_one);
    assert_eq!(node.leads_in(), 600);
    assert_eq!(Node::with_list(all).round(true, but_two), all);
}

#[test]
fn identities_cannot_keep_a_lucky_list_by_staying_away_in_turns() {
    let mut node = Node::with_list("ABCXY");
    let lists = ["ABCX", "ABCY", "ABCX"].map(|who| node.round(true, who));
    assert_eq!(lists, ["ABCXY", "ABCXY", "ABCX"]);
}

#[test]
fn a_node_leads_for_a_newcomer_but_not_for_sybils_or_for_one_out_of_reach() {
    let mut node = Node::with_list("ABCDE");
    node.round(false, "ABxyz");
    assert_eq!(node.leads_in(), 590);
    node.round(false, "ABF");
    assert_eq!(node.leads_in(), 0);
    node.take(true, Verdict::without_classification("me", &Options::default(), Reason::NoIdle));
    assert_eq!(node.leads_in(), 5);
    node.round(true, "ABCDE");
    node.round(false, "ABF");
    assert_eq!(node.leads_in(), 590);
}

#[test]
fn ever_new_strangers_cost_two_rounds_an_interval_and_no_more_memory() {
    let (mut node, mut led) = (Node::with_list("ABCDE"), Vec::new());
    for stranger in 0..2000 {
        let mut round = verdict("ABFGHIJKLM");
        for (k, identity) in round.identities.iter_mut().enumerate().skip(2) {
            identity.id = format!("{stranger} {k}");
        }
        node.take(false, round);
        if node.leads_in() == 0 {
            assert_eq!(node.round(true, "ABCDE"), "ABCDE");
            led.push(node.now);
        }
    }
    assert!(
        led[8..].windows(2).all(|pair| pair[1] - pair[0] >= node.rules.interval / 2),
        "{led:?}"
    );
    assert!(serde_json::to_vec(&node.standing).unwrap().len() < 200_000);
}

#[test]
fn it_outlasts_a_restart_but_not_its_expiry_a_move_or_a_clock_set_back() {
    let mut node = Node::with_list("ABCDE");
    let stored: Standing = serde_json::from_value(serde_json::json!(node.standing)).unwrap();
    let restarted = |seconds| {
        let at = Moment { now: Time::ZERO, clock: UNIX_EPOCH + Duration::from_secs(seconds) };
        let standing = stored.clone().resumed(at, &node.rules);
        (standing.list().reason, standing.expires().map(|time| time.as_secs()))
    };
    let expired = (Some(Reason::Expired), None);
    assert_eq!([110, 1810, 9].map(restarted), [(None, Some(1700)), expired, expired]);

    let mut moved = node.standing.clone();
    moved.clear(Reason::Moved, node.at().clock);
    assert_eq!((moved.list().reason, moved.list().accepted.len()), (Some(Reason::Moved), 0));
    node.now += node.rules.valid_for;
    node.standing.expire(node.at());
    assert_eq!((node.standing.list().reason, node.standing.list().accepted.len()), (expired.0, 0));
}

#[test]
fn a_list_that_falls_short_of_a_new_demand_is_emptied_by_a_reload_or_a_restart() {
    for (demand, left) in [(Demand::Memory, 4), (Demand::Antennas, 0)] {
        let mut node = Node::with_list("ABCD");
        let basis = Basis { rests_on: vec![Ground::Memory], withstands: 1, antennas: 1 };
        node.take(false, Verdict { basis: Some(basis), ..verdict("ABCD") });
        let mut rules = node.rules.clone();
        rules.options.demand = demand;
        assert_eq!(node.standing.clone().resumed(node.at(), &rules).list().accepted.len(), left);
        node.standing.change_rules(node.at().clock, &node.rules, &rules);
        assert_eq!((node.standing.list().accepted.len(), node.leads_in()), (left, 0));
    }
}

#[test]
fn a_new_interval_counts_from_the_round_that_made_the_list() {
    for seconds in [60, 600, 900] {
        let mut node = Node::with_list("ABCD");
        let rules = Rules { interval: Duration::from_secs(seconds), ..node.rules.clone() };
        node.standing.change_rules(node.at().clock, &node.rules, &rules);
        node.rules = rules;
        assert_eq!(node.leads_in(), seconds);
    }
}

#[test]
fn only_a_round_of_our_own_shows_that_leading_is_no_use() {
    for (led, waits) in [(false, 590), (true, 600)] {
        for reason in [Reason::FirstContact, Reason::RssiStuck] {
            let mut node = Node::with_list("ABCD");
            node.take(led, Verdict::without_classification("me", &Options::default(), reason));
            assert_eq!(node.leads_in(), waits);
        }
    }
}
