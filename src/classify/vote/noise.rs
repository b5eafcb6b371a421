//! The round's noise, and the tolerances that follow from it.

use std::f32::consts::FRAC_1_SQRT_2;

use crate::classify::Thresholds;
use crate::classify::links::{Link, Links};

/// Jurors, and links of each, that are sampled.
const SAMPLE: usize = 16;
/// The quantiles of a juror's spreads that stand for a calm link and for a rough one. They are far
/// apart when people walk about, for that disturbs some links and not others.
const CALM: f32 = 0.3;
const ROUGH: f32 = 0.75;
/// Standard errors beyond which an observer is not merely imprecise.
const OUTLIER_SIGMAS: f32 = 3.0;
/// The spread of a calm link from which on the channel is taken to fade in full.
const FADING_DB: f32 = 1.0;
/// The spread of a rough link above which people are taken to be about.
const BUSY_DB: f32 = 1.25;

/// The tolerances of one round.
#[derive(Clone, Copy, Debug)]
pub(super) struct Noise {
    /// No link is believed to be quieter than this.
    calm_db: f32,
    /// A link that spreads more than this is unsteady. None is allowed to be vaguer.
    pub limit_db: f32,
    /// The signalprint distance within which a crowd is one radio.
    pub crowd_db: f32,
    /// How many of a still identity's links passers-by may have made unsteady.
    pub disturbed_links: usize,
    sigmas: f32,
    outlier_sigmas: f32,
}

impl Noise {
    /// The noise of a quiet room.
    pub(super) fn floor(thresholds: &Thresholds) -> Self {
        Self::new(0.0, 0.0, thresholds)
    }

    /// The noise that `jurors` report on their links to `senders`. It is the median of their
    /// figures, with one for each radio, so a minority can neither tighten nor loosen it far.
    pub(super) fn among(
        links: &Links,
        senders: impl Iterator<Item = usize> + Clone,
        jurors: &[usize],
        thresholds: &Thresholds,
    ) -> Self {
        let senders = senders.filter(|&n| !links.nodes[n].sensor).take(SAMPLE);
        let (mut spreads, mut calm, mut rough) = (Vec::new(), Vec::new(), Vec::new());
        for &juror in jurors.iter().take(SAMPLE) {
            let heard = senders.clone().map(|n| links.nodes[juror].report[n]).filter(Link::heard);
            spreads.clear();
            spreads.extend(heard.map(|link| link.spread));
            spreads.sort_unstable_by(f32::total_cmp);
            let quantile = |share: f32| spreads.get((spreads.len() as f32 * share) as usize);
            calm.extend(quantile(CALM));
            rough.extend(quantile(ROUGH));
        }
        let [calm, rough] = [calm, rough].map(|mut all| median(&mut all).unwrap_or(0.0));
        Self::new(calm, rough, thresholds)
    }

    fn new(calm_db: f32, rough_db: f32, thresholds: &Thresholds) -> Self {
        let floor_db = thresholds.noise_floor_db as f32;
        let calm_db = calm_db.max(floor_db);
        let limit_db = rough_db.max(floor_db) * thresholds.motion_ratio as f32;
        let sigmas = thresholds.sigmas as f32;
        Self {
            calm_db,
            limit_db: limit_db.min(thresholds.motion_max_db as f32),
            crowd_db: thresholds.crowd_db as f32 * (calm_db / FADING_DB).min(1.0).powi(2),
            disturbed_links: if rough_db > BUSY_DB { 3 } else { 1 },
            sigmas,
            outlier_sigmas: sigmas.max(OUTLIER_SIGMAS),
        }
    }

    /// One link's share of the tolerance on a difference between two, in dB. Adding two shares
    /// stands in for adding their variances, which would be slower and little better.
    #[inline]
    pub(super) fn reach_db(&self, link: &Link) -> f32 {
        // Not `max` and `min`, whose care for NaN keeps the callers' loops from vectorising.
        let spread = if link.spread > self.calm_db { link.spread } else { self.calm_db };
        let spread = if spread < self.limit_db { spread } else { self.limit_db };
        self.outlier_sigmas * FRAC_1_SQRT_2 * spread * link.error
    }

    /// The inverse variance of a difference whose tolerance is `reach`, in any unit.
    #[inline]
    pub(super) fn weight(&self, reach: f32) -> f32 {
        (self.outlier_sigmas / reach).powi(2)
    }

    /// Whether noise can account for a misfit, by Fisher's approximation to the χ² distribution.
    pub(super) fn explains(&self, chi_squared: f32, freedom: usize) -> bool {
        chi_squared <= ((freedom as f32 - 0.5).sqrt() + self.sigmas * FRAC_1_SQRT_2).powi(2)
    }

    /// By how many tolerances an observer's difference between two identities is off ours. NaN
    /// unless it heard both.
    #[inline]
    pub(super) fn gap(&self, links: &Links, observer: usize, (a, b): (usize, usize)) -> f32 {
        let (nodes, report) = (&links.nodes, &links.nodes[observer].report);
        let links = [&report[a], &report[b], &nodes[a].ours, &nodes[b].ours];
        let tolerance: f32 = links.iter().map(|link| self.reach_db(link)).sum();
        (report[a].offset - report[b].offset).abs() / tolerance
    }
}

pub(super) fn median(values: &mut [f32]) -> Option<f32> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f32::total_cmp).1)
}
