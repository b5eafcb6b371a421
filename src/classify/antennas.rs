//! Our own antennas, as witnesses that no one can make lie.
//!
//! The difference between two antennas' readings of a frame depends on where the sender is, and not
//! on its power. Some drivers fill in a chain with a copy, a constant or noise, so each pair of
//! antennas must first show that it measures something.

use super::links::{Link, Links};
use super::observations::owner;
use super::{Observations, Thresholds};

/// Antennas that are read, at most.
const MAX_ANTENNAS: usize = 16;
/// A difference that typically spreads more than this, in dB, is noise. Measured ones seldom
/// exceed half of it.
const NOISE_DB: f32 = 2.2;
/// Two real chains round differently somewhere in this wide a range of readings, in dB.
const COPY_RANGE_DB: f32 = 16.0;
/// The least that a chain's readings vary from sender to sender, as a share of the adapter's.
const FOLLOWS: f32 = 0.4;

/// For each useful antenna but the first, its link to each node, with the offset taken from the first.
pub(super) fn differences(
    matrix: &Observations,
    me: &str,
    links: &Links,
    thresholds: &Thresholds,
) -> Vec<Vec<Link>> {
    let observers = matrix.observers();
    let Some(main) = observers.iter().position(|name| name == me) else { return Vec::new() };
    // A column that has probes belongs to an identity, whatever that calls itself.
    let is_ours = |&column: &usize| {
        let name = observers[column].as_str();
        owner(name) == Some(me) && links.nodes.iter().all(|node| node.name != name)
    };
    let mut columns: Vec<usize> = (0..observers.len()).filter(is_ours).collect();
    columns.sort_by_key(|&column| &observers[column]);
    columns.truncate(MAX_ANTENNAS);
    if columns.len() == 1 {
        columns.insert(0, main);
    }
    let compare = |column: usize, reference: usize| -> Vec<Link> {
        let link = |name: &str| {
            let pairs = matrix.probes(name).filter_map(|row| row[column].zip(row[reference]));
            Link::between(pairs, thresholds.min_probes)
        };
        links.nodes.iter().map(|node| link(node.name)).collect()
    };
    columns.retain(|&column| follows(&compare(column, main), links));
    let Some((&first, others)) = columns.split_first() else { return Vec::new() };
    others.iter().map(|&column| compare(column, first)).filter(|pair| measures(pair)).collect()
}

/// Whether a chain hears most senders, and reads louder ones louder. One that doesn't would take a
/// change of power for a change of place.
fn follows(chain: &[Link], links: &Links) -> bool {
    let heard = chain.iter().filter(|link| link.heard());
    let theirs = range(heard.clone().map(|link| link.mean));
    let ours = range(heard.clone().map(|link| link.mean - link.offset));
    let senders = links.nodes.iter().filter(|node| node.probes > 0).count();
    2 * heard.count() >= senders.max(1) && theirs + NOISE_DB / 2.0 >= FOLLOWS * ours
}

/// Whether the difference between two chains is neither noise nor that of a copy.
fn measures(pair: &[Link]) -> bool {
    let heard = pair.iter().filter(|link| link.heard());
    let calm = heard.clone().filter(|link| link.spread <= NOISE_DB).count();
    let is_constant = heard.clone().all(|link| link.spread == 0.0)
        && range(heard.clone().map(|link| link.offset)) == 0.0;
    let is_copy = is_constant
        && (heard.clone().all(|link| link.offset == 0.0)
            || range(heard.clone().map(|link| link.mean)) > COPY_RANGE_DB);
    2 * calm > heard.count() && !is_copy
}

fn range(values: impl Iterator<Item = f32> + Clone) -> f32 {
    values.clone().fold(f32::MIN, f32::max) - values.fold(f32::MAX, f32::min)
}
