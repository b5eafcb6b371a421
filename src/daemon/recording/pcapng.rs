//! As much of pcapng as a recording needs. libpcap reads the frames back, but it neither writes
//! this format nor shows its comments.

use std::io::{self, BufRead, ErrorKind};
use std::time::Duration;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
/// The one block that has a time and a comment, and is not a packet.
const STATISTICS: u32 = 5;
const PACKET: u32 = 6;

const BYTE_ORDER: u32 = 0x1a2b_3c4d;
const COMMENT: u16 = 1;
const TIME_RESOLUTION: u16 = 9;
/// Far more than any block of ours.
const MAX_BLOCK_BYTES: u32 = 1 << 17;

/// Appends the start of a section, with one radiotap interface that is timed in nanoseconds.
pub fn section(out: &mut Vec<u8>) {
    const VERSION_1_0: u32 = 1;
    const UNKNOWN_LENGTH: u32 = u32::MAX;
    const RADIOTAP: u32 = 127;
    const SNAPSHOT_BYTES: u32 = 0xffff;
    block(out, SECTION, &[BYTE_ORDER, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH], &[]);
    block(out, INTERFACE, &[RADIOTAP, SNAPSHOT_BYTES], &only_option(TIME_RESOLUTION, &[9]));
}

/// Appends a packet. Times are since 1970.
pub fn packet(out: &mut Vec<u8>, time: Duration, bytes: &[u8]) {
    let ([high, low], length) = (halves(time), bytes.len() as u32);
    block(out, PACKET, &[0, high, low, length, length], bytes);
}

/// Appends a comment that belongs to no packet.
pub fn comment(out: &mut Vec<u8>, time: Duration, text: &str) {
    let [high, low] = halves(time);
    block(out, STATISTICS, &[0, high, low], &only_option(COMMENT, text.as_bytes()));
}

fn halves(time: Duration) -> [u32; 2] {
    let nanoseconds = time.as_nanos();
    [(nanoseconds >> 32) as u32, nanoseconds as u32]
}

fn only_option(code: u16, value: &[u8]) -> Vec<u8> {
    let mut options = [&code.to_le_bytes(), &(value.len() as u16).to_le_bytes(), value].concat();
    // Padding, and the four zeroes that end the list.
    options.resize(options.len().next_multiple_of(4) + 4, 0);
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

/// A comment of the kind that [`comment`] writes.
#[derive(Debug, PartialEq, Eq)]
pub struct Comment {
    pub packets_before: u64,
    pub time: Duration,
    pub text: Vec<u8>,
}

/// Finds the comments in a file.
pub struct Comments<R> {
    input: R,
    packets: u64,
    /// The length of the whole blocks read so far.
    pub whole_bytes: u64,
}

impl<R: BufRead> Comments<R> {
    pub fn new(input: R) -> Self {
        Self { input, packets: 0, whole_bytes: 0 }
    }

    /// The next comment, or `None` at the end or at a cut. `InvalidData` for a file that is
    /// damaged, or is not little-endian pcapng.
    pub fn next_comment(&mut self) -> io::Result<Option<Comment>> {
        let mut body = Vec::new();
        loop {
            match self.read_block(&mut body) {
                Ok(PACKET) => self.packets += 1,
                Ok(STATISTICS) if let Some(found) = self.parse(&body) => return Ok(Some(found)),
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(None),
                Err(error) => return Err(error),
            }
        }
    }

    fn read_block(&mut self, body: &mut Vec<u8>) -> io::Result<u32> {
        let damaged = || io::Error::new(ErrorKind::InvalidData, "it is damaged");
        let mut head = [[0; 4]; 2];
        self.input.read_exact(head.as_flattened_mut())?;
        let [kind, length] = head.map(u32::from_le_bytes);
        if !(12..=MAX_BLOCK_BYTES).contains(&length) {
            return Err(damaged());
        }
        body.resize(length as usize - 8, 0);
        self.input.read_exact(body)?;
        if !body.ends_with(&head[1]) {
            return Err(damaged());
        }
        self.whole_bytes += u64::from(length);
        Ok(kind)
    }

    fn parse(&self, body: &[u8]) -> Option<Comment> {
        let (fields, rest) = body.split_first_chunk::<16>()?;
        let &[_, high, low, [code, 0, short, long]] = fields.as_chunks().0 else { return None };
        let text = rest.get(..u16::from_le_bytes([short, long]).into())?;
        let [high, low] = [high, low].map(|half| u64::from(u32::from_le_bytes(half)));
        (u16::from(code) == COMMENT).then(|| Comment {
            packets_before: self.packets,
            time: Duration::from_nanos(high << 32 | low),
            text: text.to_vec(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_come_back_in_place_from_a_file_cut_anywhere() {
        let time = Duration::new(1_800_000_000, 123_456_789);
        let mut file = Vec::new();
        section(&mut file);
        packet(&mut file, time, b"seven b");
        comment(&mut file, time, "hello");
        for cut in 0..=file.len() {
            let mut comments = Comments::new(&file[..cut]);
            let whole = Comment { packets_before: 1, time, text: b"hello".to_vec() };
            assert_eq!(comments.next_comment().unwrap(), (cut == file.len()).then_some(whole));
            assert!(comments.whole_bytes <= cut as u64);
        }
    }
}
