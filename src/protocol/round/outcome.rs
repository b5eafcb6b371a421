//! What a round gives its driver: progress, the measurement, and in the end the evidence.

use super::reports::Reports;
use super::roster::Roster;
use super::{Round, Viewpoint};
use crate::classify::{Dbm, Observations, Reason, Rejection, Timing};
use crate::protocol::wire::{Hello, Seat};
use crate::protocol::{Evidence, Measurement, Member, Phase, Progress, Time};

impl Round {
    pub fn progress(&self) -> Progress {
        let seats = self.roster.as_ref().map_or(self.hellos.len(), |roster| roster.members().len());
        let turn = self
            .probes
            .as_ref()
            .and_then(|probes| Some((probes.open_turn()?, probes.schedule.order().len())));
        let (phase, (done, total)) = match (&self.reports, turn) {
            (Some(reports), _) => (Phase::Reports, reports.progress()),
            _ if self.is_measured() => (Phase::Reports, (0, seats)),
            (None, Some((turn, slots))) => (Phase::Probes, (turn.slot.0.into(), slots)),
            (None, None) => (Phase::Identities, (self.openings.len(), seats)),
        };
        Progress { phase, done: done as u32, total: total as u32 }
    }

    /// What a member has to report, once the probes are over.
    pub fn measurement(&self) -> Option<Measurement> {
        let Viewpoint::Member(observer) = self.viewpoint else { return None };
        let mut values = self.probes.as_ref().filter(|_| self.is_measured())?.measured();
        let probes = self.request.parameters.probes.into();
        let members = self.roster.as_ref()?.members().iter();
        Some(Measurement {
            observer,
            heard: members.map(|m| (m.id, values.by_ref().take(probes).collect())).collect(),
        })
    }

    /// Whether nothing more can change the evidence. The initiator's round, and so its timing,
    /// lasts until it has served everyone.
    pub fn is_decided(&self) -> bool {
        self.has_ended()
            || (!self.is_ours() && self.reports.as_ref().is_some_and(Reports::are_complete))
    }

    /// Why there is no matrix to classify.
    pub fn failure(&self) -> Option<Reason> {
        let broke_off = self.ended.and_then(|(_, reason)| reason);
        self.doubt.or(broke_off)
    }

    pub fn evidence(&self, now: Time) -> Evidence {
        let me = match self.viewpoint {
            Viewpoint::Member(me) | Viewpoint::Listener(Some(me)) => me.to_string(),
            Viewpoint::Listener(None) => "listener".to_owned(),
        };
        let observations = match (self.failure(), &self.roster, &self.reports) {
            (None, Some(roster), Some(reports)) => {
                self.matrix(&me, roster, reports).ok_or(Reason::BadList)
            }
            (failure, ..) => Err(failure.unwrap_or(Reason::InitiatorLost)),
        };
        Evidence {
            round: self.id.to_string(),
            me,
            led: self.is_ours(),
            members: self.others(),
            observations,
            max_missed: self.settings.max_missed.into(),
            absent: self.absent.len(),
            max_missing: self.settings.max_missing_neighbours.into(),
            timing: self.timing(self.ended.map_or(now, |(at, _)| at)),
        }
    }

    fn others(&self) -> Vec<Member> {
        let (Some(roster), own) = (&self.roster, self.seat()) else { return Vec::new() };
        let fault = |seat| {
            if !self.probes.as_ref()?.schedule.order().contains(&seat) {
                return Some(Rejection::Late);
            }
            self.reports.as_ref()?.frames_of(seat).contains(&None).then_some(Rejection::BadReport)
        };
        let overheard = |seat, id| {
            let messages =
                [self.hellos.get(&id), self.openings.get(&seat), self.commits.get(&seat)];
            let relayed = self.relayed.get(&seat).copied().unwrap_or(0);
            messages.iter().flatten().count().saturating_sub(relayed)
        };
        let others = (0..).map(Seat).zip(roster.members()).filter(|(seat, _)| Some(*seat) != own);
        let member = |(seat, hello): (Seat, &Hello)| Member {
            id: hello.id.to_string(),
            label: hello.label.as_str().to_owned(),
            address: hello.address.map(|address| address.to_string()),
            in_range: overheard(seat, hello.id) >= 2,
            fault: fault(seat),
        };
        others.map(member).collect()
    }

    fn matrix(&self, me: &str, roster: &Roster, reports: &Reports) -> Option<Observations> {
        let names: Vec<String> =
            roster.members().iter().map(|member| member.id.to_string()).collect();
        let own = self.seat().map_or(names.len(), Seat::index);
        let mut observers = names.clone();
        observers.resize(observers.len().max(own + 1), me.to_owned());
        let columns: Vec<_> =
            (0..names.len()).map(|seat| reports.whole(Seat(seat as u16))).collect();
        let (probes, per_piece) =
            (usize::from(self.request.parameters.probes), self.shape()?.piece_values());

        let mut row = vec![None; observers.len()];
        let mut matrix = Observations::new(observers).ok()?;
        for (number, measured) in self.probes.as_ref()?.measured().enumerate() {
            let (piece, offset, transmitter) =
                (number / per_piece, number % per_piece, number / probes);
            for (cell, column) in row.iter_mut().zip(&columns) {
                *cell = column
                    .as_ref()
                    .and_then(|pieces| Dbm::from_whole(pieces[piece][offset].cast_signed()));
            }
            row[own] = measured;
            // No radio hears itself, whatever it reports.
            row[transmitter] = None;
            matrix.push_probe(&names[transmitter], &row).ok()?;
        }
        Some(matrix)
    }

    fn timing(&self, end: Time) -> Timing {
        let since_start =
            |at: Option<Time>| at.unwrap_or(end).saturating_sub(self.started).as_millis() as u64;
        let total = since_start(None);
        let measured = since_start(self.probes_ended).min(total);
        let identities = since_start(self.probes_started).min(measured);
        Timing { total, identities, probes: measured - identities, reports: total - measured }
    }
}
