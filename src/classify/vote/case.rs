//! One round as every jury is given it.

use super::noise;
use super::testimony::{Testimony, Tolerance};
use crate::classify::links::{Link, Links};
use crate::classify::memory::SEATS;
use crate::classify::outcome::QUORUM;
use crate::classify::{Memory, Options, Rejection, RssiFault, Thresholds};

/// The evidence of a round, and what we knew of each node before it.
pub(super) struct Case<'a> {
    pub links: &'a Links<'a>,
    pub thresholds: &'a Thresholds,
    pub tolerance: Tolerance,
    /// Each node's testimony.
    pub testimonies: Vec<Testimony>,
    /// That of our antennas.
    pub antennas: Vec<Testimony>,
    /// Our own.
    pub ours: Testimony,
    /// The pinned nodes that gave a report.
    pub pins: Vec<usize>,
    pub nodes: Vec<Known>,
}

/// What is known of a node without asking a jury.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub pinned: bool,
    /// We heard enough of its probes.
    pub heard: bool,
    /// No one can know our value for it.
    pub secret: bool,
    /// Our readings of it may be cut off at a ceiling.
    pub clipped: bool,
    /// A jury has exposed it.
    pub suspect: bool,
}

impl<'a> Case<'a> {
    pub(super) fn new(
        links: &'a Links<'a>,
        antennas: &[Vec<Link>],
        options: &'a Options,
        memory: &Memory,
    ) -> Self {
        let thresholds = &options.thresholds;
        let (testimonies, ours, antennas) = Testimony::all(links, antennas, thresholds);
        let known = links.nodes.iter().zip(noise::clipped(links)).map(|(node, clipped)| {
            let pinned = options.trust.contains(node.name);
            Known {
                pinned,
                heard: node.probes >= thresholds.min_probes.max(1),
                secret: !clipped && memory.is_secret(node.name),
                clipped,
                suspect: !pinned && memory.is_suspect(node.name),
            }
        });
        let nodes: Vec<Known> = known.collect();
        Self {
            links,
            thresholds,
            tolerance: Tolerance::new(thresholds),
            testimonies,
            antennas,
            ours,
            pins: (0..nodes.len())
                .filter(|&n| nodes[n].pinned && links.nodes[n].observes())
                .collect(),
            nodes,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn is_sensor(&self, node: usize) -> bool {
        self.links.nodes[node].sensor
    }

    /// The sensors that sit on every jury.
    pub(super) fn sensors(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&n| self.is_sensor(n) && self.has_voice(n)).take(SEATS)
    }

    /// Whether a node may sit on a jury, if it is shown to be a radio of its own.
    pub(super) fn has_voice(&self, node: usize) -> bool {
        let known = self.nodes[node];
        self.links.nodes[node].observes() && !known.suspect && (known.heard || self.is_sensor(node))
    }

    /// The nodes with these names that gave a report and are no suspects.
    pub(super) fn find(&self, names: &[String]) -> Vec<usize> {
        let is_named = |&n: &usize| names.iter().any(|name| name == self.links.nodes[n].name);
        let reports = |&n: &usize| self.links.nodes[n].observes() && !self.nodes[n].suspect;
        (0..self.len()).filter(reports).filter(is_named).collect()
    }

    /// The fault that our adapter shows on half of the identities that aren't to blame themselves.
    pub(super) fn own_fault(&self, reasons: &[Option<Rejection>]) -> Option<RssiFault> {
        let is_blameless = |&n: &usize| {
            let reason = reasons.get(n).copied().flatten();
            self.nodes[n].heard && !matches!(reason, Some(Rejection::Sybil | Rejection::Moving))
        };
        let nodes: Vec<usize> = (0..self.len()).filter(is_blameless).collect();
        let is_common = |has: &dyn Fn(usize) -> bool| {
            nodes.iter().filter(|&&n| has(n)).count() >= QUORUM.max(nodes.len().div_ceil(2))
        };
        let (all, limit_db) = (&self.links.nodes, self.thresholds.motion_max_db as f32);
        let jumps_for_us = |n: usize| {
            let heard =
                all.iter().filter_map(|node| node.report.get(n)).filter(|link| link.heard());
            let calm = heard.clone().filter(|link| link.is_steady(limit_db / 2.0));
            !all[n].ours.is_steady(limit_db) && 2 * calm.count() > heard.count()
        };
        // One radio at one power gives one reading on any adapter.
        let is_one_radio = self.places(nodes.iter().copied()) == 1;
        let saturated = (is_common(&|n| self.nodes[n].clipped) && !is_one_radio)
            .then_some(RssiFault::Saturated);
        saturated.or_else(|| is_common(&jumps_for_us).then_some(RssiFault::Erratic))
    }

    /// Whether our antennas put two nodes in different places.
    fn antennas_part(&self, a: usize, b: usize) -> bool {
        self.antennas.iter().any(|antenna| {
            let ((a, a_variance), (b, b_variance)) = (antenna.of(a), antenna.of(b));
            (a - b).powi(2) > self.tolerance.differ * (a_variance + b_variance)
        })
    }

    /// In how many places at least our antennas find some nodes.
    pub(super) fn places(&self, nodes: impl Iterator<Item = usize>) -> usize {
        let Some(antenna) = self.antennas.first() else { return 0 };
        let mut nodes: Vec<usize> = nodes.filter(|&n| !antenna.of(n).0.is_nan()).collect();
        nodes.sort_by(|&a, &b| antenna.of(a).0.total_cmp(&antenna.of(b).0));
        let mut places: Vec<usize> = Vec::new();
        for node in nodes {
            if places.iter().all(|&place| self.antennas_part(place, node)) {
                places.push(node);
            }
        }
        places.len()
    }

    /// Whether our antennas find nearly all of some jurors in one place, so that they may be one radio.
    pub(super) fn is_one_voice(&self, jurors: &[usize]) -> bool {
        let placed = |&centre: &usize| self.antennas.iter().any(|a| !a.of(centre).0.is_nan());
        let elsewhere = |centre: usize| {
            jurors.iter().filter(|&&juror| self.antennas_part(centre, juror)).count()
        };
        let mut centres = jurors.iter().copied().filter(placed);
        centres.any(|centre| elsewhere(centre) <= jurors.len().saturating_sub(2) / 4)
    }
}
