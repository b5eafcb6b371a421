//! What the loop tells others: control clients, the metrics file, systemd and the log.

use std::time::Duration;

use sd_notify::NotifyState;
use tracing::info;

use super::{Daemon, METRICS_EVERY, Stage};
use crate::classify::Verdict;
use crate::daemon::clerk::Job;
use crate::daemon::control::{Command, Reply};
use crate::daemon::status::{State, Status};
use crate::protocol::{Role, Time};
use crate::radio::since_boot;

const PROGRESS_EVERY: Duration = Duration::from_millis(100);

impl Daemon {
    pub(super) fn answer_requests(&mut self, now: Time) {
        let Some(mut control) = self.control.take() else { return };
        for (client, command) in control.serve() {
            // An interface that has gone down doesn't always wake us.
            self.port.check();
            match command {
                Command::Status => control.reply(client, &Reply::Status(self.status(now))),
                Command::Trigger => self.waiting.push(client),
            }
        }
        self.waiting.retain(|client| control.is_waiting(*client));
        self.control = Some(control);
    }

    /// Starts a round for the clients that wait for one, or tells them how it is going.
    pub(super) fn attend_to_triggers(&mut self, now: Time) {
        if self.waiting.is_empty() || self.concluded < self.finished {
            return;
        }
        if self.stage == Stage::Idle {
            if let Some(why) = self.why_no_round() {
                self.tell_waiting(&Reply::Refused(why));
                return self.waiting.clear();
            }
            self.machine.handle_trigger(since_boot());
            self.settle();
        }
        if let Some(progress) = self.machine.progress().filter(|_| now >= self.timers.progress) {
            self.timers.progress = now + PROGRESS_EVERY;
            self.tell_waiting(&Reply::Progress(progress));
        }
    }

    fn why_no_round(&self) -> Option<String> {
        match self.port.fault() {
            _ if self.config.role == Role::Listener => {
                Some("a listener never transmits; trigger one of its neighbours".to_owned())
            }
            Some(fault) => Some(fault.to_owned()),
            None => self.moving.then(|| "this node is moving; try again at rest".to_owned()),
        }
    }

    fn tell_waiting(&mut self, reply: &Reply) {
        if let Some(control) = &mut self.control {
            self.waiting.iter().for_each(|client| control.reply(*client, reply));
        }
    }

    /// Makes a verdict known.
    pub(super) fn deliver(&mut self, verdict: Box<Verdict>) {
        let round = verdict.round.as_deref().unwrap_or_default();
        info!("round {round:.8} {}", summary(&verdict));
        self.tell_waiting(&Reply::Verdict(verdict.clone()));
        self.waiting.clear();
        self.report.counters.rounds.add(verdict.status, 1);
        self.report.last_verdict = Some((since_boot(), verdict));
        self.report.announced = None;
    }

    /// Keeps systemd and the metrics up to date.
    pub(super) fn announce(&mut self, now: Time) {
        self.service.handle_timeout(now);
        // Neither is worth a write in the middle of a round.
        let state = self.state();
        if state == State::InRound {
            return;
        }
        let changed = self.report.announced.replace(state) != Some(state);
        if changed {
            let line = match (self.port.fault(), &self.report.last_verdict) {
                (Some(fault), _) => format!("waiting for the interface: {fault}"),
                (None, Some((_, verdict))) => format!("last round {}", summary(verdict)),
                (None, None) => "no round yet".to_owned(),
            };
            self.service.notify(NotifyState::Status(&crate::text::printable(&line)));
        }
        if changed || now >= self.timers.metrics {
            self.write_metrics(now);
        }
    }

    pub(super) fn write_metrics(&mut self, now: Time) {
        self.timers.metrics = now + METRICS_EVERY;
        if self.config.metrics_file.is_some() {
            let status = self.status(now);
            self.clerk.give(Job::Metrics(status));
        }
    }

    fn state(&self) -> State {
        match self.stage {
            _ if self.port.fault().is_some() => State::InterfaceDown,
            _ if self.moving => State::Moving,
            Stage::InRound(_) => State::InRound,
            Stage::Idle | Stage::Serving => State::Idle,
        }
    }

    fn status(&mut self, now: Time) -> Box<Status> {
        self.count_overflow();
        let report = &self.report;
        let age = report.last_verdict.as_ref().map(|(given, _)| now.saturating_sub(*given));
        let fault = self.port.fault().map(str::to_owned);
        Box::new(Status {
            schema: Status::SCHEMA,
            me: self.me.to_string(),
            label: self.config.label.clone().unwrap_or_default().to_string(),
            iface: self.port.name().to_owned(),
            role: self.config.role,
            state: self.state(),
            progress: self.machine.progress().filter(|_| self.state() == State::InRound),
            channel_mhz: report.channel_mhz,
            uptime_s: now.saturating_sub(report.started).as_secs(),
            problems: fault.into_iter().chain(report.problems.iter().cloned()).collect(),
            counters: report.counters.clone(),
            last_verdict: report.last_verdict.as_ref().map(|(_, verdict)| (**verdict).clone()),
            last_verdict_age_s: age.map(|age| age.as_secs()),
            last_verdict_expired: age.map(|age| age >= self.config.valid_for()),
        })
    }
}

fn summary(verdict: &Verdict) -> String {
    let (accepted, all) = (verdict.accepted.len(), verdict.identities.len());
    match verdict.reason {
        Some(reason) => format!("{}: {reason}", verdict.status),
        None => format!("accepted {accepted} of {all} ({})", verdict.freshness),
    }
}
