//! A token bucket, for everything that strangers can ask a node to do.

use std::time::Duration;

use super::{Dropped, Time};

#[derive(Clone, Debug)]
pub struct Bucket {
    burst: u32,
    period: Duration,
    /// When all that has been spent will have been earned again.
    full_at: Time,
}

impl Bucket {
    /// Holds `burst` tokens, and earns one each `period`.
    pub fn new(burst: u32, period: Duration) -> Self {
        Self { burst, period, full_at: Time::ZERO }
    }

    /// Takes `tokens` if there is at least one. A debt is paid off before the next is given.
    pub fn take(&mut self, now: Time, tokens: u32) -> Result<(), Dropped> {
        if self.full_at.saturating_sub(now) > self.period * (self.burst - 1) {
            return Err(Dropped::RateLimited);
        }
        self.full_at = self.full_at.max(now) + self.period * tokens;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_a_burst_and_then_its_rate() {
        let mut bucket = Bucket::new(3, Duration::from_secs(1));
        let mut given =
            |at| (0..10).filter(|_| bucket.take(Time::from_secs(at), 1).is_ok()).count();
        assert_eq!([given(0), given(0), given(2), given(100)], [3, 0, 2, 3]);
    }
}
