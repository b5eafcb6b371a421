//! A capture's bytes, unpacked if they are gzipped, and the numbers in them.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

use super::CaptureError;

/// Far more than any packet or block, and little enough to hold.
const MAX_RECORD_BYTES: usize = 16 << 20;

/// Why no more can be read.
pub(super) enum Fault {
    CutOff,
    Damaged(String),
}

impl Fault {
    pub fn after(self, after: u64) -> CaptureError {
        match self {
            Self::CutOff => CaptureError::CutOff { after },
            Self::Damaged(cause) => CaptureError::Damaged { after, cause },
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof => Self::CutOff,
            _ => Self::Damaged(error.to_string()),
        }
    }
}

pub(super) struct Source {
    input: BufReader<Box<dyn Read>>,
    /// The length of the records that have been read and found sound.
    pub whole: u64,
}

impl Source {
    /// Also gives the first four bytes, which are still to be read.
    pub fn new(input: impl Read + 'static) -> Result<(Self, [u8; 4]), CaptureError> {
        let (mut input, mut magic) = peek(Box::new(input))?;
        if magic.starts_with(&[0x1f, 0x8b]) {
            (input, magic) = peek(Box::new(MultiGzDecoder::new(input)))?;
        }
        Ok((Self { input: BufReader::with_capacity(64 << 10, input), whole: 0 }, magic))
    }

    pub fn is_at_end(&mut self) -> Result<bool, Fault> {
        Ok(self.input.fill_buf()?.is_empty())
    }

    /// Reads on until `buffer` has `length` bytes.
    pub fn fill(&mut self, buffer: &mut Vec<u8>, length: usize) -> Result<(), Fault> {
        if length > MAX_RECORD_BYTES {
            return Err(Fault::Damaged(format!("a record claims to have {length} bytes")));
        }
        let start = buffer.len();
        buffer.resize(length.max(start), 0);
        Ok(self.input.read_exact(&mut buffer[start..])?)
    }

    /// The fault of a `record` that makes no sense. A power cut can leave zeros in place of a
    /// file's end, and such a file is cut off and not damaged.
    pub fn senseless(&mut self, record: &[u8], cause: &str) -> Fault {
        let mut rest = (&mut self.input).bytes();
        match record.ends_with(&[0]) && rest.all(|byte| matches!(byte, Ok(0))) {
            true => Fault::CutOff,
            false => Fault::Damaged(cause.to_owned()),
        }
    }
}

fn peek(mut input: Box<dyn Read>) -> Result<(Box<dyn Read>, [u8; 4]), CaptureError> {
    let mut magic = [0; 4];
    input.read_exact(&mut magic).map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => CaptureError::NotCapture("it is empty, or nearly".to_owned()),
        _ => CaptureError::Open(error),
    })?;
    Ok((Box::new(Cursor::new(magic).chain(input)), magic))
}

/// What to say of a file that starts so, and is no capture that we read.
pub(super) fn describe(magic: [u8; 4]) -> &'static str {
    match &magic {
        b"\x28\xb5\x2f\xfd" => "it is packed with zstd, so unpack it first",
        b"\xfd7zX" => "it is packed with xz, so unpack it first",
        b"\x04\x22\x4d\x18" => "it is packed with lz4, so unpack it first",
        [b'B', b'Z', b'h', _] => "it is packed with bzip2, so unpack it first",
        b"PK\x03\x04" => "it is a zip archive, so unpack it first",
        _ => "if Wireshark opens it, save it from there as pcapng",
    }
}

/// A byte order. Its numbers are `None` where the bytes end too soon.
#[derive(Clone, Copy, Default)]
pub(super) enum Order {
    #[default]
    Little,
    Big,
}

impl Order {
    pub const BOTH: [Self; 2] = [Self::Little, Self::Big];

    fn little<const N: usize>(self, bytes: &[u8], at: usize) -> Option<[u8; N]> {
        let mut number = *bytes.get(at..)?.first_chunk()?;
        if let Self::Big = self {
            number.reverse();
        }
        Some(number)
    }

    pub fn u16(self, bytes: &[u8], at: usize) -> Option<u16> {
        self.little(bytes, at).map(u16::from_le_bytes)
    }

    pub fn u32(self, bytes: &[u8], at: usize) -> Option<u32> {
        self.little(bytes, at).map(u32::from_le_bytes)
    }

    pub fn i64(self, bytes: &[u8], at: usize) -> Option<i64> {
        self.little(bytes, at).map(i64::from_le_bytes)
    }
}
