//! Wi-Fi channels, by number or by frequency.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A 20 MHz channel. People give its number at 2.4 and 5 GHz, or its frequency in MHz, which is
/// the only way at 6 GHz, where the numbers repeat. It is shown the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u16", into = "u16")]
pub struct Channel {
    mhz: u16,
}

impl Channel {
    pub(super) fn at_mhz(mhz: u32) -> Option<Self> {
        (2400..=7125).contains(&mhz).then_some(Self { mhz: mhz as u16 })
    }

    fn numbered(number: u16) -> Option<Self> {
        let mhz = match number {
            1..=13 => 2407 + 5 * number,
            14 => 2484,
            32..=177 => 5000 + 5 * number,
            _ => return None,
        };
        Some(Self { mhz })
    }

    pub fn mhz(self) -> u16 {
        self.mhz
    }
}

/// Channel 6, which every country allows.
impl Default for Channel {
    fn default() -> Self {
        Self { mhz: 2437 }
    }
}

impl TryFrom<u16> for Channel {
    type Error = &'static str;

    fn try_from(value: u16) -> Result<Self, Self::Error> {
        (Self::numbered(value).or(Self::at_mhz(value.into())))
            .ok_or("a channel is 1 to 14, 32 to 177, or a frequency in MHz such as 5955")
    }
}

impl FromStr for Channel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().unwrap_or(0_u16).try_into()
    }
}

impl From<Channel> for u16 {
    fn from(channel: Channel) -> Self {
        (1..=177).find(|number| Channel::numbered(*number) == Some(channel)).unwrap_or(channel.mhz)
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        u16::from(*self).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::Channel;

    #[test]
    fn numbers_and_frequencies_name_the_same_channels() {
        let cases = [("1", 2412), ("13", 2472), ("14", 2484), ("36", 5180), ("5955", 5955)];
        for (text, mhz) in cases {
            let channel: Channel = text.parse().unwrap();
            assert_eq!((channel.mhz(), channel.to_string().as_str()), (mhz, text));
            assert_eq!(Channel::try_from(mhz), Ok(channel));
        }
        for text in ["0", "15", "178", "2399", "70000", "-6", "six", ""] {
            assert!(text.parse::<Channel>().is_err(), "{text}");
        }
    }
}
