//! Making a monitor interface on a Wi-Fi adapter, and giving the adapter back.
//!
//! A radio can be tuned only while nothing but monitors is up on it, so the adapter's own
//! interface goes down. Nothing is stored: the kernel's state is all that undoing needs.

use std::io;

use super::error::shell_word;
use super::{Channel, Error, Host, Interface, Link, Mode, Nl80211, Permit};

/// A monitor interface to make.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setup {
    /// The adapter's own interface, such as `wlan1`.
    pub adapter: String,
    /// What to call the monitor interface. By default, see [`Setup::monitor_name`].
    pub name: Option<String>,
    pub channel: Channel,
    /// Switch the adapter's own interface to monitor mode, and add none. That is also done
    /// unasked if the driver can't add one.
    pub in_place: bool,
    /// Take the adapter even if it carries the default route.
    pub force: bool,
}

/// A monitor interface that is up and tuned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ready {
    /// The interface to open, which is the adapter's own if that was switched in place.
    pub iface: String,
    /// False on a channel where only listening is allowed.
    pub may_send: bool,
}

/// Why an adapter was left as it was: one line, with the fix.
#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("there is no interface `{0}`; list the Wi-Fi adapters with `iw dev`")]
    Missing(String),
    #[error("`{0}` is not a Wi-Fi adapter; list those with `iw dev`")]
    NotWifi(String),
    #[error(
        "`{0}` has no monitor mode; use a USB adapter that has (a Raspberry Pi's built-in radio \
         won't do)"
    )]
    NoMonitorMode(String),
    #[error(
        "`{0}` carries the default route, so taking it would cut this machine off; use another \
         adapter, or insist with `--force` (in a config, `force = true`)"
    )]
    DefaultRoute(String),
    #[error(
        "`{adapter}` cannot use channel {asked}; try `--channel {open}`, or set your country with \
         `sudo iw reg set CODE`"
    )]
    Channel { adapter: String, asked: Channel, open: Channel },
    #[error("`{0}` cannot name an interface; use 1 to 15 letters, digits, `-` and `_`")]
    BadName(String),
    #[error("`{0}` is already another interface's name; choose one with `--name`")]
    NameTaken(String),
    #[error("no permission to change `{0}`; run this with `sudo`, or with CAP_NET_ADMIN")]
    Permission(String),
    #[error("the radio of `{0}` is switched off; turn it on with `sudo rfkill unblock wifi`")]
    Blocked(String),
    #[error(
        "something else is using the radio of `{0}`; release it with `sudo nmcli device set {word} \
         managed no`, and take down any other interface that `iw dev` lists on the same radio",
        word = shell_word(.0)
    )]
    Busy(String),
    #[error("cannot set up `{adapter}`: {cause}")]
    Other { adapter: String, cause: io::Error },
}

impl SetupError {
    /// Whether the user can mend it, which makes it bad input (exit status 2) and not a failure.
    pub fn is_bad_input(&self) -> bool {
        !matches!(self, Self::Other { .. })
    }
}

/// An adapter's own interface, and the others that the kernel has.
struct Adapter {
    wifi: Nl80211,
    own: Interface,
    others: Vec<Interface>,
}

impl Setup {
    /// With the default name, and no force.
    pub fn new(adapter: &str, channel: Channel) -> Self {
        Self { adapter: adapter.to_owned(), name: None, channel, in_place: false, force: false }
    }

    /// The name of the interface to add: by default the adapter's with `mon` after it. If that is
    /// too long, as after `wlx00c0ca123456`, it is `mon` and the end of the adapter's.
    pub fn monitor_name(&self) -> String {
        self.name.clone().unwrap_or_else(|| match self.adapter.len().saturating_sub(12) {
            0 => format!("{}mon", self.adapter),
            excess => format!("mon{}", &self.adapter[self.adapter.ceil_char_boundary(excess)..]),
        })
    }

    /// Makes the interface, brings it up and tunes it, or else puts everything back. One that is
    /// there already is used again, so this can be called whenever the adapter returns.
    pub fn apply(&self) -> Result<Ready, SetupError> {
        let Adapter { wifi, own, others } = self.find()?;
        let wiphy = wifi.wiphy(own.wiphy).map_err(|cause| self.explain(cause))?;
        let permit = wiphy.permit(self.channel);
        if !wiphy.can_monitor {
            return Err(SetupError::NoMonitorMode(own.name));
        }
        if permit == Permit::Disabled {
            let open = wiphy.open_channel();
            return Err(SetupError::Channel { adapter: own.name, asked: self.channel, open });
        }
        if !self.force && Host::default().routes_by_default(&own.name) {
            return Err(SetupError::DefaultRoute(own.name));
        }
        let existing = self.existing_monitor(&own, &others);
        if existing.is_none() && !self.in_place {
            check_free(self.monitor_name())?;
        }

        let was_up = Link::named(&own.name).is_ok_and(|link| link.up);
        let mut undo = None;
        let made = self.make(&wifi, &own, existing, &mut undo);
        if made.is_err() {
            // The first error is the one to report, and these steps are all that can be tried.
            let _ = undo.map(|step| step(&wifi));
            let _ = Link::set_up(&own.name, was_up);
        }
        let iface = made.map_err(|cause| self.explain(cause))?;
        Ok(Ready { iface, may_send: permit == Permit::Send })
    }

    fn make(
        &self,
        wifi: &Nl80211,
        own: &Interface,
        existing: Option<&Interface>,
        undo: &mut Option<Undo>,
    ) -> io::Result<String> {
        let index_of =
            |name: &str| Link::named(name).map(|link| link.index).map_err(io::Error::other);
        if own.mode != Mode::MONITOR {
            Link::set_up(&own.name, false)?;
        }
        let name = self.monitor_name();
        let iface = if let Some(monitor) = existing {
            monitor.name.clone()
        } else if !self.in_place && wifi.add_monitor(own.wiphy, &name).is_ok() {
            let index = index_of(&name)?;
            *undo = Some(Box::new(move |wifi| wifi.remove(index)));
            name
        } else {
            // Drivers that allow only one interface refuse a second with various errors.
            wifi.set_mode(own.index, Mode::MONITOR)?;
            let before = own.clone();
            *undo = Some(Box::new(move |wifi| switch(wifi, &before, before.mode)));
            own.name.clone()
        };
        // With some drivers, mac80211 goes on taking the right to inject and the band's rates from
        // the channel that the interface came up on. So it comes up again on the new one.
        let index = index_of(&iface)?;
        let tune =
            || Link::set_up(&iface, true).and_then(|()| wifi.set_channel(index, self.channel));
        tune()?;
        Link::set_up(&iface, false)?;
        tune()?;
        Ok(iface)
    }

    /// Removes the monitor interface and brings the adapter up; `adapter` may name either. The
    /// radio's only interface, or any with `in_place`, is switched back to managed mode instead.
    /// Gives the name of the adapter's interface, or `None` if there was nothing to undo.
    pub fn undo(&self) -> Result<Option<String>, SetupError> {
        let Adapter { wifi, own, others } = self.find()?;
        let Some(monitor) = self.existing_monitor(&own, &others) else { return Ok(None) };
        let mut on_radio = [&own].into_iter().chain(&others).filter(|each| each.wiphy == own.wiphy);
        let (adapter, undone) = match on_radio.find(|each| each.mode != Mode::MONITOR) {
            Some(adapter) if !self.in_place => (adapter, wifi.remove(monitor.index)),
            _ => (monitor, switch(&wifi, monitor, Mode::MANAGED)),
        };
        undone.and_then(|()| Link::set_up(&adapter.name, true)).map_err(|e| self.explain(e))?;
        Ok(Some(adapter.name.clone()))
    }

    fn find(&self) -> Result<Adapter, SetupError> {
        let name = &self.adapter;
        if let Err(Error::Missing(name)) = Link::named(name) {
            return Err(SetupError::Missing(name));
        }
        let wifi = Nl80211::connect().map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => SetupError::NotWifi(name.clone()),
            _ => self.explain(cause),
        })?;
        let mut others = wifi.interfaces().map_err(|cause| self.explain(cause))?;
        let place = others.iter().position(|each| each.name == *name);
        let own = others.remove(place.ok_or_else(|| SetupError::NotWifi(name.clone()))?);
        Ok(Adapter { wifi, own, others })
    }

    fn existing_monitor<'a>(
        &self,
        own: &'a Interface,
        others: &'a [Interface],
    ) -> Option<&'a Interface> {
        let name = self.monitor_name();
        let added = others.iter().filter(|each| each.wiphy == own.wiphy && each.name == name);
        added.chain([own]).find(|each| each.mode == Mode::MONITOR)
    }

    fn explain(&self, cause: io::Error) -> SetupError {
        let adapter = self.adapter.clone();
        match cause.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => SetupError::Permission(adapter),
            Some(libc::ERFKILL) => SetupError::Blocked(adapter),
            Some(libc::EBUSY) => SetupError::Busy(adapter),
            _ => SetupError::Other { adapter, cause },
        }
    }
}

type Undo = Box<dyn Fn(&Nl80211) -> io::Result<()>>;

fn switch(wifi: &Nl80211, interface: &Interface, mode: Mode) -> io::Result<()> {
    Link::set_up(&interface.name, false)?;
    wifi.set_mode(interface.index, mode)
}

fn check_free(name: String) -> Result<(), SetupError> {
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if !plain || !(1..libc::IFNAMSIZ).contains(&name.len()) {
        return Err(SetupError::BadName(name));
    }
    Link::named(&name).map_or(Ok(()), |_| Err(SetupError::NameTaken(name)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_name_fits_in_fifteen_bytes() {
        let name = |adapter| Setup::new(adapter, Channel::default()).monitor_name();
        assert_eq!(name("wlan1"), "wlan1mon");
        assert_eq!(name("wlp0s20f0u1x"), "wlp0s20f0u1xmon");
        assert_eq!(name("wlx00c0ca123456"), "mon00c0ca123456");
    }
}
