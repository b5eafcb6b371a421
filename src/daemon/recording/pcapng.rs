//! Writes the four kinds of pcapng block that a recording has.
//!
//! libpcap can't write this format. The `pcap-file` crate can, but its writer owns the output and
//! the section's state, whereas our blocks are made on one thread and stored on another.

use std::time::Duration;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
/// The one block that has a time and a comment, and is not a packet.
const STATISTICS: u32 = 5;
const PACKET: u32 = 6;

const BYTE_ORDER: u32 = 0x1a2b_3c4d;
const COMMENT: u16 = 1;
const TIME_RESOLUTION: u16 = 9;

/// Appends the start of a section, with radiotap interfaces that are timed in nanoseconds.
pub fn section(out: &mut Vec<u8>, interfaces: usize) {
    const VERSION_1_0: u32 = 1;
    const UNKNOWN_LENGTH: u32 = u32::MAX;
    const RADIOTAP: u32 = 127;
    const SNAPSHOT_BYTES: u32 = 0xffff;
    block(out, SECTION, &[BYTE_ORDER, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH], &[]);
    for _ in 0..interfaces {
        block(out, INTERFACE, &[RADIOTAP, SNAPSHOT_BYTES], &options(TIME_RESOLUTION, [&[9][..]]));
    }
}

/// Appends a packet. Times are since 1970.
pub fn packet(out: &mut Vec<u8>, time: Duration, interface: u8, bytes: &[u8]) {
    let ([high, low], length) = (halves(time), bytes.len() as u32);
    block(out, PACKET, &[interface.into(), high, low, length, length], bytes);
}

/// Appends a comment that belongs to no packet. One too long for an option takes several.
pub fn comment(out: &mut Vec<u8>, time: Duration, mut text: &str) {
    let [high, low] = halves(time);
    let parts = std::iter::from_fn(|| {
        let part;
        (part, text) = text.split_at(text.floor_char_boundary(u16::MAX.into()));
        (!part.is_empty()).then_some(part.as_bytes())
    });
    block(out, STATISTICS, &[0, high, low], &options(COMMENT, parts));
}

fn halves(time: Duration) -> [u32; 2] {
    let nanoseconds = time.as_nanos();
    [(nanoseconds >> 32) as u32, nanoseconds as u32]
}

fn options<'a>(code: u16, values: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    const END: [u8; 4] = [0; 4];
    let mut options = Vec::new();
    for value in values {
        options.extend([&code.to_le_bytes(), &(value.len() as u16).to_le_bytes(), value].concat());
        options.resize(options.len().next_multiple_of(4), 0);
    }
    options.extend(END);
    options
}

fn block(out: &mut Vec<u8>, kind: u32, fields: &[u32], tail: &[u8]) {
    let padded = tail.len().next_multiple_of(4);
    let length = (12 + 4 * fields.len() + padded) as u32;
    out.extend([kind, length].iter().chain(fields).flat_map(|word| word.to_le_bytes()));
    out.extend(tail);
    out.resize(out.len() + padded - tail.len(), 0);
    out.extend(length.to_le_bytes());
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;
    use std::time::UNIX_EPOCH;

    use super::*;
    use crate::radio::{CaptureReader, Entry, Packet};

    #[test]
    fn packets_and_comments_of_any_length_come_back_in_place() {
        let (since, long) = (Duration::new(1_800_000_000, 123_456_789), "é".repeat(100_000));
        let mut file = Vec::new();
        section(&mut file, 2);
        packet(&mut file, since, 1, b"seven b");
        comment(&mut file, since, &long);
        let mut reader = CaptureReader::new(Cursor::new(file)).unwrap();
        let time = UNIX_EPOCH + since;
        let packet = Packet { time, bytes: b"seven b" };
        let expected = Entry::Packet { packet, interface: 1, length: 7 };
        assert_eq!(reader.next_entry().unwrap(), Some(expected));
        assert!(
            reader.next_entry().unwrap() == Some(Entry::Comment { time, text: long.as_bytes() })
        );
    }
}
