//! The jurors' reports, laid out so that comparing two identities vectorises.

use super::noise::Noise;
use crate::classify::links::{Link, Links};

/// Jurors compared at a time: two vectors of `i16` on x86 and on ARM.
const LANES: usize = 16;
/// Units in a decibel. An offset is within 128 dB, so any sum below fits an `i16`.
const SCALE: f32 = 60.0;
/// The reach of a juror that didn't hear an identity, which is more than any offset.
const DEAF: i16 = 12_000;
/// The most that any other reach can be.
const MAX_REACH: i16 = 1_500;

/// Decibels in the table's units.
pub(super) fn scaled(db: f32) -> i16 {
    (db * SCALE) as i16
}

/// A link's share of a tolerance, in the table's units.
pub(super) fn reach(link: &Link, noise: &Noise) -> i16 {
    (scaled(noise.reach_db(link)).min(MAX_REACH)) + 1
}

/// What one juror says of two identities.
#[derive(Clone, Copy)]
pub(super) struct Opinion {
    /// By how much its difference between them exceeds ours. For one radio that is only noise.
    pub gap: i16,
    /// How far noise could have moved its difference.
    pub reach: i16,
}

impl Opinion {
    #[inline(always)]
    pub(super) fn heard_both(self) -> bool {
        self.reach < DEAF
    }

    /// Whether the gap is beyond the juror's reach and `slack`. Never if it didn't hear both.
    #[inline(always)]
    pub(super) fn dissents(self, slack: i16) -> bool {
        self.gap.wrapping_abs() > self.reach.wrapping_add(slack)
    }
}

/// One identity as [`LANES`] jurors heard it.
#[derive(Clone, Copy)]
struct Block {
    offsets: [i16; LANES],
    reaches: [i16; LANES],
}

impl Block {
    /// Nothing overflows, but checks for it would keep the loops from vectorising.
    #[inline(always)]
    fn opinion(&self, other: &Self, seat: usize) -> Opinion {
        Opinion {
            gap: self.offsets[seat].wrapping_sub(other.offsets[seat]),
            reach: self.reaches[seat].wrapping_add(other.reaches[seat]),
        }
    }
}

/// For each [`LANES`] jurors, a block for each node.
pub(super) struct Table(Vec<Vec<Block>>);

impl Table {
    pub(super) fn new(links: &Links, jurors: &[usize], noise: &Noise) -> Self {
        let bench = |jurors: &[usize]| {
            let unheard = Block { offsets: [0; LANES], reaches: [DEAF; LANES] };
            let mut blocks = vec![unheard; links.nodes.len()];
            for (seat, &juror) in (0..LANES).zip(jurors) {
                for (block, link) in blocks.iter_mut().zip(&links.nodes[juror].report) {
                    if link.heard() {
                        block.offsets[seat] = scaled(link.offset);
                        block.reaches[seat] = reach(link, noise);
                    }
                }
            }
            blocks
        };
        Self(jurors.chunks(LANES).map(bench).collect())
    }

    /// The opinions of the jurors that heard both identities.
    pub(super) fn opinions(&self, a: usize, b: usize) -> impl Iterator<Item = Opinion> {
        let benches = self.0.iter().map(move |blocks| (&blocks[a], &blocks[b]));
        let all = benches.flat_map(|(a, b)| (0..LANES).map(move |seat| a.opinion(b, seat)));
        all.filter(|opinion| opinion.heard_both())
    }

    /// How many seats, empty ones too, hold an opinion that passes a test. It stops counting once
    /// that is more than `enough`. This is the hot loop.
    #[inline(always)]
    pub(super) fn count(
        &self,
        (a, b): (usize, usize),
        enough: usize,
        test: impl Fn(Opinion) -> bool,
    ) -> usize {
        let mut count = 0;
        for blocks in &self.0 {
            let (a, b) = (&blocks[a], &blocks[b]);
            let (mut passes, mut seat) = (0_u16, 0);
            // The plainest of loops, so that it vectorises whatever else gets inlined.
            while seat < LANES {
                passes = passes.wrapping_add(test(a.opinion(b, seat)).into());
                seat += 1;
            }
            count += usize::from(passes);
            if count > enough {
                break;
            }
        }
        count
    }
}
