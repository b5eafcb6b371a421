//! The long form: a row for each time that an observer heard a probe.
//!
//! A few such rows can imply a huge matrix, so they are all read and counted before it is made.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use super::cells::Cells;
use super::header::Header;
use super::names::Names;
use super::{CsvError, MAX_CELLS, check_size, quoted, value};
use crate::classify::{Dbm, Observations};

/// One row of the file. The limits on names and bytes keep every field within its type.
struct Reading {
    observer: u16,
    transmitter: u16,
    /// The probe's rank among those of its transmitter, or any number in the same order.
    probe: u32,
    line: u32,
    value: Option<Dbm>,
}

/// Reads the rows below `header`.
pub(super) fn read(header: &Header, cells: Cells<'_>) -> Result<Observations, CsvError> {
    let mut names = Names::default();
    let mut readings = readings(header, cells, &mut names)?;
    let chosen = names.settle().map_err(CsvError::new)?;
    for reading in &mut readings {
        reading.observer = chosen[usize::from(reading.observer)] as u16;
        reading.transmitter = chosen[usize::from(reading.transmitter)] as u16;
    }
    if header.column("probe")?.is_none() {
        let mut counts = HashMap::new();
        for reading in &mut readings {
            let count = counts.entry((reading.transmitter, reading.observer)).or_insert(0);
            *count += 1;
            reading.probe = *count;
        }
    }
    readings.sort_unstable_by_key(|reading| (reading.transmitter, reading.probe, reading.line));
    assemble(&readings, &names, &chosen)
}

fn readings(
    header: &Header,
    mut cells: Cells<'_>,
    names: &mut Names,
) -> Result<Vec<Reading>, CsvError> {
    let (observer, transmitter) = (header.require("observer")?, header.require("transmitter")?);
    let (rssi, probe) = (header.require("rssi")?, header.column("probe")?);
    let width = header.columns.len();
    let mut probes = Probes::default();
    let mut readings = Vec::new();
    let mut row = Vec::new();
    while let Some(line) = cells.row(&mut row)? {
        let at = |cause| CsvError::at(line, cause);
        drop_chains(&mut row, rssi, width);
        if row.len() < width || row[width..].iter().any(|cell| !cell.is_empty()) {
            return Err(header.wrong_width(line, row.len()));
        } else if header.is_repeated_by(&row) {
            continue;
        } else if readings.len() == MAX_CELLS {
            return Err(at(format!("there are more rows than the limit of {MAX_CELLS}")));
        }
        let filled = |column: usize| match &*row[column] {
            "" => Err(format!("the {} cell is empty", quoted(&header.columns[column]))),
            cell => Ok(cell),
        };
        let observer = filled(observer).and_then(|cell| names.number(cell)).map_err(at)?;
        let transmitter = filled(transmitter).and_then(|cell| names.number(cell)).map_err(at)?;
        names.all[observer].observes = true;
        names.all[transmitter].rows += 1;
        readings.push(Reading {
            observer: observer as u16,
            transmitter: transmitter as u16,
            probe: probe.map_or(Ok(0), |column| probes.number(filled(column)?)).map_err(at)?,
            line: line as u32,
            value: value::parse_first(&row[rssi])
                .map_err(|fault| at(format!("{} {fault}", quoted(&row[rssi]))))?,
        });
    }
    if probe.is_some() {
        let ranks = probes.ranks();
        readings.iter_mut().for_each(|reading| reading.probe = ranks[reading.probe as usize]);
    }
    Ok(readings)
}

/// tshark lists a signal for each antenna after the combined one, with commas between them. Where
/// commas also part the cells, those signals make the row too wide.
fn drop_chains(row: &mut Vec<Cow<'_, str>>, rssi: usize, width: usize) {
    let filled = row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    if filled <= width {
        return;
    }
    // A driver gives 0 for an unused antenna, but so might the next column.
    let is_chain = |(n, cell): &(usize, &Cow<'_, str>)| {
        cell.parse().is_ok_and(|dbm: i8| dbm < 0 || dbm == 0 && *n < filled - width)
    };
    let after = row[rssi + 1..].iter().take(row.len() - width);
    row.drain(rssi + 1..rssi + 1 + after.enumerate().take_while(is_chain).count());
}

/// Makes the matrix from readings that are sorted by transmitter and probe.
fn assemble(
    readings: &[Reading],
    names: &Names,
    chosen: &[usize],
) -> Result<Observations, CsvError> {
    let name = |number: u16| &names.all[usize::from(number)].text;
    let observers = (0..chosen.len()).filter(|&number| names.all[number].observes);
    let observers: BTreeSet<_> = observers.map(|n| (name(chosen[n] as u16), chosen[n])).collect();
    let mut column_of = vec![0; chosen.len()];
    observers.iter().enumerate().for_each(|(column, &(_, number))| column_of[number] = column);

    let probes = readings.chunk_by(|a, b| (a.transmitter, a.probe) == (b.transmitter, b.probe));
    check_size(probes.clone().count(), observers.len()).map_err(CsvError::new)?;
    let columns = observers.iter().map(|&(name, _)| name.clone()).collect();
    let mut observations = Observations::new(columns).map_err(CsvError::new)?;
    let mut row = Vec::new();
    for probe in probes {
        let mut given: Vec<Option<&Reading>> = vec![None; observers.len()];
        for reading in probe {
            let first = given[column_of[usize::from(reading.observer)]].get_or_insert(reading);
            if first.value != reading.value {
                let cause = format!(
                    "{} has another value for this probe of {} on line {}",
                    quoted(name(reading.observer)),
                    quoted(name(reading.transmitter)),
                    first.line,
                );
                return Err(CsvError::at(reading.line as usize, cause));
            }
        }
        row.clear();
        row.extend(given.iter().map(|reading| reading.and_then(|reading| reading.value)));
        observations.push_probe(name(probe[0].transmitter), &row).map_err(CsvError::new)?;
    }
    Ok(observations)
}

/// The texts in the `probe` column, numbered as they are met.
#[derive(Default)]
struct Probes(HashMap<String, u32>);

impl Probes {
    fn number(&mut self, cell: &str) -> Result<u32, String> {
        // A spreadsheet may write 7 as 7.0, and `007` is the same probe too.
        let cell = cell.strip_suffix(".0").unwrap_or(cell).trim_start_matches('0');
        if let Some(&number) = self.0.get(cell) {
            return Ok(number);
        }
        check_size(self.0.len() + 1, 1)?;
        let number = self.0.len() as u32;
        self.0.insert(cell.to_owned(), number);
        Ok(number)
    }

    /// Each probe's place in time. Shorter texts come first, which puts 9 before 10.
    fn ranks(&self) -> Vec<u32> {
        let mut texts: Vec<_> = self.0.iter().collect();
        texts.sort_unstable_by_key(|&(text, _)| (text.len(), text));
        let mut ranks = vec![0; texts.len()];
        texts.iter().zip(0..).for_each(|(&(_, &number), rank)| ranks[number as usize] = rank);
        ranks
    }
}
