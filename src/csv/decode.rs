//! From a file's bytes to its text.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{CsvError, MAX_BYTES};

/// A file's text.
pub(crate) struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// The legacy code page that was assumed. A wrong guess misspells names and nothing else.
    pub guessed: Option<&'static str>,
}

/// Decodes UTF-8, UTF-16 or a legacy code page, without its byte-order mark.
pub(crate) fn decode(bytes: &[u8]) -> Result<Decoded<'_>, CsvError> {
    if bytes.len() > MAX_BYTES {
        return Err(CsvError::too_large());
    }
    if let Some(kind) = other_kind_of_file(bytes) {
        return Err(CsvError::new(format_args!("this is {kind}")));
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, _, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, _, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let bytes = &bytes[mark..];
    match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => Ok(Decoded { text, guessed: None }),
        None if encoding == UTF_8 => Ok(legacy(bytes)),
        None => Err(CsvError::new("the file starts as UTF-16, but is damaged or cut off")),
    }
}

fn other_kind_of_file(bytes: &[u8]) -> Option<&'static str> {
    Some(match bytes {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "a workbook or an archive; save the sheet as CSV"
        }
        [0x1f, 0x8b, ..] => "compressed; unpack it with gunzip",
        [0xd4, 0xc3, 0xb2, 0xa1, ..] | [0x4d, 0x3c, 0xb2, 0xa1, ..] | [10, 13, 13, 10, ..] => {
            "a capture, not CSV; `masond replay` reads those"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32; save it as UTF-8",
        _ => return None,
    })
}

/// Decodes bytes that are not UTF-8.
///
/// Western text has its accents one or two at a time, which is too little for a detector to go on,
/// and may be UTF-8 with a few stray bytes. Other scripts come in longer runs.
fn legacy(bytes: &[u8]) -> Decoded<'_> {
    let other_script = |run: &[u8]| run.len() > 2 && str::from_utf8(run).is_err();
    if bytes.split(u8::is_ascii).any(other_script) {
        let first = bytes.iter().position(|byte| !byte.is_ascii()).unwrap_or(0);
        let sample = &bytes[first.saturating_sub(16)..bytes.len().min(first + (1 << 16))];
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(sample, false);
        let encoding = detector.guess(None, Utf8Detection::Deny);
        let text = encoding.decode_without_bom_handling(bytes).0;
        return Decoded { text, guessed: Some(encoding.name()) };
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    Decoded { text: text.into(), guessed: Some(WINDOWS_1252.name()) }
}
