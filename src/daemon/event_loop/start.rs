//! Gathers all that the daemon needs, so that whatever is wrong is said before it is ready.

use std::path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mio::{Interest, Poll};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use signal_hook_mio::v1_0::Signals;
use tracing::{info, warn};

use super::{CONTROL, Daemon, INBOX, RADIO, Report, SIGNALS, Stage, Timers};
use crate::daemon::archive::Archive;
use crate::daemon::clerk::{Clerk, Desk, Show};
use crate::daemon::clock::Clock;
use crate::daemon::config::Config;
use crate::daemon::control::Server;
use crate::daemon::history::StoredHistory;
use crate::daemon::hook::Hook;
use crate::daemon::inbox::{News, Outbox};
use crate::daemon::motion::Watcher;
use crate::daemon::port::Port;
use crate::daemon::recording::Recording;
use crate::daemon::service::Service;
use crate::daemon::state::StateDir;
use crate::daemon::{Error, atomic};
use crate::protocol::{Credentials, Machine, Time};
use crate::radio::{Monitor, since_boot};

impl Daemon {
    /// `machine` makes the state machine to drive, given who the node is and the time.
    pub fn start(
        config: Config,
        machine: impl FnOnce(Credentials, Time) -> Box<dyn Machine>,
        show: Show,
    ) -> Result<Self, Error> {
        match (&config.radio.adapter, &config.iface) {
            (Some(_), _) => {}
            // First, so that a mistyped name or a forgotten `sudo` leaves no files behind.
            (None, Some(iface)) => Monitor::can_open(iface)?,
            (None, None) => return Err(Error::NoInterface),
        }
        let poll = Poll::new()?;
        let registry = poll.registry();
        let mut signals = catch_signals()?;
        registry.register(&mut signals, SIGNALS, Interest::READABLE)?;
        let (outbox, inbox) = Outbox::new(registry, INBOX)?;

        let state = StateDir::lock(&config.state_dir())?;
        let label = config.label.clone().unwrap_or_default();
        let credentials = Credentials { key: state.key()?, label, address: config.address };
        let me = credentials.id();
        // `on_verdict` is given a path that it can use from anywhere.
        let out = path::absolute(config.out())?;
        let archive = Archive::open(&out, config.keep_rounds)?;
        if let Some(file) = &config.metrics_file {
            atomic::sweep(atomic::directory_of(file));
        }
        let control = (Server::bind(state.path(), registry, CONTROL))
            .inspect_err(|error| warn!("{error}; `status` and `trigger` will not work"))
            .ok();
        let port = Port::open(&config, me, registry, RADIO)?;

        let (clock, now) = (Clock::drained(), since_boot());
        let record = |path| Recording::open(path, me, &config, clock.epoch(), now);
        let (recording, tape) = config.record.as_deref().map(record).transpose()?.unzip();
        let (to_loop, limit) = (outbox.clone(), config.on_verdict_timeout_s.into());
        let hook = Hook::start(&config.on_verdict, Duration::from_secs(limit), move |problem| {
            to_loop.send(News::Problem(problem));
        })?;
        let to_loop = outbox.clone();
        let watcher = Watcher::start(&config.motion, move |now| to_loop.send(News::Moving(now)))?;
        let history = StoredHistory::open(state.path(), config.freshness.clone());
        let desk = Desk { config: config.clone(), history, archive, recording, hook, show, outbox };

        info!("{me} is on `{}`, and writes verdicts to {}", port.name(), out.display());
        Ok(Self {
            config,
            me,
            machine: machine(credentials, now),
            poll,
            signals,
            port,
            clock,
            clerk: Clerk::start(desk)?,
            inbox,
            control,
            service: Service::from_environment(),
            watcher,
            tape,
            stage: Stage::Idle,
            moving: false,
            finished: 0,
            concluded: 0,
            waiting: Vec::new(),
            timers: Timers::default(),
            report: Report { started: now, ..Report::default() },
            _state: state,
        })
    }
}

/// The first signal asks for a clean stop. A second doesn't wait for a hung disk or command.
fn catch_signals() -> std::io::Result<Signals> {
    let asked = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, Arc::clone(&asked))?;
        flag::register(signal, Arc::clone(&asked))?;
    }
    Signals::new([SIGINT, SIGTERM])
}
