//! Tells systemd that the daemon is ready, alive or stopping, as sd_notify(3) describes.
//!
//! The `sd-notify` crate words the messages. Its own way of sending them can block, and doesn't
//! know the abstract addresses that `NOTIFY_SOCKET` may hold.

use std::env;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use sd_notify::NotifyState;
use tracing::debug;

use crate::protocol::Time;

/// The service manager, if there is one.
pub struct Service {
    address: Option<SocketAddr>,
    /// Half of the watchdog's limit, as systemd advises.
    period: Option<Duration>,
    next_ping: Time,
}

impl Service {
    pub fn from_environment() -> Self {
        let address = env::var_os("NOTIFY_SOCKET").and_then(|name| match name.as_encoded_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name).ok(),
            _ => SocketAddr::from_pathname(name).ok(),
        });
        let limit = sd_notify::watchdog_enabled().filter(|limit| !limit.is_zero());
        Self { address, period: limit.map(|limit| limit / 2), next_ping: Time::ZERO }
    }

    pub fn notify(&self, state: NotifyState<'_>) {
        let Some(address) = &self.address else { return };
        let sent = UnixDatagram::unbound().and_then(|socket| {
            socket.set_nonblocking(true)?;
            socket.send_to_addr(state.to_string().as_bytes(), address)
        });
        if let Err(error) = sent {
            debug!("cannot notify the service manager: {error}");
        }
    }

    /// When the watchdog is next due to hear from us.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.period.map(|_| self.next_ping)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if let Some(period) = self.period.filter(|_| now >= self.next_ping) {
            self.notify(NotifyState::Watchdog);
            self.next_ping = now + period;
        }
    }
}
