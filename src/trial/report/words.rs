//! What every page says in words: how far a verdict can be relied on, and what its terms mean.

use super::html::{notice, section, text};
use crate::classify::{RssiFault, Verdict};

pub(super) fn simulated() -> String {
    notice(false, "Simulated.", "This comes from <code>masond simulate</code>, not from radios.")
}

/// The warning on first contacts with one antenna. `which` says what it is about.
pub(super) fn first_contact(which: &str) -> String {
    let rest = format!(
        "{which} on the word of strangers alone, and one attacker could have made them all up. \
         Pinned keys or a second antenna close that gap."
    );
    notice(true, "First contact with one antenna.", &rest)
}

/// What a verdict rests on or why it has no classification, and what is wrong with the adapter.
pub(super) fn footing(verdict: &Verdict) -> String {
    let mut notices = String::new();
    if let Some(reason) = verdict.reason {
        let lead = format!("No one is accepted ({}: {reason}).", verdict.status);
        notices += &notice(true, &lead, &text(verdict.detail.as_deref().unwrap_or_default()));
    } else if let Some(basis) = &verdict.basis {
        let sentence = format!("{basis}.");
        let (lead, rest) = sentence.split_once(": ").unwrap_or(("", &sentence));
        notices += &notice(basis.is_bare(), &format!("{lead}:"), rest);
    } else {
        let rest = "Version 0.1.0 judged every round as a first contact with one antenna.";
        notices += &notice(true, "This verdict doesn't say what it rests on.", rest);
    }
    notices.extend(verdict.own_rssi.map(adapter));
    notices
}

fn adapter(fault: RssiFault) -> String {
    let lead = format!("This node's adapter gives {fault} signal strengths.");
    notice(true, &lead, "That can cost honest neighbours. Run <code>masond doctor</code>.")
}

const TERMS: [(&str, &str); 8] = [
    ("Sybil", "One of several identities that one radio claims."),
    (
        "Fresh",
        "The node has published no measurements from where it is, so no attacker knows them.",
    ),
    (
        "Stale",
        "The node has published measurements from where it is, so it assumes that an attacker \
         knows them. That is normal after its first round, and doesn't mean that a verdict is old.",
    ),
    ("Jury", "The distinct radios whose reports decide a verdict. Some of them may be lying."),
    ("First contact", "The jury was found among the identities of that same round."),
    (
        "Memory",
        "The jury was remembered from an earlier round, so new Sybils have no seat on it. It is \
         only as good as the first contact that found it.",
    ),
    ("Pins, antennas", "Neighbours whose keys the owner trusts, and the node's own antennas."),
    ("Standing list", "The one verdict that a node's scripts act on, until another replaces it."),
];

pub(super) fn glossary() -> String {
    let terms = TERMS.map(|(term, meaning)| format!("<dt>{term}</dt><dd>{meaning}</dd>"));
    section("Terms", "", &format!("<dl>{}</dl>", terms.concat()))
}
