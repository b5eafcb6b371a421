//! Any bytes, read as a capture file, give packets or an error, and come to an end.
#![no_main]

use std::io::Cursor;

use masond::radio::CaptureReader;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut reader) = CaptureReader::new(Cursor::new(bytes.to_vec())) else { return };
    let mut entries = 0;
    while let Ok(Some(_)) = reader.next_entry() {
        entries += 1;
        assert!(entries <= bytes.len());
    }
});
