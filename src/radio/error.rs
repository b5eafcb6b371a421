//! Why an interface can't be used: each in one line, with the command that mends it.

use std::borrow::Cow;
use std::env;

/// An interface that can't be opened, or that was lost.
#[derive(Debug, thiserror::Error)]
#[error("{}; {}", self.cause(), self.fix())]
pub enum Error {
    Missing(String),
    NotMonitor(String),
    Down(String),
    /// The name now belongs to a new interface, as when an adapter is plugged in again.
    Replaced(String),
    Permission(String),
    Other {
        iface: String,
        cause: String,
    },
}

impl Error {
    /// What is wrong.
    pub fn cause(&self) -> String {
        match self {
            Self::Missing(iface) => format!("there is no interface `{iface}`"),
            Self::NotMonitor(iface) => format!("`{iface}` is not in monitor mode"),
            Self::Down(iface) => format!("`{iface}` is down"),
            Self::Replaced(iface) => format!("`{iface}` was removed and made again"),
            Self::Permission(iface) => format!("no permission to capture on `{iface}`"),
            Self::Other { iface, cause } => format!("cannot use `{iface}`: {cause}"),
        }
    }

    /// What to do about it.
    pub fn fix(&self) -> String {
        let setup = |adapter: &str| {
            format!("make a monitor interface with `sudo masond setup {adapter} --channel 6`")
        };
        match self {
            Self::Missing(_) => format!("find the adapter with `iw dev`, and {}", setup("ADAPTER")),
            Self::NotMonitor(iface) => format!("if it is Wi-Fi, {}", setup(&shell_word(iface))),
            Self::Down(iface) => format!("run `sudo ip link set {} up`", shell_word(iface)),
            Self::Replaced(_) => "it must be opened again".into(),
            Self::Permission(_) => {
                format!("use `sudo`, or run `sudo setcap cap_net_raw+ep {}` once", program())
            }
            Self::Other { .. } => "look for the driver's messages in `sudo dmesg`".into(),
        }
    }

    /// Whether the user can mend it, which makes it bad input (exit status 2) and not a failure.
    pub fn is_bad_input(&self) -> bool {
        !matches!(self, Self::Replaced(_) | Self::Other { .. })
    }

    /// A fault that has no known fix.
    pub fn other(iface: &str, cause: impl ToString) -> Self {
        Self::Other { iface: iface.to_owned(), cause: cause.to_string() }
    }
}

/// Quotes text so that a command which we suggest is safe to paste into a shell.
pub fn shell_word(text: &str) -> Cow<'_, str> {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
    if !text.is_empty() && text.chars().all(plain) {
        return Cow::Borrowed(text);
    }
    Cow::Owned(format!("'{}'", text.replace('\'', r"'\''")))
}

/// This program's path, as a word of a command.
fn program() -> String {
    let path = env::current_exe().unwrap_or_else(|_| "masond".into());
    shell_word(&path.to_string_lossy()).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_suggested_command_quotes_the_name() {
        assert!(Error::Down("wlan0".into()).to_string().contains("ip link set wlan0 up"));
        assert!(Error::Down("a;b'".into()).to_string().contains(r"ip link set 'a;b'\''' up"));
    }
}
