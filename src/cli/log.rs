//! The daemon's log, on standard error.

use std::io::{self, IsTerminal};
use std::sync::RwLock;

use tracing::{Level, Metadata};
use tracing_subscriber::fmt::writer::MakeWriterExt;

use crate::daemon::config::LogLevel;

/// The least important messages that are written. A reload can change it.
static LEVEL: RwLock<Level> = RwLock::new(Level::INFO);

pub fn start(level: LogLevel) {
    set_level(level);
    let wanted =
        |message: &Metadata<'_>| LEVEL.read().is_ok_and(|least| *message.level() <= *least);
    let (terminal, set) = (io::stderr().is_terminal(), |name| std::env::var_os(name).is_some());
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr.with_filter(wanted))
        .with_max_level(Level::DEBUG)
        .with_target(false)
        .with_ansi(terminal && !set("NO_COLOR"))
        // It would report a closed standard error there, and panic.
        .log_internal_errors(false);
    // The journal adds the time itself.
    if set("JOURNAL_STREAM") && !terminal { log.without_time().init() } else { log.init() }
}

pub fn set_level(level: LogLevel) {
    if let Ok(mut least) = LEVEL.write() {
        *least = match level {
            LogLevel::Error => Level::ERROR,
            LogLevel::Warn => Level::WARN,
            LogLevel::Info => Level::INFO,
            LogLevel::Debug => Level::DEBUG,
        };
    }
}
