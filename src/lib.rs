//! The Mason test: tells which Wi-Fi neighbours are distinct radios and which are one attacker
//! under many names (Sybils), trusting no one.
//!
//! [`classify`] is the library's public API. The other modules are the inside of the `masond`
//! binary and may change in any release.

pub mod classify;

#[doc(hidden)]
pub mod cli;
mod csv;
#[doc(hidden)]
pub mod daemon;
#[doc(hidden)]
pub mod drill;
#[doc(hidden)]
pub mod judge;
#[doc(hidden)]
pub mod protocol;
#[doc(hidden)]
pub mod radio;
#[doc(hidden)]
pub mod sim;
mod text;
#[doc(hidden)]
pub mod trial;
