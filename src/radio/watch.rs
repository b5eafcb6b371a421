//! Notices when something else has taken over the radio behind a monitor interface.
//!
//! The interface then stays up and sending still succeeds, but the radio may be on another
//! channel, and some drivers discard what we send. So the only sign is the radio's own state.

use super::{Channel, Host, Interface, Link, Manager, Mode, Nl80211, shell_word};

/// A change to a radio that keeps a node from its neighbours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Intrusion {
    /// Another of its interfaces is up, and decides the channel.
    Raised(String),
    Retuned {
        iface: String,
        from: Channel,
        to: Channel,
    },
    /// A program holds one of its interfaces, and will raise or retune it.
    Held {
        iface: String,
        by: Manager,
    },
}

impl Intrusion {
    /// Every [`Intrusion::code`].
    pub const CODES: [&str; 4] = ["raised", "retuned", "network_manager", "wpa_supplicant"];

    /// Its name in the metrics.
    pub fn code(&self) -> &'static str {
        Self::CODES[match self {
            Self::Raised(_) => 0,
            Self::Retuned { .. } => 1,
            Self::Held { by: Manager::NetworkManager, .. } => 2,
            Self::Held { by: Manager::WpaSupplicant, .. } => 3,
        }]
    }

    /// What is wrong.
    pub fn cause(&self) -> String {
        match self {
            Self::Raised(iface) => {
                format!("`{iface}` is up on the same radio, and decides its channel")
            }
            Self::Retuned { iface, from, to } => {
                format!("`{iface}` was retuned from channel {from} to {to}")
            }
            Self::Held { iface, by } => {
                format!("{by} holds `{iface}`, and can take the radio back")
            }
        }
    }

    /// What to do about it.
    pub fn fix(&self) -> String {
        match self {
            Self::Raised(iface) => format!("run `sudo ip link set {} down`", shell_word(iface)),
            Self::Retuned { iface, from, .. } => format!(
                "run `sudo masond setup {} --channel {from}`, or restart masond to stay there",
                shell_word(iface)
            ),
            Self::Held { iface, by } => by.release(iface),
        }
    }
}

/// A monitor interface's radio, and the channel that it was on at first.
pub struct Watch {
    wifi: Nl80211,
    own: Interface,
}

impl Watch {
    /// `None` for an interface that is not Wi-Fi.
    pub fn start(iface: &str) -> Option<Self> {
        let wifi = Nl80211::connect().ok()?;
        let own = wifi.interfaces().ok()?.into_iter().find(|each| each.name == iface)?;
        Some(Self { wifi, own })
    }

    /// What has been done to the radio. This is quick enough to ask during a round.
    pub fn change(&self) -> Option<Intrusion> {
        let interfaces = self.interfaces();
        let is_up =
            |each: &&Interface| matches!(Link::named(&each.name), Ok(Link { up: true, .. }));
        let others = interfaces.iter().filter(|each| each.index != self.own.index);
        let raised = others.filter(|each| each.mode != Mode::MONITOR).find(is_up);
        raised.map(|each| Intrusion::Raised(each.name.clone())).or_else(|| {
            let now = interfaces.iter().find(|each| each.index == self.own.index)?;
            let (from, to) = (self.own.channel?, now.channel?);
            (from != to).then(|| Intrusion::Retuned { iface: now.name.clone(), from, to })
        })
    }

    /// A quick sign that [`Watch::holder`] is worth asking, even if the radio is unchanged.
    pub fn may_be_held(&self) -> bool {
        self.interfaces().iter().any(|each| Host::default().is_marked_managed(each.index))
    }

    /// The program that holds any of the radio's interfaces. This searches every process.
    pub fn holder(&self) -> Option<Intrusion> {
        self.interfaces().into_iter().find_map(|each| {
            let by = Host::default().manager(&each.name, each.index)?;
            Some(Intrusion::Held { iface: each.name, by })
        })
    }

    /// The interface beside which this one was added, if it was.
    pub fn beside(&self) -> Option<String> {
        let mut others = self.interfaces().into_iter().filter(|each| each.index != self.own.index);
        others.find(|each| each.mode != Mode::MONITOR).map(|each| each.name)
    }

    /// A radio that has gone has none.
    fn interfaces(&self) -> Vec<Interface> {
        self.wifi.interfaces_of(self.own.wiphy).unwrap_or_default()
    }
}
