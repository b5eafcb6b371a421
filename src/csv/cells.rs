//! Splits text into rows and cells.
//!
//! The `csv` crate is not used because a matrix is millions of three-byte cells, which
//! [`Cells::plain_values`] reads several times as fast as a general reader can, and because that
//! crate takes a quote that never closes as one long cell.

use std::borrow::Cow;

use super::CsvError;
use crate::classify::Dbm;

/// The longest cell, in bytes.
const MAX_CELL: usize = 4096;
/// The most cells in a row: all the columns of a spreadsheet.
const MAX_WIDTH: usize = 16_384;

/// A position in the text, between two cells.
#[derive(Clone)]
pub(crate) struct Cells<'a> {
    text: &'a str,
    at: usize,
    line: usize,
    separator: u8,
    in_row: bool,
}

impl<'a> Cells<'a> {
    /// Starts at the top of `text`, whose first line has the number `line`.
    pub(super) fn new(text: &'a str, line: usize, separator: u8) -> Self {
        Self { text, at: 0, line, separator, in_row: false }
    }

    /// The offset in bytes of the next cell, and its line.
    pub(super) fn position(&self) -> (usize, usize) {
        (self.at, self.line)
    }

    /// Begins a row and gives its line, unless the text has ended. The last row must be used up.
    pub(super) fn start_row(&mut self) -> Option<usize> {
        self.in_row = self.at < self.text.len();
        self.in_row.then_some(self.line)
    }

    /// Reads the next row that isn't blank into `row`, and gives its line.
    pub(crate) fn row(&mut self, row: &mut Vec<Cow<'a, str>>) -> Result<Option<usize>, CsvError> {
        while let Some(line) = self.start_row() {
            row.clear();
            while let Some(cell) = self.cell()? {
                if row.len() == MAX_WIDTH {
                    return Err(CsvError::at(line, format_args!("more than {MAX_WIDTH} columns")));
                }
                row.push(cell);
            }
            if row.iter().any(|cell| !cell.is_empty()) {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// The row's next cell, without its quotes and the space around it.
    pub(super) fn cell(&mut self) -> Result<Option<Cow<'a, str>>, CsvError> {
        if !self.in_row {
            return Ok(None);
        }
        let start = self.at;
        let plain = self.up_to_separator()?;
        let cell = match plain.strip_prefix('"') {
            None => Cow::Borrowed(plain),
            Some(_) => self.quoted(start)?,
        };
        let ending = &self.text.as_bytes()[self.at..];
        self.in_row = ending.first() == Some(&self.separator);
        self.line += usize::from(!self.in_row);
        self.at += if ending.starts_with(b"\r\n") { 2 } else { ending.len().min(1) };
        Ok(Some(cell))
    }

    /// Reads cells into `values`, up to its length `until`, for as long as they are empty or like
    /// `-61` and aren't the last of their row. Anything else is left for [`Cells::cell`].
    pub(super) fn plain_values(&mut self, values: &mut Vec<Option<Dbm>>, until: usize) {
        if !self.in_row {
            return;
        }
        let mut rest = &self.text.as_bytes()[self.at..];
        while values.len() < until {
            match *rest {
                [b'-', tens @ b'1'..=b'9', units @ b'0'..=b'9', end, ref tail @ ..]
                    if end == self.separator =>
                {
                    let below_zero = (tens - b'0') * 10 + (units - b'0');
                    values.push(Dbm::from_whole(-below_zero.cast_signed()));
                    rest = tail;
                }
                [end, ref tail @ ..] if end == self.separator => {
                    values.push(None);
                    rest = tail;
                }
                _ => break,
            }
        }
        self.at = self.text.len() - rest.len();
    }

    fn up_to_separator(&mut self) -> Result<&'a str, CsvError> {
        let rest = &self.text[self.at..];
        let ends = |byte| byte == self.separator || byte == b'\n' || byte == b'\r';
        let length = rest.bytes().take(MAX_CELL + 1).position(ends).unwrap_or(rest.len());
        if length > MAX_CELL {
            return Err(CsvError::at(self.line, format_args!("a cell is over {MAX_CELL} bytes")));
        }
        self.at += length;
        Ok(trim(&rest[..length]))
    }

    /// Reads the cell from `start` again, now that it has turned out to open with a quote.
    fn quoted(&mut self, start: usize) -> Result<Cow<'a, str>, CsvError> {
        let unclosed = || CsvError::at(self.line, "a quote is never closed");
        let (_, rest) = self.text[start..].split_once('"').ok_or_else(unclosed)?;
        let mut length = 0;
        loop {
            length += rest[length..].find('"').ok_or_else(unclosed)?;
            if length > MAX_CELL {
                return Err(unclosed());
            } else if !rest[length + 1..].starts_with('"') {
                break;
            }
            length += 2;
        }
        self.at = self.text.len() - rest.len() + length + 1;
        if !self.up_to_separator()?.is_empty() {
            return Err(CsvError::at(self.line, "a quote is never closed, or text follows it"));
        }
        self.line += rest[..length].matches('\n').count();
        let cell = trim(&rest[..length]);
        Ok(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() })
    }
}

/// Files that were joined end to end have byte-order marks in the middle, and fixed-width exports
/// pad with NULs.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\0'))
}
