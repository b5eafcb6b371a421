//! The monitor interface as the loop has it: made if the config says so, and opened again whenever
//! it returns from being down or unplugged.

use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use tracing::{info, warn};

use super::Error;
use super::config::Config;
use crate::protocol::Id;
use crate::radio::{Framer, Mac, Monitor, Setup};

pub struct Port {
    name: String,
    setup: Option<Setup>,
    framer: Framer,
    registry: Registry,
    token: Token,
    /// Or why there is none.
    monitor: Result<Monitor, String>,
    /// The monitor's count of overflowed frames when last asked.
    overflowed: u32,
}

impl Port {
    /// An interface that can't be used at the start is an error, as it is most likely a mistake.
    pub fn open(config: &Config, me: Id, registry: &Registry, token: Token) -> Result<Self, Error> {
        let radio = &config.radio;
        let setup = radio.adapter.as_ref().map(|adapter| Setup {
            name: config.iface.clone(),
            in_place: config.iface == radio.adapter,
            force: radio.force,
            ..Setup::new(adapter, radio.channel.unwrap_or_default())
        });
        let [a, b, c, d, e, f, ..] = me.0;
        let mut port = Self {
            name: config.iface.clone().unwrap_or_default(),
            setup,
            framer: Framer {
                transmitter: Mac::local([a, b, c, d, e, f]),
                frame_type: radio.frame_type,
                rate: radio.rate_mbps,
            },
            registry: registry.try_clone()?,
            token,
            monitor: Err(String::new()),
            overflowed: 0,
        };
        port.connect()?;
        Ok(port)
    }

    fn connect(&mut self) -> Result<(), Error> {
        if let Some(setup) = &self.setup {
            let ready = setup.apply()?;
            if !ready.may_send {
                warn!(
                    "sending is not allowed on channel {}, so no one will hear us",
                    setup.channel
                );
            }
            self.name = ready.iface;
        }
        let monitor = Monitor::open(&self.name, self.framer)?;
        self.registry.register(
            &mut SourceFd(&monitor.as_raw_fd()),
            self.token,
            Interest::READABLE,
        )?;
        (self.monitor, self.overflowed) = (Ok(monitor), 0);
        Ok(())
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn monitor(&mut self) -> Option<&mut Monitor> {
        self.monitor.as_mut().ok()
    }

    pub fn framer(&self) -> &Framer {
        &self.framer
    }

    /// Why the interface can't be used, if it can't.
    pub fn fault(&self) -> Option<&str> {
        self.monitor.as_ref().err().map(String::as_str)
    }

    /// Closes the interface, until [`Port::check`] finds it back.
    pub fn lose(&mut self, why: impl ToString) {
        let why = why.to_string();
        if let Ok(monitor) = &self.monitor {
            // Closing is not enough while a child that we have just forked has the descriptor.
            let _ = self.registry.deregister(&mut SourceFd(&monitor.as_raw_fd()));
        }
        if self.fault() != Some(&why) {
            warn!("waiting for the interface: {why}");
        }
        self.monitor = Err(why);
    }

    /// Notices that the interface has gone, or has come back. Neither is sure to wake the loop.
    pub fn check(&mut self) {
        let checked = match &self.monitor {
            Ok(monitor) => monitor.check().map_err(Error::from),
            Err(_) => self.connect().inspect(|()| info!("`{}` is back", self.name)),
        };
        if let Err(why) = checked {
            self.lose(why);
        }
    }

    /// How many frames the kernel has had no room for, since this was last called.
    pub fn take_overflowed(&mut self) -> u32 {
        let Ok(monitor) = &mut self.monitor else { return 0 };
        let before = std::mem::replace(&mut self.overflowed, monitor.overflowed());
        self.overflowed.saturating_sub(before)
    }
}
