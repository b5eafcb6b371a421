//! The classic pcap format: a header for the file, and a small one before each packet.

use std::time::Duration;

use super::Found;
use super::link::LinkType;
use super::source::{Fault, Order, Source};

const FILE_HEADER_BYTES: usize = 24;

pub(super) struct Pcap {
    pub link: LinkType,
    order: Order,
    /// Nanoseconds in one unit of a time's fraction.
    tick: u32,
    header_bytes: usize,
}

impl Pcap {
    /// Reads the file's header. `None` if the file is in another format.
    pub fn open(source: &mut Source, magic: [u8; 4]) -> Option<Result<Self, Fault>> {
        let (order, tick, header_bytes) =
            Order::BOTH.into_iter().find_map(|order| match order.u32(&magic, 0)? {
                0xa1b2_c3d4 => Some((order, 1000, 16)),
                0xa1b2_3c4d => Some((order, 1, 16)),
                // The "modified" format, which some routers write.
                0xa1b2_cd34 => Some((order, 1000, 24)),
                _ => None,
            })?;
        let mut header = Vec::new();
        Some(source.fill(&mut header, FILE_HEADER_BYTES).map(|()| {
            source.whole += FILE_HEADER_BYTES as u64;
            // The upper half of the word is about checksums.
            let link = LinkType(order.u32(&header, 20).unwrap_or_default() as u16);
            Self { link, order, tick, header_bytes }
        }))
    }

    pub fn next(&self, source: &mut Source, record: &mut Vec<u8>) -> Result<Option<Found>, Fault> {
        if source.is_at_end()? {
            return Ok(None);
        }
        record.clear();
        source.fill(record, self.header_bytes)?;
        let fields = [0, 4, 8, 12].map(|at| self.order.u32(record, at).unwrap_or_default());
        if fields == [0; 4] {
            return Err(source.senseless(record, "a packet's header is all zeros"));
        }
        let [seconds, fraction, length, _] = fields;
        source.fill(record, self.header_bytes.saturating_add(length as usize))?;
        source.whole += record.len() as u64;
        let time =
            Duration::new(seconds.into(), fraction.saturating_mul(self.tick).min(999_999_999));
        let bytes = self.header_bytes..record.len();
        Ok(Some(Found::Packet { time, interface: 0, link: self.link, bytes }))
    }
}
