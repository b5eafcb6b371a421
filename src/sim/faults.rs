//! What goes wrong between two radios, apart from fading and collisions.

use std::time::Duration;

use rand::Rng;

use crate::protocol::{Payload, Time};

/// Each fault is a share from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Faults {
    /// Frames lost on every link.
    pub loss: f64,
    /// If not zero, each link loses its share in outages of this mean length.
    pub burst: Duration,
    /// Frames that arrive twice.
    pub duplicates: f64,
    /// Frames that arrive after a copy with a flipped bit.
    pub corrupt: f64,
    /// Pairs of radios that neither hear nor sense each other. Radio 0 is in no such pair.
    pub hidden: f64,
    /// Pairs of radios that hear each other one way only. Everyone hears radio 0.
    pub one_way: f64,
}

impl Faults {
    /// Draws which radio (the second index) senses which (the first).
    pub(super) fn topology(&self, radios: usize, rng: &mut impl Rng) -> Vec<Vec<bool>> {
        let mut senses = vec![vec![true; radios]; radios];
        for (a, b) in (0..radios).flat_map(|b| (0..b).map(move |a| (a, b))) {
            if a > 0 && rng.random_bool(self.hidden) {
                (senses[a][b], senses[b][a]) = (false, false);
            } else if rng.random_bool(self.one_way) {
                let (from, to) = if a == 0 || rng.random() { (b, a) } else { (a, b) };
                senses[from][to] = false;
            }
        }
        senses
    }

    /// What a receiver gets in place of `frame`.
    pub(super) fn copies(
        &self,
        frame: &Payload,
        rng: &mut rand_chacha::ChaCha8Rng,
    ) -> impl Iterator<Item = Payload> + use<> {
        let corrupt = (self.corrupt > 0.0 && !frame.is_empty() && rng.random_bool(self.corrupt))
            .then(|| {
                let mut bytes = frame.to_vec();
                bytes[rng.random_range(0..frame.len())] ^= 1 << rng.random_range(0..8);
                Payload::from(bytes)
            });
        let duplicate = self.duplicates > 0.0 && rng.random_bool(self.duplicates);
        corrupt.into_iter().chain(std::iter::repeat_n(frame.clone(), 1 + usize::from(duplicate)))
    }
}

/// One direction of a link, which is either up or in an outage.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Link(Option<(Time, bool)>);

impl Link {
    pub(super) fn loses(&mut self, now: Time, faults: &Faults, rng: &mut impl Rng) -> bool {
        if faults.loss == 0.0 {
            return false;
        }
        // A two-state Markov process, which forgets its last state at this rate.
        let memory = faults.burst.as_secs_f64() * (1.0 - faults.loss);
        let down = match self.0 {
            Some((then, down))
                if memory > 0.0
                    && rng.random_bool((-(now - then).as_secs_f64() / memory).exp()) =>
            {
                down
            }
            _ => rng.random_bool(faults.loss),
        };
        self.0 = Some((now, down));
        down
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn bursts_have_the_share_and_length_asked_for() {
        let faults = Faults { loss: 0.2, burst: Duration::from_millis(20), ..Faults::default() };
        let (mut link, mut rng) = (Link::default(), rand_chacha::ChaCha8Rng::seed_from_u64(1));
        let lost: Vec<_> =
            (0..400_000).map(|ms| link.loses(Time::from_millis(ms), &faults, &mut rng)).collect();
        let down = lost.iter().filter(|&&lost| lost).count() as f64;
        let outages = lost.windows(2).filter(|pair| !pair[0] && pair[1]).count() as f64;
        assert!((down / 400_000.0 - 0.2).abs() < 0.02 && (down / outages - 20.0).abs() < 2.0);
    }
}
