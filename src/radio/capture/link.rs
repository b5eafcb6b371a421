//! The headers that capture tools put before an 802.11 frame. Each is translated to radiotap, so
//! that nothing else needs to know of the others.

use super::source::Order::{self, Big, Little};
use crate::radio::{Channel, Radiotap};

const PLAIN: u16 = 105;
const PRISM: u16 = 119;
const RADIOTAP: u16 = 127;
const AVS: u16 = 163;
const PPI: u16 = 192;

/// A link type, by its number in capture files.
#[derive(Clone, Copy)]
pub(super) struct LinkType(pub u16);

/// What a header says, and the frame after it.
type Split<'a> = Option<(Radiotap, &'a [u8])>;

impl LinkType {
    pub fn is_wireless(self) -> bool {
        [PLAIN, PRISM, RADIOTAP, AVS, PPI].contains(&self.0)
    }

    pub fn name(self) -> String {
        pcap::Linktype(self.0.into()).get_description().unwrap_or_else(|_| self.0.to_string())
    }

    /// The packet with a radiotap header. One that holds no 802.11 frame becomes an empty frame,
    /// so that it keeps its number.
    pub fn as_radiotap<'a>(self, packet: &'a [u8], out: &'a mut Vec<u8>) -> &'a [u8] {
        let split = match self.0 {
            RADIOTAP => return packet,
            PLAIN => Some((Radiotap::default(), packet)),
            // Drivers give either header under Prism's link type.
            PRISM | AVS => avs(packet).or_else(|| prism(packet)),
            PPI => ppi(packet),
            _ => None,
        };
        let (header, frame) = split.unwrap_or_default();
        out.clear();
        header.write(out);
        out.extend_from_slice(frame);
        out
    }
}

fn frequency(channel: u32) -> Option<u16> {
    Channel::try_from(u16::try_from(channel).ok()?).ok().map(Channel::mhz)
}

fn signal(dbm: u32) -> Option<i8> {
    dbm.cast_signed().try_into().ok()
}

fn avs(packet: &[u8]) -> Split<'_> {
    const IN_DBM: u32 = 2;
    Big.u32(packet, 0).filter(|version| version >> 4 == 0x0802_1100)?;
    let (header, frame) = packet.split_at_checked(Big.u32(packet, 4)? as usize)?;
    let word = |at| Big.u32(header, at);
    let found = Radiotap {
        frequency_mhz: frequency(word(28)?),
        // In units of 100 kb/s.
        rate: (word(32)? / 5).try_into().ok(),
        signal: signal(word(48)?).filter(|_| word(44) == Some(IN_DBM)),
        ..Radiotap::default()
    };
    Some((found, frame))
}

/// Ten items of 12 bytes, in the capturing machine's byte order: a tag, a status and a value.
fn prism(packet: &[u8]) -> Split<'_> {
    const SUPPLIED: u16 = 0;
    let is_prism = |order: &Order| matches!(order.u32(packet, 0), Some(0x41 | 0x44));
    let Some(order) = Order::BOTH.into_iter().find(is_prism) else {
        // Some drivers leave the header out.
        return Some((Radiotap::default(), packet));
    };
    let (header, frame) = packet.split_at_checked(144)?;
    let item = |number: u32| {
        let tags = [number << 16 | 0x44, number << 12 | 0x41];
        let mut items = header[24..].chunks_exact(12);
        let item = items.find(|item| order.u32(item, 0).is_some_and(|tag| tags.contains(&tag)))?;
        order.u32(item, 8).filter(|_| order.u16(item, 4) == Some(SUPPLIED))
    };
    let found = Radiotap {
        frequency_mhz: item(3).and_then(frequency),
        // Drivers differ in which of the items "RSSI" and "signal" is in dBm.
        signal: [4, 6].into_iter().filter_map(item).filter_map(signal).find(|dbm| *dbm < 0),
        rate: item(8).and_then(|rate| rate.try_into().ok()),
        ..Radiotap::default()
    };
    Some((found, frame))
}

/// A list of typed fields, and then a packet of the link type that the header names.
fn ppi(packet: &[u8]) -> Split<'_> {
    const COMMON: u16 = 2;
    const BAD_FCS: u16 = 4;
    let (header, frame) = packet.split_at_checked(Little.u16(packet, 2)?.into())?;
    match Little.u32(header, 4)?.try_into() {
        Ok(PLAIN) => {}
        Ok(RADIOTAP) => return Radiotap::split(frame),
        _ => return None,
    }
    let align = if header[1] & 1 == 1 { 4 } else { 1 };
    let (mut found, mut at) = (Radiotap::default(), 8);
    while let (Some(kind), Some(length)) = (Little.u16(header, at), Little.u16(header, at + 2)) {
        if let (COMMON, Some(field)) = (kind, header.get(at + 4..at + 24)) {
            found.bad_fcs = Little.u16(field, 8)? & BAD_FCS != 0;
            found.rate = Little.u16(field, 10)?.try_into().ok();
            found.frequency_mhz = Little.u16(field, 12);
            found.signal = Some(field[18].cast_signed());
        }
        at += 4 + usize::from(length).next_multiple_of(align);
    }
    Some((found, frame))
}
