//! Where a stored verdict comes from: a simulation or radios, and on whose word.

use crate::classify::{Ground, Verdict};

/// Whether `masond simulate` made a verdict. Its clock starts in 1970, but so does that of a router
/// that was never told the time, so the labels must be a simulation's as well.
pub(super) fn is_simulated(verdict: &Verdict) -> bool {
    let is_cast = |label: &str| ["honest-", "sybil-", "liar-"].iter().any(|s| label.starts_with(s));
    verdict.round.is_some()
        && verdict.time.as_ref().is_none_or(|time| time.starts_with("1970-"))
        && (!verdict.identities.is_empty() || verdict.channel_mhz.is_none())
        && verdict.identities.iter().all(|identity| is_cast(&identity.label))
}

/// What [`grounds`] calls a first contact with one antenna and no pins.
pub(super) const BARE: &str = "first contact only";

/// What a classification rests on, in a few words. Version 0.1.0 didn't say, and had nothing but
/// first contacts.
pub(super) fn grounds(verdict: &Verdict) -> Option<String> {
    let name = |ground: &Ground| match ground {
        Ground::FirstContact => "first contact",
        Ground::Memory => "memory",
        Ground::Antennas => "antennas",
        Ground::Pins => "pins",
    };
    let basis = verdict.basis.as_ref().filter(|basis| !basis.is_bare());
    let names = basis.map(|basis| basis.rests_on.iter().map(name).collect::<Vec<_>>().join(", "));
    verdict.reason.is_none().then(|| names.unwrap_or(BARE.into()))
}
