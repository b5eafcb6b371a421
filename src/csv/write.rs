//! Writes the matrix form, so that any CSV reader takes it and no spreadsheet runs it.

use std::borrow::Cow;
use std::io::{self, Write};

use super::cells::trim;
use super::header;
use crate::classify::{Dbm, Observations};

impl Observations {
    /// Writes the matrix as UTF-8 CSV, which [`Observations::from_csv`] reads back.
    ///
    /// A name that a spreadsheet would run as a formula is written behind an apostrophe.
    pub fn write_csv(&self, mut out: impl Write) -> io::Result<()> {
        let mut text = b"transmitter".to_vec();
        for observer in self.observers() {
            write!(text, ",{}", name_cell(observer))?;
        }
        text.push(b'\n');
        for transmitter in self.transmitters() {
            let name = name_cell(transmitter);
            for probe in self.probes(transmitter) {
                text.extend_from_slice(name.as_bytes());
                for &value in probe {
                    push_value(&mut text, value)?;
                }
                text.push(b'\n');
            }
            out.write_all(&text)?;
            text.clear();
        }
        out.write_all(&text)?;
        out.flush()
    }
}

/// Formatting a float is slow, and nearly every value has two whole digits.
fn push_value(text: &mut Vec<u8>, value: Option<Dbm>) -> io::Result<()> {
    match value.map(|dbm| (dbm, dbm.whole().unsigned_abs())) {
        None => text.push(b','),
        Some((dbm, below_zero @ 10..=99)) if Dbm::from_whole(dbm.whole()) == value => {
            text.extend_from_slice(&[b',', b'-', b'0' + below_zero / 10, b'0' + below_zero % 10]);
        }
        Some((dbm, _)) => write!(text, ",{dbm}")?,
    }
    Ok(())
}

/// A name as a cell, guarded and quoted where it needs to be.
pub(crate) fn name_cell(name: &str) -> Cow<'_, str> {
    let cell: Cow<'_, str> =
        if needs_guard(name) { format!("'{name}").into() } else { name.into() };
    match cell.contains([',', ';', '\t', '"', '\n', '\r']) {
        true => format!("\"{}\"", cell.replace('"', "\"\"")).into(),
        false => cell,
    }
}

/// The name in a cell that [`name_cell`] may have guarded.
pub(super) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|name| needs_guard(name)).unwrap_or(cell)
}

/// Whether a name could pass for a formula, a comment, a keyword, a blank or a guarded name.
fn needs_guard(name: &str) -> bool {
    let name = name.trim_start_matches('\'');
    name.is_empty()
        || name.starts_with(['=', '+', '-', '@', '#', '＝', '＋', '－', '＠'])
        || name.starts_with(|c: char| trim(c.encode_utf8(&mut [0; 4])).is_empty())
        || ["transmitter", "observer"].iter().any(|key| header::is(name, key))
}
