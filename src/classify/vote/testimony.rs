//! What each observer says, with its margin of error, and what it makes of a pair of identities.
//!
//! If two identities are one radio, an honest observer's offsets for them are equal but for noise.
//! Every margin follows from that observer's own report, so a liar can blur its own word and no one
//! else's.

use super::noise;
use crate::classify::Thresholds;
use crate::classify::links::{Link, Links, Node};

/// Identities that are compared with another at a time, so that the loops vectorise.
pub(super) const LANES: usize = 8;
/// Within how many times `sigmas` two observers agree, and beyond how many they surely differ.
const CLOSELY: f32 = 0.85;
const SURELY: f32 = 1.15;
/// How many times further still a difference must go to be *gross*. Noise makes an observer surely
/// differ once in a few hundred pairs, which an attacker with many Sybils can wait for.
const GROSSLY: f32 = 1.5;
/// Probes beyond 16 don't make a mean more certain: rounding and drift don't average out. And an
/// identity that was barely heard must not be so vague as to resemble everyone.
const USEFUL_PROBES: (f32, f32) = (4.0, 16.0);
/// Within this many dB of an observer's weakest link, the probes that it misses are the weak ones.
const FLOOR_DB: f32 = 3.0;
/// Its mean is then too high, which a sender could use to forge a signalprint. For an observer that
/// misses nearly all, we take off this many dB, and allow for this many spreads of error in that.
const FLOOR_BIAS_DB: f32 = 1.0;
const FLOOR_SPREADS: f32 = 1.5;

/// An observer's offsets for [`LANES`] identities, NaN where unheard, and their variances.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub offsets: [f32; LANES],
    pub variances: [f32; LANES],
}

impl Block {
    /// No gap, but for the third of a decibel by which the difference between two antennas drifts.
    pub(super) const DRIFT: Self = Self { offsets: [0.0; LANES], variances: [0.1; LANES] };
}

/// One observer's word on every node. Empty if it has none.
pub(super) struct Testimony(pub Vec<Block>);

impl Testimony {
    /// The testimony of each node, our own, and that of each antenna's link to each node.
    pub(super) fn all(
        links: &Links,
        antennas: &[Vec<Link>],
        thresholds: &Thresholds,
    ) -> (Vec<Self>, Self, Vec<Self>) {
        let nodes = &links.nodes;
        let ours: Vec<Link> = nodes.iter().map(|node| node.ours).collect();
        let we_lost = lost_below_floor(&ours, |n| nodes[n].slots);
        let lost = |report: &[Link]| lost_below_floor(report, |n| nodes[n].probes);
        let of_node = |node: &Node| {
            let lost = lost(&node.report);
            Self::new(&node.report, &lost, |n| FLOOR_BIAS_DB * (we_lost[n] - lost[n]), thresholds)
        };
        let of_antenna = |report: &Vec<Link>| Self::new(report, &lost(report), |_| 0.0, thresholds);
        // Our own offsets are all zero, and as uncertain as our readings.
        let unlimited = Thresholds { motion_max_db: f64::INFINITY, ..*thresholds };
        let ours = Self::new(&ours, &we_lost, |_| 0.0, &unlimited);
        (nodes.iter().map(of_node).collect(), ours, antennas.iter().map(of_antenna).collect())
    }

    /// The testimony in a `report`, which has a link for each node or none.
    fn new(
        report: &[Link],
        lost: &[f32],
        correction_db: impl Fn(usize) -> f32,
        thresholds: &Thresholds,
    ) -> Self {
        let calm_db = noise::calm_db(report, thresholds);
        let unheard = Block { offsets: [f32::NAN; LANES], variances: [0.0; LANES] };
        let mut blocks = vec![unheard; report.len().div_ceil(LANES)];
        for (node, link) in report.iter().enumerate().filter(|(_, link)| link.heard()) {
            let spread = link.spread.max(calm_db).min(thresholds.motion_max_db as f32);
            let share = link.probes.clamp(USEFUL_PROBES.0, USEFUL_PROBES.1).recip()
                + (FLOOR_SPREADS * lost[node] / thresholds.sigmas as f32).powi(2);
            blocks[node / LANES].offsets[node % LANES] = link.offset + correction_db(node);
            blocks[node / LANES].variances[node % LANES] = spread * spread * share;
        }
        Self(blocks)
    }

    /// The offset for a node, and its variance.
    #[inline(always)]
    pub(super) fn of(&self, node: usize) -> (f32, f32) {
        let block = &self.0[node / LANES];
        (block.offsets[node % LANES], block.variances[node % LANES])
    }

    /// By how much the offset for each node in a block exceeds that for `node`.
    #[inline(always)]
    pub(super) fn gaps(&self, node: usize, block: usize) -> Block {
        let ((offset, variance), block) = (self.of(node), &self.0[block]);
        let mut gaps = *block;
        for k in 0..LANES {
            gaps.offsets[k] -= offset;
            gaps.variances[k] += variance;
        }
        gaps
    }
}

/// For each link of a report, the share of the probes `sent` that were too weak for its observer.
fn lost_below_floor(report: &[Link], sent: impl Fn(usize) -> u32) -> Vec<f32> {
    let heard = report.iter().filter(|link| link.heard());
    let floor_dbm = heard.map(|link| link.mean).fold(f32::INFINITY, f32::min) + FLOOR_DB;
    let lost = |(node, link): (usize, &Link)| match link.heard() && link.mean < floor_dbm {
        true => 1.0 - link.probes / sent(node) as f32,
        false => 0.0,
    };
    report.iter().enumerate().map(lost).collect()
}

/// How some observers' gaps compare with a reference's.
#[derive(Clone, Copy, Default)]
pub(super) struct Votes {
    /// Those that heard both identities.
    pub heard: [u32; LANES],
    /// Those of them whose gap is about the same, and those whose gap surely isn't.
    pub agree: [u32; LANES],
    pub differ: [u32; LANES],
    /// Those of the last whose gap differs grossly.
    pub gross: [u32; LANES],
}

/// How far two gaps may lie apart.
#[derive(Clone, Copy)]
pub(super) struct Tolerance {
    /// The squares of the standard deviations within which they agree, and beyond which they differ.
    pub agree: f32,
    pub differ: f32,
    /// A gap with more variance than this gets no more room to agree, or it would agree with anything.
    pub vaguest: f32,
}

impl Tolerance {
    pub(super) fn new(thresholds: &Thresholds) -> Self {
        let sigmas = thresholds.sigmas as f32;
        Self {
            agree: (CLOSELY * sigmas).powi(2),
            differ: (SURELY * sigmas).powi(2),
            vaguest: f32::INFINITY,
        }
    }

    /// Compares each of `gaps` with the reference. This is the hot loop, kept plain so that it vectorises.
    #[inline(never)]
    pub(super) fn votes(self, gaps: &[Block], reference: &Block) -> Votes {
        // Nothing overflows, but checks for it would get in the way.
        let add = |count: &mut u32, one: bool| *count = count.wrapping_add(u32::from(one));
        let (mut votes, gross) = (Votes::default(), self.differ * GROSSLY * GROSSLY);
        for gap in gaps {
            for k in 0..LANES {
                let off = gap.offsets[k] - reference.offsets[k];
                let variance = gap.variances[k] + reference.variances[k];
                let narrow = if variance < self.vaguest { variance } else { self.vaguest };
                add(&mut votes.heard[k], !off.is_nan());
                add(&mut votes.agree[k], off * off <= self.agree * narrow);
                add(&mut votes.differ[k], off * off > self.differ * variance);
                add(&mut votes.gross[k], off * off > gross * variance);
            }
        }
        votes
    }

    /// The gap that most of `gaps` agree on, if there is one, by Boyer and Moore's majority vote. Also
    /// the most by which its supporters lead the rest in any lane.
    #[inline(never)]
    pub(super) fn consensus(self, gaps: &[Block]) -> (Block, f32) {
        let (mut offsets, mut variances, mut leads) =
            ([f32::NAN; LANES], [0.0; LANES], [0.0; LANES]);
        for gap in gaps {
            for k in 0..LANES {
                let (offset, variance) = (gap.offsets[k], gap.variances[k]);
                let vacant = (leads[k] == 0.0) & !offset.is_nan();
                offsets[k] = select(vacant, offset, offsets[k]);
                variances[k] = select(vacant, variance, variances[k]);
                let (off, limit) = (offset - offsets[k], self.agree * (variance + variances[k]));
                leads[k] += one_if(off * off <= limit) - one_if(off * off > limit);
            }
        }
        (Block { offsets, variances }, leads.into_iter().fold(0.0, f32::max))
    }
}

#[inline(always)]
fn one_if(condition: bool) -> f32 {
    if condition { 1.0 } else { 0.0 }
}

/// A choice with no branch.
#[inline(always)]
fn select(condition: bool, then: f32, otherwise: f32) -> f32 {
    let mask = u32::from(condition).wrapping_neg();
    f32::from_bits(then.to_bits() & mask | otherwise.to_bits() & !mask)
}
