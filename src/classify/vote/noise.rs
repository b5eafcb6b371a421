//! How noisy a round is, and which of our own readings can't be relied on.

use crate::classify::Thresholds;
use crate::classify::links::{Link, Links};

/// Jurors, and links of each, that are sampled.
const SAMPLE: usize = 12;
/// The quantile of an observer's spreads that stands for a calm link.
const CALM: f32 = 0.3;
/// And for a rough one. The two are far apart when people walk about, for that disturbs some links.
const ROUGH: f32 = 0.9;
/// The fewest jurors whose links among themselves show the noise.
const SENDERS: usize = 4;
/// The spread of a rough link, in dB, up to which a room is quiet, and from which on it fades in full.
const QUIET_DB: f32 = 1.5;
const FADING_DB: f32 = 2.0;
/// A mean this close to our loudest reading, in dB, leaves no room for noise above it.
const CEILING_DB: f32 = 0.5;

/// The noise of a round, as one jury finds it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Noise {
    /// A link that spreads more than this is unsteady.
    pub limit_db: f32,
    /// The variance of the difference between two gaps, over links that are rough but steady.
    pub vaguest: f32,
    /// How much the channel fades, from 0 in a quiet room to 1 in a busy one.
    pub fading: f32,
}

impl Noise {
    /// The median juror's rough link to the other jurors. A minority of liars can't shift that far,
    /// and movers have no seat.
    pub(super) fn among(links: &Links, jurors: &[usize], thresholds: &Thresholds) -> Self {
        let nodes = &links.nodes;
        let mut senders: Vec<usize> =
            jurors.iter().copied().filter(|&n| !nodes[n].sensor).collect();
        if senders.len() < SENDERS {
            senders = (0..nodes.len()).filter(|&n| nodes[n].probes > 0).collect();
        }
        let rough = |&juror: &usize| {
            let heard = senders.iter().map(|&n| nodes[juror].report[n]).filter(|link| link.heard());
            quantile(heard.take(SAMPLE).map(|link| link.spread), ROUGH)
        };
        let rough_db = quantile(jurors.iter().take(SAMPLE).filter_map(rough), 0.5);
        let rough_db = rough_db.unwrap_or(0.0).max(thresholds.noise_floor_db as f32);
        let limit_db = rough_db * thresholds.motion_ratio as f32;
        Self {
            vaguest: 0.3 * rough_db.min(FADING_DB).powi(2),
            limit_db: limit_db.min(thresholds.motion_max_db as f32),
            fading: ((rough_db - QUIET_DB) / (FADING_DB - QUIET_DB)).clamp(0.0, 1.0),
        }
    }
}

/// The least noise that any link in a report is taken to have: that of its calmer links. A few
/// probes can be alike by chance. Movers can't raise it far, however many they are.
pub(super) fn calm_db(report: &[Link], thresholds: &Thresholds) -> f32 {
    let spreads = report.iter().filter(|link| link.heard()).map(|link| link.spread);
    let floor_db = thresholds.noise_floor_db as f32;
    quantile(spreads.take(2 * SAMPLE), CALM).unwrap_or(0.0).max(floor_db).min(1.5 * floor_db)
}

/// For each node, whether our adapter may have cut its readings off at a ceiling.
///
/// The loudest identity is always near our loudest reading, so it takes two to show a ceiling.
pub(super) fn clipped(links: &Links) -> Vec<bool> {
    let heard = links.nodes.iter().filter(|node| node.probes > 0).count();
    let within = |db: f32| links.nodes.iter().map(move |n| n.ours.mean >= links.loudest - db);
    let count = |db: f32| within(db).filter(|&is_near| is_near).count();
    let is_nearly_stuck = heard > 2 && count(2.0 * CEILING_DB) == heard;
    let has_ceiling = count(CEILING_DB) >= 2 || is_nearly_stuck;
    within(3.0 * CEILING_DB).map(|is_near| is_near && has_ceiling).collect()
}

/// The value that `share` of the values are below.
fn quantile(values: impl Iterator<Item = f32>, share: f32) -> Option<f32> {
    let mut values: Vec<f32> = values.collect();
    let rank = (values.len().checked_sub(1)? as f32 * share).round() as usize;
    Some(*values.select_nth_unstable_by(rank, f32::total_cmp).1)
}
