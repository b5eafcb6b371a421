//! What a node measures of each probe, which may reach it several times.
//!
//! A radio that sends a probe quietly and then loudly, or at two rates, would give near and far
//! observers different transmissions to measure, and so forge a signalprint. Whoever hears the quiet
//! one hears the loud one too, so everyone keeps the loudest.
//!
//! But anyone can repeat a probe that it has heard. Only the first copy of an attempt, heard in
//! time, is an *original*. If the loudest copy is much louder than every original, or the copies
//! differ in rate, we can't tell who sent what. The probe is then *void*: heard, but not measured.
//!
//! It is also void if the loudest copy came long before or after the originals. The initiator
//! decides when each node starts and stops listening, so some may not have taken that copy.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::classify::Dbm;
use crate::protocol::{Signal, Time};

/// A copy that is this much louder than every original voids its probe. Noise does less.
pub const LOUDER_COPY_DB: u8 = 4;
/// Receive-only adapters that are listened to.
const FURTHER_ADAPTERS: u8 = 7;

/// One frame that carried a probe.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arrival {
    pub at: Time,
    pub attempt: u8,
    pub signal: Signal,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Cell {
    loudest: Option<Arrival>,
    /// The strength of the loudest original, if there was one.
    original: Option<Option<Dbm>>,
    /// When the first and the last original came.
    span: Option<(Time, Time)>,
    two_rates: bool,
}

/// Every probe of a round, numbered by seat and then probe.
#[derive(Debug)]
pub struct Readings {
    cells: Vec<Cell>,
    louder_copy_db: f32,
    /// How far apart in time two copies may be and still count as one answer.
    deadline: Duration,
    /// The loudest copy at each receive-only adapter, by probe, attempt and adapter.
    further: BTreeMap<(usize, u8, u8), Arrival>,
}

impl Readings {
    /// `louder_copy_db` can make the rule stricter than [`LOUDER_COPY_DB`], and nothing else.
    pub fn new(probes: usize, louder_copy_db: u8, deadline: Duration) -> Self {
        let stricter = Some(louder_copy_db).filter(|db| (1..LOUDER_COPY_DB).contains(db));
        Self {
            cells: vec![Cell::default(); probes],
            louder_copy_db: stricter.unwrap_or(LOUDER_COPY_DB).into(),
            deadline,
            further: BTreeMap::new(),
        }
    }

    /// Takes an authentic copy from the main adapter. Returns whether it changed anything.
    pub fn hear(&mut self, probe: usize, copy: Arrival, original: bool) -> bool {
        let cell = &mut self.cells[probe];
        let before = *cell;
        if original {
            cell.original = cell.original.max(Some(copy.signal.rssi));
            cell.span = Some((cell.span.map_or(copy.at, |(first, _)| first), copy.at));
        }
        let loudest = cell.loudest.get_or_insert(copy);
        if loudest.signal.rssi.is_some() && copy.signal.rssi.is_some() {
            cell.two_rates |= loudest.signal.rate != copy.signal.rate;
        }
        if copy.signal.rssi > loudest.signal.rssi {
            *loudest = copy;
        }
        *cell != before
    }

    /// As [`Readings::hear`], from a receive-only adapter.
    pub fn hear_further(&mut self, probe: usize, copy: Arrival) -> bool {
        let key = (probe, copy.attempt, copy.signal.adapter);
        let held = self.further.get(&key).and_then(|held| held.signal.rssi);
        let wanted = copy.signal.adapter <= FURTHER_ADAPTERS && copy.signal.rssi > held;
        self.further.extend(wanted.then_some((key, copy)));
        wanted
    }

    pub fn came_in_time(&self, probe: usize) -> bool {
        self.cells[probe].original.is_some()
    }

    pub fn came_late(&self, probe: usize) -> bool {
        self.cells[probe].loudest.is_some() && !self.came_in_time(probe)
    }

    pub fn has_rssi(&self, probe: usize) -> bool {
        self.cells[probe].loudest.is_some_and(|loudest| loudest.signal.rssi.is_some())
    }

    pub fn is_void(&self, probe: usize) -> bool {
        self.has_rssi(probe) && self.kept(probe).is_none()
    }

    /// The copy whose strength counts.
    pub fn kept(&self, probe: usize) -> Option<&Arrival> {
        let cell = &self.cells[probe];
        let loudest = cell.loudest.as_ref()?;
        let excess = loudest.signal.rssi?.get() - cell.original??.get();
        let (first, last) = cell.span?;
        let is_prompt = loudest.at + self.deadline >= first && loudest.at <= last + self.deadline;
        (excess < self.louder_copy_db && is_prompt && !cell.two_rates).then_some(loudest)
    }

    pub fn rssi(&self, probe: usize) -> Option<Dbm> {
        self.kept(probe)?.signal.rssi
    }

    /// For each of our antennas, its reading of each probe. One antenna alone adds nothing, and is
    /// left out. Another adapter's copy counts if it came within a deadline of the one kept.
    pub fn antennas(&self) -> Vec<Vec<Option<Dbm>>> {
        let mut columns = Vec::new();
        let adapters = self.further.keys().map(|&(.., adapter)| adapter).max().unwrap_or(0);
        for adapter in 0..=adapters {
            let signal = |probe| {
                let kept = self.kept(probe)?;
                let copy = match adapter {
                    0 => kept,
                    _ => self.further.get(&(probe, kept.attempt, adapter))?,
                };
                // An adapter that tells no rate can't contradict the other.
                let rates = copy.signal.rate.zip(kept.signal.rate);
                let same =
                    copy.at.abs_diff(kept.at) <= self.deadline && rates.is_none_or(|(a, b)| a == b);
                same.then_some(copy.signal)
            };
            let signals: Vec<_> = (0..self.cells.len()).map(signal).collect();
            let column = |read: &dyn Fn(&Signal) -> Option<Dbm>| {
                let values: Vec<_> = signals.iter().map(|s| s.as_ref().and_then(read)).collect();
                values.iter().any(Option::is_some).then_some(values)
            };
            let before = columns.len();
            columns
                .extend((0..Signal::CHAINS).filter_map(|at| column(&|signal| signal.chains[at])));
            if columns.len() == before {
                columns.extend(column(&|signal| signal.rssi));
            }
        }
        if columns.len() < 2 { Vec::new() } else { columns }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is kept of an original of -60 dBm at 100 ms and one other copy.
    fn kept_with(ms: u64, dbm: i8) -> Option<f32> {
        let mut readings = Readings::new(1, LOUDER_COPY_DB, Duration::from_millis(10));
        let mut copies = [(100, -60, true), (ms, dbm, false)];
        copies.sort();
        for (ms, dbm, original) in copies {
            let signal = Dbm::from_whole(dbm).into();
            readings.hear(0, Arrival { at: Time::from_millis(ms), attempt: 0, signal }, original);
        }
        assert_eq!(readings.is_void(0), readings.rssi(0).is_none());
        readings.rssi(0).map(Dbm::get)
    }

    #[test]
    fn a_louder_copy_counts_only_if_it_is_near_an_original_in_time_and_strength() {
        for prompt in [90, 110] {
            assert_eq!([kept_with(prompt, -57), kept_with(prompt, -56)], [Some(-57.0), None]);
        }
        for apart in [0, 89, 111, 60_000] {
            assert_eq!([kept_with(apart, -61), kept_with(apart, -59)], [Some(-60.0), None]);
        }
    }
}
