//! The ways to name a Wi-Fi adapter.
//!
//! The kernel names interfaces in the order in which it finds them, so a Pi's `wlan0` and `wlan1`
//! can swap at any boot. An adapter's MAC address and the USB socket that it is in do not change.

use std::fmt;

use super::Mac;

/// What a user calls an adapter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AdapterName {
    /// As in `wlan1`.
    Interface(String),
    /// The address that it was made with, as in `00:c0:ca:12:34:56`.
    Address(Mac),
    /// The path to its socket, as in `usb:1-1.3`.
    Usb(String),
}

impl From<&str> for AdapterName {
    fn from(text: &str) -> Self {
        let is_usb_path = |path: &&str| {
            let is_number = |part: &str| part.parse::<u8>().is_ok();
            let parts = path.split_once('-');
            parts.is_some_and(|(bus, ports)| is_number(bus) && ports.split('.').all(is_number))
        };
        // Linux adds the device's function after a colon, as in `1-1.3:1.0`.
        let path = text.strip_prefix("usb:").unwrap_or(text).split(':').next().filter(is_usb_path);
        match (Mac::parse(text), path) {
            (Some(address), _) => Self::Address(address),
            (None, Some(path)) => Self::Usb(path.to_owned()),
            (None, None) => Self::Interface(text.to_owned()),
        }
    }
}

impl fmt::Display for AdapterName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Interface(name) => name.fmt(f),
            Self::Address(address) => address.fmt(f),
            Self::Usb(path) => write!(f, "usb:{path}"),
        }
    }
}
