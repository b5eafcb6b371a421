//! A network interface as the kernel has it now. Asking needs no privilege.
//!
//! This uses `ioctl` and not `/sys/class/net`, which shows the namespace of whoever mounted it.

use std::io;

use super::{Error, sys};

const UP: libc::c_short = libc::IFF_UP as libc::c_short;

/// The state of an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// Changes when the interface is removed and made again.
    pub index: u32,
    pub up: bool,
    /// Its frames start with a radiotap header.
    pub monitor: bool,
}

impl Link {
    /// Looks an interface up.
    pub fn named(name: &str) -> Result<Self, Error> {
        let read = || {
            Ok(Self {
                index: sys::index(name)?,
                up: sys::flags(name)? & UP != 0,
                monitor: sys::hardware_type(name)? == libc::ARPHRD_IEEE80211_RADIOTAP,
            })
        };
        read().map_err(|error: io::Error| match error.raw_os_error() {
            Some(libc::ENODEV) => Error::Missing(name.to_owned()),
            _ => Error::other(name, error),
        })
    }

    /// Looks up an interface that must be in monitor mode and up.
    pub fn usable(name: &str) -> Result<Self, Error> {
        match Self::named(name)? {
            Self { monitor: false, .. } => Err(Error::NotMonitor(name.to_owned())),
            Self { up: false, .. } => Err(Error::Down(name.to_owned())),
            link => Ok(link),
        }
    }

    /// Brings an interface up or down, which needs `CAP_NET_ADMIN`.
    pub fn set_up(name: &str, up: bool) -> io::Result<()> {
        let flags = sys::flags(name)?;
        sys::set_flags(name, if up { flags | UP } else { flags & !UP })
    }
}
