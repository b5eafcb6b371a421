//! The matrix form: a row for each probe, and a column for each observer.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::cells::Cells;
use super::header::{self, Header};
use super::names::Names;
use super::{CsvError, check_size, quoted, value};
use crate::classify::{Dbm, Observations};

/// The columns that hold text, each with the error to give if it turns out to be an observer's.
type Texts = BTreeMap<usize, CsvError>;

const LONG_FORM: &str =
    "; if each row is one reading, call the columns `observer`, `transmitter` and `rssi`";

/// Reads the rows below `header`, and gives a note for each column of text that it left out.
pub(super) fn read(
    header: &Header,
    mut cells: Cells<'_>,
) -> Result<(Observations, Vec<String>), CsvError> {
    let name_column = header.require("transmitter")?;
    let mut names = Names::default();
    let (mut columns, mut observers) = (Vec::new(), Vec::new());
    for (column, name) in header.columns.iter().enumerate() {
        if column != name_column && !name.is_empty() {
            let number = names.number(name).map_err(|cause| CsvError::at(header.line, cause))?;
            if std::mem::replace(&mut names.all[number].observes, true) {
                return Err(header.repeated(name));
            }
            columns.push(column);
            observers.push(number);
        }
    }

    let mut rows_of: Vec<Vec<Option<Dbm>>> = Vec::new();
    let mut probes = 0;
    let (mut values, mut texts) = (Vec::new(), Texts::new());
    while let Some(line) = cells.start_row() {
        let at = |cause| CsvError::at(line, cause);
        let Some(name) = read_row(header, name_column, &mut cells, line, &mut values, &mut texts)?
        else {
            continue;
        };
        let unnamed =
            |&column: &usize| values[column].is_some() && header.columns[column].is_empty();
        if columns.len() + 1 < values.len()
            && let Some(column) = (0..values.len()).find(unnamed)
        {
            return Err(at(format!("column {} has a value, but no name above it", column + 1)));
        }
        probes += 1;
        check_size(probes, header.columns.len() - 1).map_err(at)?;
        let number = names.number(&name).map_err(at)?;
        names.all[number].rows += 1;
        rows_of.resize_with(names.all.len(), Vec::new);
        rows_of[number].extend(columns.iter().map(|&column| values[column]));
    }

    let chosen = names.settle().map_err(CsvError::new)?;
    let name = |number: usize| &names.all[chosen[number]].text;
    let mut notes = Vec::new();
    let is_long = |name: &String| header::is(name, "observer") || header::is(name, "rssi");
    let may_be_long = header.columns.iter().any(is_long) || columns.len() < texts.len() + 2;
    for (&column, fault) in texts.iter().rev() {
        if let Ok(place) = columns.binary_search(&column) {
            let has_values = |rows: &Vec<Option<Dbm>>| {
                rows.iter().skip(place).step_by(columns.len()).any(Option::is_some)
            };
            // Leaving out a column that is an observer's would change the verdict.
            if rows_of.iter().any(has_values) || names.all[chosen[observers[place]]].rows > 0 {
                return Err(fault.clone());
            }
            for rows in &mut rows_of {
                let mut places = (0..columns.len()).cycle();
                rows.retain(|_| places.next() != Some(place));
            }
            columns.remove(place);
            observers.remove(place);
        }
        if may_be_long {
            return Err(CsvError { cause: format!("{}{LONG_FORM}", fault.cause), ..fault.clone() });
        }
        notes.insert(0, format!("{} holds text, and is left out", title(header, column)));
    }
    let mut observations = Observations::new(observers.iter().map(|&n| name(n).clone()).collect())
        .map_err(|error| CsvError::at(header.line, format_args!("{error}, in two letter cases")))?;
    for (number, rows) in rows_of.into_iter().enumerate() {
        for row in rows.chunks_exact(columns.len().max(1)) {
            observations.push_probe(name(number), row).map_err(CsvError::new)?;
        }
    }
    Ok((observations, notes))
}

/// Reads a value for each of the header's columns, and gives the transmitter's name. A blank row
/// or a repeat of the header has none.
fn read_row<'a>(
    header: &Header,
    name_column: usize,
    cells: &mut Cells<'a>,
    line: usize,
    values: &mut Vec<Option<Dbm>>,
    texts: &mut Texts,
) -> Result<Option<Cow<'a, str>>, CsvError> {
    let width = header.columns.len();
    let start = cells.clone();
    let mut name = Cow::Borrowed("");
    let (is_header, mut texts_here) = (|cell: &str| header::is(cell, "transmitter"), Vec::new());
    values.clear();
    loop {
        cells.plain_values(values, if values.len() <= name_column { name_column } else { width });
        let Some(cell) = cells.cell()? else { break };
        let column = values.len();
        if column == name_column {
            name = cell;
            values.push(None);
        } else if column < width {
            match value::parse(&cell) {
                Ok(value) => values.push(value),
                Err(fault) if value::is_text(&cell) && !is_header(&cell) => {
                    texts_here.push((column, cell, fault));
                    values.push(None);
                }
                Err(fault) => {
                    *cells = start;
                    return explain(header, cells, line, column, fault).map(|()| None);
                }
            }
        } else if !cell.is_empty() {
            return Err(header.wrong_width(line, column + 1));
        }
    }
    if let (Some(&(column, _, fault)), true) = (texts_here.first(), is_header(&name)) {
        *cells = start;
        return explain(header, cells, line, column, fault).map(|()| None);
    }
    for (column, cell, fault) in texts_here {
        texts.entry(column).or_insert_with(|| bad_cell(header, line, column, &cell, fault));
    }
    if name.is_empty() && values.iter().all(Option::is_none) {
        Ok(None)
    } else if values.len() < width {
        Err(header.wrong_width(line, values.len()))
    } else if name.is_empty() {
        Err(CsvError::at(line, "the row has values, but no transmitter"))
    } else {
        Ok(Some(name))
    }
}

/// Reads again a row whose `column` holds no value. It is harmless if it only repeats the header.
fn explain(
    header: &Header,
    cells: &mut Cells<'_>,
    line: usize,
    column: usize,
    fault: &str,
) -> Result<(), CsvError> {
    let mut row = Vec::new();
    cells.row(&mut row)?;
    if row.iter().skip(header.columns.len()).any(|cell| !cell.is_empty()) {
        return Err(header.wrong_width(line, row.len()));
    } else if header.is_repeated_by(&row) {
        return Ok(());
    } else if row.iter().any(|cell| header::is(cell, "transmitter")) {
        return Err(CsvError::at(line, "a second header has other columns than the first"));
    }
    let error = bad_cell(header, line, column, row.get(column).map_or("", |cell| cell), fault);
    match header.columns.iter().any(|name| header::is(name, "observer")) {
        true => Err(CsvError { cause: error.cause + LONG_FORM, ..error }),
        false => Err(error),
    }
}

fn bad_cell(header: &Header, line: usize, column: usize, cell: &str, fault: &str) -> CsvError {
    CsvError::at(line, format_args!("{} in {} {fault}", quoted(cell), title(header, column)))
}

fn title(header: &Header, column: usize) -> String {
    match header.columns[column].as_str() {
        "" => format!("the unnamed column {}", column + 1),
        name => format!("column {}", quoted(name)),
    }
}
