//! Packets and capture files, as other radios and other programs would make them.

use std::io::Write;
use std::time::Duration;

use masond::radio::{Framer, Radiotap};
use tempfile::NamedTempFile;

pub const RADIOTAP: u32 = 127;

/// Makes packets as another radio would capture them.
pub trait Received {
    fn received(&self, payload: &[u8], signal: Option<i8>, mhz: Option<u16>) -> Vec<u8>;
}

impl Received for Framer {
    fn received(&self, payload: &[u8], signal: Option<i8>, mhz: Option<u16>) -> Vec<u8> {
        heard_as(
            Radiotap { signal, frequency_mhz: mhz, ..Radiotap::default() },
            &self.sent(payload),
        )
    }
}

/// A packet with another radiotap header in place of its own.
pub fn heard_as(header: Radiotap, packet: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    header.write(&mut out);
    out.extend(Radiotap::split(packet).unwrap().1);
    out
}

/// A pcap file of packets with their times since 1970, to the nanosecond.
pub fn pcap(link: u32, packets: impl IntoIterator<Item = (Duration, Vec<u8>)>) -> NamedTempFile {
    let mut bytes = [0xa1b2_3c4d, 0x0004_0002, 0, 0, 0xffff, link].map(u32::to_le_bytes).concat();
    for (time, packet) in packets {
        let length = packet.len() as u32;
        let header = [time.as_secs() as u32, time.subsec_nanos(), length, length];
        bytes.extend(header.map(u32::to_le_bytes).concat());
        bytes.extend(packet);
    }
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(&bytes).unwrap();
    file
}
