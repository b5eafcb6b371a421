//! The Wi-Fi adapters that are plugged in.

use std::io;

use super::{AdapterName, Host, Interface, Mac, Mode, Nl80211};

/// A Wi-Fi adapter that is plugged in.
#[derive(Clone, Debug)]
pub struct Adapter {
    /// Its own interface: the first that is no monitor, or else the first.
    pub own: Interface,
    pub address: Option<Mac>,
    pub usb_path: Option<String>,
    pub driver: Option<String>,
    pub can_monitor: bool,
}

impl Adapter {
    /// Every adapter of this machine.
    pub fn all(wifi: &Nl80211, host: &Host) -> io::Result<Vec<Self>> {
        let mut interfaces = wifi.interfaces()?;
        interfaces.sort_by_key(|each| (each.wiphy, each.mode == Mode::MONITOR, each.index));
        interfaces.dedup_by_key(|each| each.wiphy);
        let adapter = |own: Interface| {
            let wiphy = wifi.wiphy(own.wiphy)?;
            Ok(Self {
                address: host.address(&wiphy.name, &own.name),
                usb_path: host.usb_path(&own.name),
                driver: host.driver(&own.name),
                can_monitor: wiphy.can_monitor,
                own,
            })
        };
        interfaces.into_iter().map(adapter).collect()
    }

    pub fn is_called(&self, name: &AdapterName) -> bool {
        match name {
            AdapterName::Interface(name) => self.own.name == *name,
            AdapterName::Address(address) => self.address == Some(*address),
            AdapterName::Usb(path) => self.usb_path.as_ref() == Some(path),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_read_however_it_was_copied() {
        let address = AdapterName::Address(Mac([0, 0xc0, 0xca, 0x12, 0x34, 0x56]));
        for text in ["00:c0:ca:12:34:56", "00-C0-CA-12-34-56"] {
            assert_eq!(AdapterName::from(text), address);
        }
        for text in ["usb:1-1.3", "1-1.3", "1-1.3:1.0"] {
            assert_eq!(AdapterName::from(text).to_string(), "usb:1-1.3");
        }
        for text in ["wlan1", "wlx00c0ca123456", "usb0", "usb:", "1-\"", "00:c0:ca:12:34"] {
            assert_eq!(AdapterName::from(text), AdapterName::Interface(text.to_owned()));
        }
    }
}
