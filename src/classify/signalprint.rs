//! Signalprints, and the distance between them.

use std::f32::consts::FRAC_1_SQRT_2;

use super::links::Links;

/// Receivers that suffice to say which identity is nearest. With us they fill whole vectors.
const RECEIVERS: usize = 15;

/// For each node, the identity whose signalprint at us and `receivers` is nearest, and the distance.
///
/// Two signalprints are compared at the receivers that heard both. So that more receivers don't
/// mean a longer way, the paper's distance is scaled to what four of them would give.
pub(super) fn nearest(links: &Links, receivers: &[usize]) -> Vec<Option<(usize, f32)>> {
    let count = links.nodes.len();
    let columns: Vec<Vec<f32>> = (receivers.iter().take(RECEIVERS))
        .map(|&receiver| links.nodes[receiver].report.iter().map(|link| link.offset).collect())
        .collect();
    let mut nearest: Vec<Option<(usize, f32)>> = vec![None; count];
    for b in 0..count {
        // Our own offset is zero for everyone, so we add only to the count.
        let (mut heard, mut sums, mut squares) =
            (vec![1.0_f32; b], vec![0.0_f32; b], vec![0.0_f32; b]);
        for column in &columns {
            let sums = heard.iter_mut().zip(&mut sums).zip(&mut squares);
            for (((heard, sum), square), offset) in sums.zip(column) {
                let w = offset - column[b];
                let (one, w) = if w.is_nan() { (0.0, 0.0) } else { (1.0, w) };
                *heard += one;
                *sum += w;
                *square += w * w;
            }
        }
        let most = |n: usize| columns.iter().filter(|column| !column[n].is_nan()).count() as f32;
        let enough = (most(b) / 2.0).max(1.0) + 1.0;
        for a in (0..b).filter(|&a| heard[a] >= enough) {
            let rejection = (squares[a] - sums[a] * sums[a] / heard[a]).max(0.0);
            let squared = rejection * 3.0 / (heard[a] - 1.0);
            for (from, to) in [(a, b), (b, a)] {
                if nearest[from].is_none_or(|(_, best)| squared < best) {
                    nearest[from] = Some((to, squared));
                }
            }
        }
    }
    nearest.iter().map(|found| found.map(|(other, squared)| (other, squared.sqrt()))).collect()
}

/// A signalprint of up to four receivers with the transmit power taken out: its coordinates across
/// the slope-1 line, on an orthonormal (Helmert) basis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Signalprint(pub [f32; 3]);

impl Signalprint {
    /// `None` unless every receiver has a value.
    #[inline]
    pub(super) fn new(ours: f32, others: impl Iterator<Item = f32>) -> Option<Self> {
        // Each k, and 1 / √(k (k + 1)).
        const AXES: [(f32, f32); 3] =
            [(1.0, FRAC_1_SQRT_2), (2.0, 0.408_248_3), (3.0, 0.288_675_13)];
        let (mut across, mut sum) = ([0.0; 3], ours);
        for ((coordinate, rssi), (k, scale)) in across.iter_mut().zip(others).zip(AXES) {
            *coordinate = (sum - k * rssi) * scale;
            sum += rssi;
        }
        (!sum.is_nan()).then_some(Self(across))
    }

    /// The square of the paper's signalprint distance.
    #[inline]
    pub(super) fn distance_squared(self, other: Self) -> f32 {
        self.0.iter().zip(other.0).map(|(a, b)| (a - b) * (a - b)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::Signalprint;

    fn distance(a: &[f32], b: &[f32]) -> f32 {
        let print = |rssi: &[f32]| Signalprint::new(rssi[0], rssi[1..].iter().copied()).unwrap();
        print(a).distance_squared(print(b)).sqrt()
    }

    #[test]
    fn distance_is_the_rejection_from_the_slope_1_line() {
        // w = (4, 0, 0, 0), less its mean, is (3, -1, -1, -1).
        let d = distance(&[-56.0, -70.0, -45.0, -81.0], &[-60.0, -70.0, -45.0, -81.0]);
        assert!((d - 12.0_f32.sqrt()).abs() < 1e-4, "{d}");
        assert!((distance(&[-60.0, -72.0], &[-60.0, -70.0]) - 2.0_f32.sqrt()).abs() < 1e-4);
    }

    #[test]
    fn distance_ignores_transmit_power() {
        let (a, b) = ([-56.0, -70.5, -45.0, -81.0], [-63.0, -52.0, -77.0, -60.0]);
        for receivers in 2..=4 {
            let (a, b) = (&a[..receivers], &b[..receivers]);
            for power in [-20.0, -0.5, 13.0] {
                let louder: Vec<f32> = a.iter().map(|rssi| rssi + power).collect();
                assert!(distance(a, &louder) < 1e-3);
                assert!((distance(&louder, b) - distance(a, b)).abs() < 1e-3);
            }
        }
    }
}
