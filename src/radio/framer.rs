//! Building a Mason frame around a payload.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::frame::BSSID;
use super::{FrameType, Mac, Radiotap};

/// One of the bit rates of 802.11a, b and g. It is a request, which some drivers ignore.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub struct Rate {
    half_mbps: u8,
}

/// 6 Mb/s, the slowest that every band has.
impl Default for Rate {
    fn default() -> Self {
        Self { half_mbps: 12 }
    }
}

/// From megabits a second.
impl TryFrom<f64> for Rate {
    type Error = &'static str;

    fn try_from(mbps: f64) -> Result<Self, Self::Error> {
        ([2, 4, 11, 12, 18, 22, 24, 36, 48, 72, 96, 108].into_iter())
            .map(|half_mbps| Self { half_mbps })
            .find(|rate| f64::from(*rate) == mbps)
            .ok_or("the rate must be 1, 2, 5.5, 6, 9, 11, 12, 18, 24, 36, 48 or 54 Mb/s")
    }
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(mbps: &str) -> Result<Self, Self::Err> {
        mbps.parse().unwrap_or(f64::NAN).try_into()
    }
}

/// To megabits a second.
impl From<Rate> for f64 {
    fn from(rate: Rate) -> Self {
        Self::from(rate.half_mbps) / 2.0
    }
}

/// How one transmitter frames its payloads, each of at most [`MAX_PAYLOAD`](super::MAX_PAYLOAD)
/// bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framer {
    pub transmitter: Mac,
    pub frame_type: FrameType,
    pub rate: Rate,
}

impl Framer {
    /// Data frames at 6 Mb/s.
    pub fn new(transmitter: Mac) -> Self {
        Self { transmitter, frame_type: FrameType::default(), rate: Rate::default() }
    }

    /// The packet to inject. In a recording it decodes as [`sent`](super::Frame::sent).
    pub fn sent(&self, payload: &[u8]) -> Vec<u8> {
        const NO_DURATION: [u8; 2] = [0; 2];
        const BROADCAST: [u8; 6] = [0xff; 6];
        // Drivers overwrite it, so nothing depends on it.
        const SEQUENCE: [u8; 2] = [0; 2];
        let mut out = Vec::with_capacity(48 + payload.len());
        Radiotap { rate: Some(self.rate.half_mbps), sent: true, ..Radiotap::default() }
            .write(&mut out);
        for part in [
            self.frame_type.control().as_slice(),
            &NO_DURATION,
            &BROADCAST,
            &self.transmitter.0,
            &BSSID,
            &SEQUENCE,
            self.frame_type.marker(),
            &u16::try_from(payload.len()).unwrap_or(u16::MAX).to_be_bytes(),
            payload,
        ] {
            out.extend_from_slice(part);
        }
        out
    }
}
