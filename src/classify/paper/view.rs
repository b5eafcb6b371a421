//! The view that a receiver set generates.

use crate::classify::links::Links;
use crate::classify::signalprint::Signalprint;

/// The signalprints of the stationary identities at us and some other receivers.
pub(super) struct Signalprints<'a> {
    links: &'a Links<'a>,
    receivers: Vec<usize>,
    /// Those that are whole, each with its node, sorted by their first coordinate.
    sorted: Vec<(Signalprint, usize)>,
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
        let mut sorted: Vec<_> = still.iter().filter_map(print).collect();
        sorted.sort_unstable_by(|a, b| a.0.0[0].total_cmp(&b.0.0[0]));
        let mut places = vec![None; links.nodes.len()];
        sorted.iter().enumerate().for_each(|(place, &(_, n))| places[n] = Some(place));
        let threshold = distances_db[receivers.len() - 1].max(0.0) as f32;
        Self { links, receivers: receivers.to_vec(), sorted, places, threshold }
    }

    /// As the paper has it, a receiver, which can't hear itself, is non-Sybil.
    pub(super) fn class(&self, node: usize) -> Class {
        let Some(place) = self.places[node] else {
            let non_sybil = self.receivers.contains(&node) || self.links.nodes[node].sensor;
            return if non_sybil { Class::NonSybil } else { Class::Unknown };
        };
        let print = self.sorted[place].0;
        let near =
            |other: &&(Signalprint, usize)| (other.0.0[0] - print.0[0]).abs() < self.threshold;
        let below = self.sorted[..place].iter().rev().take_while(near);
        let above = self.sorted[place + 1..].iter().take_while(near);
        let sibling = below.chain(above).find(|other| self.within(print, other.0));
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

    fn within(&self, a: Signalprint, b: Signalprint) -> bool {
        a.distance_squared(b) < self.threshold * self.threshold
    }
}
