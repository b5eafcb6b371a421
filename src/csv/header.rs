//! Finds a table's header and separator, below whatever title it has.

use std::borrow::Cow;

use super::cells::{Cells, trim};
use super::{CsvError, quoted, value};

const SEPARATORS: [u8; 3] = *b",;\t";
/// How far down the header may be, in lines and in bytes.
const MAX_TITLE: (usize, usize) = (100, 1 << 20);

/// The row that names the columns.
pub(crate) struct Header {
    pub line: usize,
    /// Up to the last column that has a name.
    pub columns: Vec<String>,
}

impl Header {
    /// The column called `key`, of which there may be only one.
    pub(crate) fn column(&self, key: &str) -> Result<Option<usize>, CsvError> {
        let mut found = (0..self.columns.len()).filter(|&column| is(&self.columns[column], key));
        match (found.next(), found.next()) {
            (_, Some(_)) => Err(self.repeated(key)),
            (first, None) => Ok(first),
        }
    }

    /// As [`Header::column`], for a column that must be there.
    pub(crate) fn require(&self, key: &str) -> Result<usize, CsvError> {
        let missing = || CsvError::at(self.line, format_args!("there is no `{key}` column"));
        self.column(key)?.ok_or_else(missing)
    }

    pub(super) fn repeated(&self, name: &str) -> CsvError {
        CsvError::at(self.line, format_args!("the column {} is repeated", quoted(name)))
    }

    /// The error for a row of `cells` cells, which is the wrong number.
    pub(crate) fn wrong_width(&self, line: usize, cells: usize) -> CsvError {
        let width = self.columns.len();
        let cause = match cells < width {
            true => format!("the row ends after {cells} of the header's {width} columns"),
            false => format!(
                "the row has more than the header's {width} columns \
                 (a decimal comma needs quotes, or semicolons between cells)"
            ),
        };
        CsvError::at(line, cause)
    }

    /// Whether `row` is this header again, as in files joined end to end.
    pub(crate) fn is_repeated_by(&self, row: &[Cow<'_, str>]) -> bool {
        row.len() >= self.columns.len()
            && row.iter().zip(&self.columns).all(|(cell, name)| cell.eq_ignore_ascii_case(name))
    }
}

/// Whether a column's name is the keyword `key`, in any letter case and with or without a unit.
pub(crate) fn is(name: &str, key: &str) -> bool {
    name.split_at_checked(key.len()).is_some_and(|(word, unit)| {
        word.eq_ignore_ascii_case(key)
            && ["", "_dbm", " dbm", " (dbm)", " [dbm]"].iter().any(|u| unit.eq_ignore_ascii_case(u))
    })
}

/// The first row that is `wanted`, and the rows below it.
///
/// Version 1 of every table is unmarked. A later one says `# masond FORMAT 2` above its header.
pub(crate) fn find<'a>(
    text: &'a str,
    format: &str,
    wanted: impl Fn(&[String]) -> bool,
) -> Result<Option<(Header, Cells<'a>)>, CsvError> {
    if trim(text).is_empty() {
        return Err(CsvError::new("the file is empty"));
    }
    let top = &text[..text.floor_char_boundary(MAX_TITLE.1)];
    let header_at = |start: usize, line: usize| {
        let found = SEPARATORS.into_iter().filter_map(|separator| {
            let mut cells = Cells::new(&top[start..], line, separator);
            let (line, columns) = first_row(&mut cells).filter(|(_, row)| wanted(row))?;
            let (length, below) = cells.position();
            Some((Header { line, columns }, start + length, below, separator))
        });
        found.max_by_key(|(header, ..)| header.columns.len())
    };
    let mut start = 0;
    for line in 1..=MAX_TITLE.0 {
        let rest = &top[start..];
        let length = rest.find(['\n', '\r']).unwrap_or(rest.len());
        if rest[..length].contains(char::is_alphanumeric)
    && let Some((header, end, below, separator)) = header_at(start, line)
    // A title can hold a keyword too, but then the real header follows it.
    && header_at(end, below).is_none()
        {
            if end == top.len() && top.len() < text.len() {
                return Err(CsvError::at(line, "the header is too long"));
            }
            return Ok(Some((header, Cells::new(&text[end..], below, separator))));
        } else if length == rest.len() {
            break;
        }
        check_title(&rest[..length], format).map_err(|cause| CsvError::at(line, cause))?;
        start += length + if rest[length..].starts_with("\r\n") { 2 } else { 1 };
    }
    Ok(None)
}

fn first_row(cells: &mut Cells<'_>) -> Option<(usize, Vec<String>)> {
    let mut row = Vec::new();
    let line = cells.row(&mut row).ok()??;
    row.truncate(row.iter().rposition(|cell| !cell.is_empty())? + 1);
    (row.len() > 1).then(|| (line, row.into_iter().map(Cow::into_owned).collect()))
}

/// Refuses to pass over a line that matters.
fn check_title(line: &str, format: &str) -> Result<(), String> {
    let mut cells = line.split(SEPARATORS.map(char::from)).map(|cell| trim(cell).trim_matches('"'));
    let first = cells.next().unwrap_or_default();
    match first.strip_prefix("# masond ").and_then(|mark| mark.strip_prefix(format)).map(trim) {
        Some(version) if version.parse().is_ok_and(|version: u32| version != 1) => {
            Err(format!("this is version {version} of the format; this masond reads version 1"))
        }
        _ if !first.starts_with('#') && cells.any(|c| matches!(value::parse(c), Ok(Some(_)))) => {
            Err("signal strengths come before any header, which must have `transmitter` and the \
                 observers' names, or be `observer,transmitter,rssi`"
                .into())
        }
        _ => Ok(()),
    }
}
