//! The radiotap header, which a driver puts before each frame to say how it was received.
//!
//! The `radiotap` crate gives each field's size and alignment. The walk over the fields is ours,
//! because the crate's lets the last antenna's signal win, allocates, and panics on 802.11ax
//! headers.

use radiotap::field::Kind;

const FLAGS: u8 = 1;
const RATE: u8 = 2;
const CHANNEL: u8 = 3;
const SIGNAL_DBM: u8 = 5;
const TX_FLAGS: u8 = 15;
const EXTENDED_CHANNEL: u8 = 18;
/// Bits from here up in a presence word describe the next word, and not a field.
const RADIOTAP_NAMESPACE: u8 = 29;
const VENDOR_NAMESPACE: u8 = 30;
const ANOTHER_WORD: u8 = 31;

const FLAG_BAD_FCS: u8 = 0x40;
const TX_NO_ACK: u8 = 0x08;

/// What we use of a header. Where a field occurs once for each antenna, this is the first, which
/// describes the whole frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Radiotap {
    /// The signal in dBm as the driver gave it, possible or not.
    pub signal: Option<i8>,
    pub frequency_mhz: Option<u16>,
    /// The driver says that the frame is corrupt.
    pub bad_fcs: bool,
    /// The header has TX flags: the capturing machine sent this frame.
    pub sent: bool,
}

impl Radiotap {
    /// The signal, if a receiver could have measured it. Drivers use 0 and -128 for "unknown".
    pub fn rssi(&self) -> Option<i8> {
        self.signal.filter(|dbm| (-127..0).contains(dbm))
    }

    /// Splits a packet into its header and its 802.11 frame. `None` if the header is malformed.
    pub fn split(packet: &[u8]) -> Option<(Self, &[u8])> {
        let &[0, _, low, high] = packet.first_chunk()? else { return None };
        let (header, frame) = packet.split_at_checked(u16::from_le_bytes([low, high]).into())?;
        let words = header.get(4..)?.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word));
        let count = 1 + words.clone().position(|word| !has(word, ANOTHER_WORD))?;

        let mut found = Self::default();
        let mut flags = None;
        // Fields from an unknown or cut one on can't be located. Those before it still count.
        let _ =
            walk(header, words.take(count), 4 + 4 * count, |field, value| match (field, value) {
                (FLAGS, &[bits]) => flags = flags.or(Some(bits)),
                (SIGNAL_DBM, &[dbm]) => found.signal = found.signal.or(Some(dbm.cast_signed())),
                (CHANNEL, &[low, high, ..]) | (EXTENDED_CHANNEL, &[_, _, _, _, low, high, ..]) => {
                    let mhz = Some(u16::from_le_bytes([low, high])).filter(|mhz| *mhz != 0);
                    found.frequency_mhz = found.frequency_mhz.or(mhz);
                }
                (TX_FLAGS, _) => found.sent = true,
                _ => {}
            });
        found.bad_fcs = flags.is_some_and(|bits| bits & FLAG_BAD_FCS != 0);
        Some((found, frame))
    }
}

fn has(word: u32, bit: u8) -> bool {
    word >> bit & 1 == 1
}

/// Visits the standard fields in order, from `offset`, for as long as they can be located.
fn walk(
    header: &[u8],
    words: impl Iterator<Item = u32>,
    mut offset: usize,
    mut visit: impl FnMut(u8, &[u8]),
) -> Option<()> {
    // Alignment counts from the start of the header, however many presence words there are.
    let mut take = |align: usize, size: usize| {
        let start = offset.next_multiple_of(align);
        offset = start + size;
        header.get(start..offset)
    };
    let (mut in_vendor_namespace, mut first_of_namespace) = (false, true);
    for word in words {
        for field in (0..RADIOTAP_NAMESPACE).filter(|bit| !in_vendor_namespace && has(word, *bit)) {
            let (align, size) = layout(field).filter(|_| first_of_namespace)?;
            visit(field, take(align, size)?);
        }
        if has(word, VENDOR_NAMESPACE) {
            let &[.., low, high] = take(2, 6)? else { return None };
            take(1, u16::from_le_bytes([low, high]).into())?;
        }
        first_of_namespace = has(word, RADIOTAP_NAMESPACE) || has(word, VENDOR_NAMESPACE);
        if first_of_namespace {
            in_vendor_namespace = has(word, VENDOR_NAMESPACE);
        }
    }
    Some(())
}

/// A field's alignment and size.
fn layout(field: u8) -> Option<(usize, usize)> {
    match field {
        // HE, HE-MU, HE-MU-other-user, 0-length-PSDU and L-SIG, which are newer than the crate.
        23 | 24 => Some((2, 12)),
        25 => Some((2, 6)),
        26 => Some((1, 1)),
        27 => Some((2, 4)),
        _ => Kind::new(field).ok().map(|kind| (kind.align() as usize, kind.size())),
    }
}

/// Appends a header that has these fields, which must be in order.
fn write(out: &mut Vec<u8>, fields: &[(u8, Option<&[u8]>)]) {
    let start = out.len();
    let mut present = 0_u32;
    out.extend([0; 8]);
    for &(field, value) in fields {
        if let (Some(value), Some((align, _))) = (value, layout(field)) {
            present |= 1 << field;
            out.resize(start + (out.len() - start).next_multiple_of(align), 0);
            out.extend(value);
        }
    }
    let length = (out.len() - start) as u16;
    out[start + 2..start + 4].copy_from_slice(&length.to_le_bytes());
    out[start + 4..start + 8].copy_from_slice(&present.to_le_bytes());
}

/// Appends the header that asks a driver to send once, at this many half megabits a second.
pub(super) fn write_sent(out: &mut Vec<u8>, rate: u8) {
    write(out, &[(RATE, Some(&[rate])), (TX_FLAGS, Some(&[TX_NO_ACK, 0]))]);
}

/// Appends the header that a driver would give a frame that it received.
pub(super) fn write_received(out: &mut Vec<u8>, signal: Option<i8>, frequency_mhz: Option<u16>) {
    let channel = frequency_mhz.map(|mhz| u32::from(mhz).to_le_bytes());
    let signal = signal.map(i8::to_le_bytes);
    let fields = [
        (CHANNEL, channel.as_ref().map(|c| &c[..])),
        (SIGNAL_DBM, signal.as_ref().map(|s| &s[..])),
    ];
    write(out, &fields);
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// A header with these presence words, followed by `fields` exactly as given.
    pub fn header(words: &[u32], fields: &[u8]) -> Vec<u8> {
        let length = (4 + 4 * words.len() + fields.len()) as u16;
        let words = words.iter().flat_map(|word| word.to_le_bytes());
        [0, 0].into_iter().chain(length.to_le_bytes()).chain(words).chain(fields.to_vec()).collect()
    }

    fn signal(words: &[u32], fields: &[u8]) -> Option<i8> {
        Radiotap::split(&header(words, fields)).expect("a well-formed header").0.signal
    }

    const MINUS_60: u8 = (-60_i8).cast_unsigned();
    const MINUS_74: u8 = (-74_i8).cast_unsigned();

    #[test]
    fn alignment_counts_from_the_start_of_the_header() {
        // Two words end at byte 12, so four bytes of padding come before the timestamp.
        let fields = [[0xee; 4].as_slice(), &[0x11; 8], &[MINUS_60]].concat();
        assert_eq!(signal(&[0x8000_0021, 0], &fields), Some(-60));
    }

    #[test]
    fn the_first_of_several_signals_counts() {
        let words = [0xa000_0020, 0xa000_0820, 0x0000_0820];
        assert_eq!(signal(&words, &[MINUS_60, MINUS_74, 0, 0, 1]), Some(-60));
    }

    #[test]
    fn a_signal_is_found_beyond_802_11ax_and_vendor_fields() {
        let vendor = [0, 0x11, 0x22, 0, 3, 0, 0xee, 0xee, 0xee];
        let fields = [[0xee; 12].as_slice(), &vendor, &[MINUS_74]].concat();
        assert_eq!(signal(&[0xc080_0000, 0xa000_0020, 0x20], &fields), Some(-74));
    }

    #[test]
    fn nothing_is_read_beyond_an_unknown_field() {
        assert_eq!(signal(&[0x8000_0000, 0xa000_0001, 0x20], &[MINUS_60; 16]), None);
        assert_eq!(signal(&[0x8000_0020, 0x1], &[MINUS_60; 16]), Some(-60));
    }

    #[test]
    fn a_field_is_never_read_from_the_frame() {
        let packet = [header(&[0x20], &[]), vec![MINUS_60]].concat();
        assert_eq!(Radiotap::split(&packet), Some((Radiotap::default(), &[MINUS_60][..])));
    }

    #[test]
    fn malformed_headers_are_refused() {
        let wrong_version = [1, 0, 8, 0, 0, 0, 0, 0];
        let longer_than_the_packet = [0, 0, 9, 0, 0, 0, 0, 0];
        let shorter_than_itself = [0, 0, 3, 0, 0, 0, 0, 0];
        let endless_words = [0, 0, 8, 0, 0, 0, 0, 0x80];
        for packet in [wrong_version, longer_than_the_packet, shorter_than_itself, endless_words] {
            assert_eq!(Radiotap::split(&packet), None, "{packet:?}");
        }
    }

    proptest::proptest! {
        #[test]
        fn any_fields_leave_the_frame_where_it_is(
            mut words in proptest::collection::vec(proptest::num::u32::ANY, 1..12),
            fields in proptest::collection::vec(proptest::num::u8::ANY, 0..200),
        ) {
            words.iter_mut().for_each(|word| *word |= 1 << ANOTHER_WORD);
            words.push(0);
            let packet = [header(&words, &fields), b"frame".to_vec()].concat();
            assert_eq!(Radiotap::split(&packet).unwrap().1, b"frame");
        }
    }
}
