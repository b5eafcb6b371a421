//! A whole round, mangled by attackers who sign what they send.
#![no_main]

#[path = "../../tests/protocol/havoc.rs"]
mod havoc;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| havoc::run(bytes));
