//! Whether observers agree, within their noise, on the difference between two identities.

use super::SEATS;
use super::noise::Noise;
use super::table::Opinion;

/// A weighted least-squares fit of one difference to what several observers say it is.
///
/// Fitting it, and not taking our own word for it, makes our noise count once. It is in every gap.
pub(super) struct Fit<'a> {
    noise: &'a Noise,
    /// The weight of our own gap, which is zero. Without it, the jurors are on their own.
    ours: Option<f32>,
    /// The first `count` of these are the jurors' that are still believed.
    gaps: [f32; SEATS],
    weights: [f32; SEATS],
    count: usize,
}

impl<'a> Fit<'a> {
    pub(super) fn new(noise: &'a Noise, our_reach: Option<i16>) -> Self {
        let ours = our_reach.map(|reach| noise.weight(reach.into()));
        Self { noise, ours, gaps: [0.0; SEATS], weights: [0.0; SEATS], count: 0 }
    }

    /// How many of `opinions` agree once the worst are dropped one by one, unless that is fewer
    /// than `needed`. We are never dropped.
    pub(super) fn agreeing(
        &mut self,
        opinions: impl Iterator<Item = Opinion>,
        needed: usize,
    ) -> Option<usize> {
        opinions.for_each(|opinion| {
            self.gaps[self.count] = opinion.gap.into();
            self.weights[self.count] = self.noise.weight(opinion.reach.into());
            self.count += 1;
        });
        while self.count >= needed {
            let believed = || self.gaps[..self.count].iter().zip(&self.weights);
            let (mut weights, mut sum, mut squares) = (self.ours.unwrap_or(0.0), 0.0, 0.0);
            for (gap, weight) in believed() {
                weights += weight;
                sum += weight * gap;
                squares += weight * gap * gap;
            }
            let centre = sum / weights;
            let freedom = (self.count + usize::from(self.ours.is_some())).saturating_sub(1);
            if freedom == 0 || self.noise.explains(squares - sum * centre, freedom) {
                return Some(self.count);
            }
            let misfits = believed().map(|(gap, weight)| weight * (gap - centre) * (gap - centre));
            let (worst, _) = misfits.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
            self.count -= 1;
            self.gaps.swap(worst, self.count);
            self.weights.swap(worst, self.count);
        }
        None
    }
}
