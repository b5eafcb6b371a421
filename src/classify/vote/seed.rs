//! The first jury: what can be had from one observer that is supposed honest.

use super::jury::Panel;
use super::noise::Noise;
use crate::classify::links::Links;

/// Identities that an observer picks, at most.
const PICKS: usize = 15;
/// Pairs that a pick's support for the observer is sampled on.
const TWINS: usize = 24;
/// The share of the best support that a pick needs to vote.
const SUPPORT: f32 = 0.6;
/// How many tolerances apart an honest observer never puts two identities of one radio.
const SURELY: f32 = 1.5;
/// Offsets are sorted into bins of a decibel, with zero in the middle. None reaches 128 dB.
const BINS: usize = 260;

/// One observer's word on which identities are apart.
pub(super) struct Seed<'a> {
    links: &'a Links<'a>,
    observer: usize,
    noise: Noise,
    /// For each node, the bounds within which the offset of any sibling lies. NaN if unheard.
    bounds: Vec<(f32, f32)>,
    /// For each bin, how many steady identities it holds, and the first of them.
    bins: [(usize, Option<usize>); BINS],
    /// A sample of the pairs of steady identities that share a bin.
    twins: Vec<(usize, usize)>,
}

impl<'a> Seed<'a> {
    pub(super) fn new(links: &'a Links<'a>, observer: usize, noise: Noise) -> Self {
        let report = &links.nodes[observer].report;
        let bounds = report.iter().map(|link| {
            // Twice, for our own noise is in the offset too.
            let reach = 2.0 * SURELY * noise.reach_db(link);
            (link.offset - reach, link.offset + reach)
        });
        let (mut bins, mut last, mut twins) = ([(0, None); BINS], [None; BINS], Vec::new());
        for (node, link) in report.iter().enumerate().filter(|(_, l)| l.is_steady(noise.limit_db)) {
            let bin = usize::from((link.offset + BINS as f32 / 2.0) as u16);
            bins[bin] = (bins[bin].0 + 1, bins[bin].1.or(Some(node)));
            twins
                .extend(last[bin].replace(node).filter(|_| twins.len() < TWINS).map(|n| (n, node)));
        }
        Self { links, observer, noise, bounds: bounds.collect(), bins, twins }
    }

    /// The most identities that one radio can have if the observer is honest: those that share an
    /// offset, and all that it can't place.
    pub(super) fn largest_crowd(&self) -> usize {
        let placed: usize = self.bins.iter().map(|bin| bin.0).sum();
        let crowd = self.bins.windows(2).map(|pair| pair[0].0 + pair[1].0).max().unwrap_or(0);
        crowd + self.bounds.len() - placed
    }

    fn tells_apart(&self, a: usize, b: usize) -> bool {
        (self.bounds[a].0 > self.bounds[b].1) | (self.bounds[b].0 > self.bounds[a].1)
    }

    /// The nodes that the observer can't tell from `node`, in batches. Each is found as a bit set,
    /// because a branch for each node would be unpredictable.
    #[inline]
    pub(super) fn lookalikes(
        &self,
        node: usize,
    ) -> impl Iterator<Item = impl Iterator<Item = usize>> {
        let (low, high) = self.bounds[node];
        self.bounds.chunks(u32::BITS as usize).enumerate().map(move |(batch, bounds)| {
            let alike = bounds.iter().rev().map(|other| !((low > other.1) | (other.0 > high)));
            let mut bits = alike.fold(0_u32, |bits, alike| bits << 1 | u32::from(alike));
            std::iter::from_fn(move || {
                let first = (bits != 0).then(|| bits.trailing_zeros())?;
                bits &= bits - 1;
                Some(batch * u32::BITS as usize + first as usize)
            })
        })
    }

    /// The observer, the sensors, and steady identities that the observer tells apart.
    pub(super) fn panel(&self) -> Panel {
        let nodes = &self.links.nodes;
        let radios = self.picks();
        // If there are many Sybils, they are most of the pairs that look alike to the observer.
        // Honest picks see the same, and liars who would tell those Sybils apart don't.
        let support = |&n: &usize| {
            (
                n,
                self.twins
                    .iter()
                    .filter(|&&pair| self.noise.gap(self.links, n, pair) <= 1.0)
                    .count(),
            )
        };
        let picks: Vec<_> = radios.iter().filter(|&&n| nodes[n].observes()).map(support).collect();
        let needed = SUPPORT * picks.iter().map(|&(_, support)| support).max().unwrap_or(0) as f32;
        let supporters = picks.iter().filter(|&&(_, support)| (support + 1) as f32 >= needed);
        let mut jurors: Vec<usize> = supporters.map(|&(n, _)| n).chain([self.observer]).collect();
        let is_sensor = |&n: &usize| nodes[n].sensor && nodes[n].observes() && n != self.observer;
        jurors.extend((0..nodes.len()).filter(is_sensor).take(PICKS));
        Panel { radios, jurors, restless: Vec::new() }
    }

    /// Steady identities that are surely apart. Those in a crowd come last, for they may be Sybils.
    fn picks(&self) -> Vec<usize> {
        let candidate =
            |near: &[(usize, Option<usize>)]| Some((near[0].0 + near[1].0 + near[2].0, near[1].1?));
        let mut candidates: Vec<(usize, usize)> =
            self.bins.windows(3).filter_map(candidate).collect();
        candidates.sort_unstable();
        let mut picks = Vec::new();
        for (_, node) in candidates {
            if picks.len() < PICKS && picks.iter().all(|&other| self.tells_apart(node, other)) {
                picks.push(node);
            }
        }
        picks
    }
}
