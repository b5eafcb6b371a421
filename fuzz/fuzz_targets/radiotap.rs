//! A captured packet, from its radiotap header to its payload.
#![no_main]

use masond::radio::{Frame, MAX_PAYLOAD, Packet, Radiotap};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((header, rest)) = Radiotap::split(bytes) {
        assert!(rest.len() < bytes.len());
        assert!(header.rssi().is_none_or(|dbm| (-127..0).contains(&dbm)));
    }
    if let Ok(frame) = Frame::decode(Packet { time: std::time::UNIX_EPOCH, bytes }) {
        assert!(frame.payload.len() <= MAX_PAYLOAD);
    }
});
