//! Whatever parses as a message is that message's only encoding.
#![no_main]

use std::sync::LazyLock;

use ed25519_dalek::SigningKey;
use masond::protocol::wire::{Message, entries};

static KEY: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::from_bytes(&[1; 32]));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(message) = Message::parse(bytes) {
        let again = message.seal(&KEY);
        let unsigned = bytes.len() - if message.body.is_signed() { 64 } else { 0 };
        assert_eq!((again.len(), &again[..unsigned]), (bytes.len(), &bytes[..unsigned]));
    }
    if let Some(entries) = entries(bytes) {
        assert_eq!(entries.iter().map(|entry| entry.len() + 2).sum::<usize>(), bytes.len());
    }
});
