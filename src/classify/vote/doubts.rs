//! Choosing identities so that no doubt is left between any two.

use std::cmp::Reverse;

/// As [`resolve`], after dropping each that is in doubt with two or more that are better heard.
///
/// Among many faint Sybils, noise will tell some two apart. This leaves it three pairs to try.
pub(super) fn resolve_warily(
    nodes: &[usize],
    in_doubt: impl Fn(usize, usize) -> bool,
    witnesses: impl Fn(usize) -> usize,
) -> Vec<(usize, usize)> {
    let mut nodes = nodes.to_vec();
    nodes.sort_by_key(|&node| Reverse(witnesses(node)));
    let (mut left, mut dropped) = (Vec::new(), Vec::new());
    for (rank, &node) in nodes.iter().enumerate() {
        match nodes[..rank].iter().filter(|&&better| in_doubt(node, better)).nth(1) {
            Some(&better) => dropped.push((node, better)),
            None => left.push(node),
        }
    }
    dropped.extend(resolve(&left, in_doubt, witnesses));
    dropped
}

/// Drops the one of `nodes` that has the most doubts with the rest, again and again until none has
/// any. Of two alike, the one with fewer `witnesses` goes. It gives each that it dropped, with one of
/// those that were in its way.
pub(super) fn resolve(
    nodes: &[usize],
    in_doubt: impl Fn(usize, usize) -> bool,
    witnesses: impl Fn(usize) -> usize,
) -> Vec<(usize, usize)> {
    let count = |&a: &usize| nodes.iter().filter(|&&b| in_doubt(a, b)).count();
    let mut doubted: Vec<(usize, usize)> =
        nodes.iter().map(|node| (*node, count(node))).filter(|&(_, count)| count > 0).collect();
    let mut dropped = Vec::new();
    let rank = |&(_, &(node, count)): &(usize, &(usize, usize))| (count, Reverse(witnesses(node)));
    while let Some((place, _)) = doubted.iter().enumerate().max_by_key(rank) {
        let (worst, _) = doubted.remove(place);
        let mut in_the_way = worst;
        for (other, count) in doubted.iter_mut().filter(|(other, _)| in_doubt(*other, worst)) {
            (in_the_way, *count) = (*other, *count - 1);
        }
        dropped.push((worst, in_the_way));
        doubted.retain(|&(_, count)| count > 0);
    }
    dropped
}
