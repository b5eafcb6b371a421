//! One cell as a signal strength.

use crate::classify::Dbm;

/// How people, R, pandas and spreadsheets say that there is no value.
const UNHEARD: [&str; 10] = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "—"];

/// The value, `None` for a probe that was not heard, or what is wrong with the cell.
pub(super) fn parse(cell: &str) -> Result<Option<Dbm>, &'static str> {
    if let Some(whole) = cell.parse().ok().and_then(Dbm::from_whole) {
        return Ok(Some(whole));
    }
    if UNHEARD.iter().any(|word| cell.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let dbm = cell.parse().ok().or_else(|| respelled(cell).parse().ok());
    match dbm.filter(|dbm: &f32| dbm.is_finite()) {
        None => Err("is not a signal strength in dBm"),
        Some(dbm) if dbm > 0.0 => Err("is positive, and a received signal is below 0 dBm"),
        Some(dbm) => Dbm::new(dbm).map(Some).ok_or(
            "is not between -128 and 0 dBm; leave the cell empty for a probe that was not heard",
        ),
    }
}

/// Whether a cell is text, such as a remark or a date, and not a signal strength gone wrong.
pub(super) fn is_text(cell: &str) -> bool {
    let cell = respelled(cell);
    let is_negative = |rest: &str| rest.trim_start().starts_with(|c: char| c.is_ascii_digit());
    cell.parse::<f32>().is_err() && !cell.strip_prefix('-').is_some_and(is_negative)
}

/// As [`parse`], but takes the first of the values that tshark lists for an adapter with several
/// antennas (`-61,-63,-65`). That one is the combined signal.
pub(super) fn parse_first(cell: &str) -> Result<Option<Dbm>, &'static str> {
    parse(cell).or_else(|fault| match cell.split_once(",-") {
        Some((first, _)) if cell.split(',').all(|part| part.parse::<i8>().is_ok()) => parse(first),
        _ => Err(fault),
    })
}

/// The number without its unit, and with the minus and decimal signs that Rust reads. A comma
/// can't be separating thousands, because no signal strength has any.
fn respelled(cell: &str) -> String {
    let cell = cell.to_ascii_lowercase();
    let number = cell.strip_suffix("dbm").unwrap_or(&cell).trim_end();
    let plain = |c| match c {
        '\u{2010}'..='\u{2013}' | '\u{2212}' | '\u{ff0d}' => '-',
        ',' => '.',
        _ => c,
    };
    number.chars().map(plain).collect()
}
