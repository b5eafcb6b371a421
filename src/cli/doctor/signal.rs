//! Whether the adapter measures signal strength, judged on everything that it hears.

use std::collections::BTreeSet;

use super::finding::{Check, Finding};
use crate::radio::Radiotap;

pub const RSSI: Check = Check("rssi");

/// Fewer frames than this could share one value by chance.
const ENOUGH_FRAMES: u64 = 20;

const OTHER_ADAPTER: &str = "use another adapter or driver; this one can't take part in a round";

/// The signals of the frames heard.
#[derive(Debug, Default)]
pub struct Signals {
    frames: u64,
    measured: u64,
    values: BTreeSet<i8>,
}

impl Signals {
    pub fn add(&mut self, header: &Radiotap) {
        if header.sent || header.bad_fcs {
            return;
        }
        self.frames += 1;
        self.measured += u64::from(header.rssi().is_some());
        self.values.extend(header.rssi());
    }

    pub fn finding(&self) -> Finding {
        const MORE: &str =
            "start `masond` on a node nearby on the same channel, and check the antenna";
        let Self { frames, measured, .. } = *self;
        let (Some(low), Some(high)) = (self.values.first(), self.values.last()) else {
            return match frames {
                0 => RSSI.warning("no frame was heard, from any network", MORE),
                _ => {
                    RSSI.failed(format_args!("none of {frames} frames had an RSSI"), OTHER_ADAPTER)
                }
            };
        };
        if measured * 10 < frames * 9 {
            let detail = format!("only {measured} of {frames} frames had an RSSI");
            return RSSI.warning(detail, "update the driver, or use another adapter");
        }
        match (low == high, measured >= ENOUGH_FRAMES) {
            (false, _) => RSSI.ok(format_args!("{measured} frames, from {low} to {high} dBm")),
            (true, false) => RSSI.warning(
                format_args!("too few frames ({measured}) to tell whether RSSI varies"),
                MORE,
            ),
            (true, true) => RSSI.failed(
                format_args!("RSSI is stuck: all {measured} frames were at {low} dBm"),
                format_args!(
                    "run this again while moving the adapter; if it stays so, {OTHER_ADAPTER}"
                ),
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::finding::Outcome::{self, Failed, Warning};
    use super::*;

    fn outcome(signals: &[Option<i8>], times: usize) -> Outcome {
        let mut heard = Signals::default();
        for signal in signals.repeat(times) {
            heard.add(&Radiotap { signal, ..Radiotap::default() });
            heard.add(&Radiotap { sent: true, ..Radiotap::default() });
            heard.add(&Radiotap { signal: Some(-9), bad_fcs: true, ..Radiotap::default() });
        }
        heard.finding().outcome
    }

    #[test]
    fn rssi_must_be_present_and_vary() {
        assert_eq!(outcome(&[Some(-60), Some(-61)], 20), Outcome::Ok);
        assert_eq!(outcome(&[Some(-60)], 20), Failed);
        assert_eq!(outcome(&[None, Some(0), Some(-128), Some(40)], 20), Failed);
        assert_eq!(outcome(&[Some(-60), Some(-61), None], 20), Warning);
        assert_eq!(outcome(&[Some(-60)], 19), Warning);
        assert_eq!(outcome(&[], 0), Warning);
    }
}
