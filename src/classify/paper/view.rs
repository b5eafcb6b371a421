//! The view that a receiver set generates.

use crate::classify::links::Links;
use crate::classify::signalprint::Signalprint;

const STRIPS: usize = 128;

/// The outermost strips take whatever lies beyond them.
fn strip(print: Signalprint, threshold: f32) -> usize {
    usize::from((print.0[0] / threshold.max(0.5) + STRIPS as f32 / 2.0) as u8).min(STRIPS - 1)
}

/// The signalprints of the stationary identities at us and some other receivers.
pub(super) struct Signalprints<'a> {
    links: &'a Links<'a>,
    receivers: Vec<usize>,
    /// Those that are whole, each with its node, in strips by their first coordinate. A strip is at
    /// least as wide as the threshold, so siblings are in the same strip or the next.
    sorted: Vec<(Signalprint, usize)>,
    /// Where each strip starts in `sorted`.
    starts: [usize; STRIPS + 1],
    /// Each node's place in `sorted`.
    places: Vec<Option<usize>>,
    threshold: f32,
}

/// What a view says of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    NonSybil,
    /// With one of its siblings.
    Sybil(usize),
    /// It is moving, or has no whole signalprint.
    Unknown,
}

impl<'a> Signalprints<'a> {
    /// `still` lists the stationary identities, and `distances_db` has a threshold for each size.
    pub(super) fn new(
        links: &'a Links<'a>,
        still: &[usize],
        receivers: &[usize],
        distances_db: [f64; 3],
    ) -> Self {
        let print = |&n: &usize| {
            let others = receivers.iter().map(|&receiver| links.nodes[receiver].report[n].mean);
            Some((Signalprint::new(links.nodes[n].ours.mean, others)?, n))
        };
        let prints: Vec<_> = still.iter().filter_map(print).collect();
        let threshold = distances_db[receivers.len() - 1].max(0.0) as f32;
        // A counting sort: each strip is filled from its end, which leaves it at its start.
        let mut starts = [0; STRIPS + 1];
        prints.iter().for_each(|&(print, _)| starts[strip(print, threshold)] += 1);
        (1..=STRIPS).for_each(|k| starts[k] += starts[k - 1]);
        let (mut sorted, mut places) = (prints.clone(), vec![None; links.nodes.len()]);
        for (print, n) in prints {
            let start = &mut starts[strip(print, threshold)];
            *start -= 1;
            (sorted[*start], places[n]) = ((print, n), Some(*start));
        }
        Self { links, receivers: receivers.to_vec(), sorted, starts, places, threshold }
    }

    /// As the paper has it, a receiver, which can't hear itself, is non-Sybil.
    pub(super) fn class(&self, node: usize) -> Class {
        let Some(place) = self.places[node] else {
            let non_sybil = self.receivers.contains(&node) || self.links.nodes[node].sensor;
            return if non_sybil { Class::NonSybil } else { Class::Unknown };
        };
        let print = self.sorted[place].0;
        let strip = strip(print, self.threshold);
        let below = &self.sorted[self.starts[strip.saturating_sub(1)]..place];
        let above = &self.sorted[place + 1..self.starts[(strip + 2).min(STRIPS)]];
        let is_sibling = |other: &&(Signalprint, usize)| self.within(print, other.0);
        let sibling = above.iter().find(is_sibling).or_else(|| below.iter().rfind(is_sibling));
        sibling.map_or(Class::NonSybil, |&(_, sibling)| Class::Sybil(sibling))
    }

    pub(super) fn view(&self) -> Vec<Class> {
        (0..self.places.len()).map(|node| self.class(node)).collect()
    }

    /// Whether two nodes are siblings.
    pub(super) fn same(&self, a: usize, b: usize) -> bool {
        let places = self.places[a].zip(self.places[b]);
        places.is_some_and(|(a, b)| self.within(self.sorted[a].0, self.sorted[b].0))
    }

    #[inline]
    fn within(&self, a: Signalprint, b: Signalprint) -> bool {
        a.distance_squared(b) < self.threshold * self.threshold
    }
}
