//! How a frame arrived.

use crate::classify::Dbm;

/// What an adapter says of one frame that it received.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Signal {
    /// The frame's strength.
    pub rssi: Option<Dbm>,
    /// Its bit rate, in units of 500 kb/s, if the adapter tells.
    pub rate: Option<u8>,
    /// Its strength at each of the adapter's antennas, if the adapter tells.
    pub chains: [Option<Dbm>; Self::CHAINS],
    /// 0 for the adapter that the node sends with. Further adapters only receive, and count from 1.
    pub adapter: u8,
}

impl Signal {
    /// The most antennas that are read from one adapter.
    pub const CHAINS: usize = 4;
}

impl From<Option<Dbm>> for Signal {
    fn from(rssi: Option<Dbm>) -> Self {
        Self { rssi, ..Self::default() }
    }
}
