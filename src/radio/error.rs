//! Why an interface can't be used: each in one line, with the command that mends it.

use std::borrow::Cow;
use std::env;

/// An interface that can't be opened, or that was lost.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "there is no interface `{0}`; list the adapters with `iw dev`, and make a monitor \
         interface with `sudo masond setup ADAPTER --channel 6`"
    )]
    Missing(String),
    #[error(
        "`{0}` is not in monitor mode; on a Wi-Fi adapter, make a monitor interface with \
         `sudo masond setup {word} --channel 6`", word = shell_word(.0)
    )]
    NotMonitor(String),
    #[error("`{0}` is down; bring it up with `sudo ip link set {word} up`", word = shell_word(.0))]
    Down(String),
    /// The name now belongs to a new interface, as when an adapter is plugged in again.
    #[error("`{0}` was removed and made again")]
    Replaced(String),
    #[error(
        "no permission to capture on `{0}`; run as root, or allow it once with \
         `sudo setcap cap_net_raw+ep {program}`", program = program()
    )]
    Permission(String),
    #[error("cannot use `{iface}`: {cause}")]
    Other { iface: String, cause: String },
}

impl Error {
    /// Whether the user can mend it, which makes it bad input (exit status 2) and not a failure.
    pub fn is_bad_input(&self) -> bool {
        !matches!(self, Self::Replaced(_) | Self::Other { .. })
    }

    pub(super) fn other(iface: &str, cause: impl ToString) -> Self {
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
pub fn program() -> String {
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
