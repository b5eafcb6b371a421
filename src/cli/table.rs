//! A verdict as people read it.

use std::io::{self, BufWriter, Write};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::classify::{Identity, Status, Verdict, printable};

/// The widest that a cell may be, in terminal columns.
const MAX_WIDTH: usize = 40;

/// Prints a verdict to standard output, as JSON or as a table.
pub fn print(verdict: &Verdict, json: bool) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    if json {
        serde_json::to_writer_pretty(&mut out, verdict)?;
        writeln!(out)?;
    } else {
        write(&mut out, verdict)?;
    }
    out.flush()
}

/// Writes a row for each identity, and then a summary.
pub fn write(out: &mut impl Write, verdict: &Verdict) -> io::Result<()> {
    write_with_truth(out, verdict, |_| "")
}

/// As [`write()`], with a last column that says what each identity really is.
pub fn write_with_truth<T: ToString>(
    out: &mut impl Write,
    verdict: &Verdict,
    truth: impl Fn(&Identity) -> T,
) -> io::Result<()> {
    let mut identities: Vec<_> = verdict.identities.iter().collect();
    // Shorter labels first, which puts `x9` before `x10`.
    identities.sort_by_key(|i| (i.reason, i.group, i.label.len(), &i.label, &i.id));
    let column = |title, cell: &dyn Fn(&Identity) -> Option<String>| Column {
        title,
        cells: identities.iter().map(|identity| cell(identity).unwrap_or_default()).collect(),
    };
    let columns = [
        column("IDENTITY", &|i| Some(i.label.clone())),
        column("ID", &|i| (i.id != i.label).then(|| short(&i.id).to_owned())),
        column("ADDRESS", &|i| i.address.clone()),
        column("VERDICT", &|i| Some(i.verdict.to_string())),
        column("REASON", &|i| i.reason.map(|reason| reason.to_string())),
        column("GROUP", &|i| i.group.map(|group| group.to_string())),
        column("TRUTH", &|i| Some(truth(i).to_string())),
    ];
    if !identities.is_empty() {
        write_columns(out, &columns)?;
        writeln!(out)?;
    }
    write_summary(out, verdict)
}

fn write_summary(out: &mut impl Write, verdict: &Verdict) -> io::Result<()> {
    match (verdict.status, verdict.reason) {
        (Status::Classified, _) => {
            let accepted = verdict.accepted.len();
            let rejected = verdict.identities.len().saturating_sub(accepted);
            write!(out, "{accepted} accepted, {rejected} rejected")?;
        }
        (status, Some(reason)) => write!(out, "{status}: {reason}; no one is accepted")?,
        (status, None) => write!(out, "{status}; no one is accepted")?,
    }
    let me = printable(short(&verdict.me));
    write!(out, " (self {me}, policy {}, {}", verdict.policy, verdict.freshness)?;
    if let Some(round) = &verdict.round {
        let seconds = verdict.timing_ms.total as f64 / 1000.0;
        write!(out, ", round {} in {seconds:.2} s", printable(short(round)))?;
    }
    writeln!(out, ")")
}

/// Enough of a key or a round's identifier to tell it from others. Other names stay whole.
fn short(id: &str) -> &str {
    if id.len() >= 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()) { &id[..8] } else { id }
}

/// One column of a table.
pub struct Column<'a> {
    /// Its heading.
    pub title: &'a str,
    /// Its cells, which may be text from strangers.
    pub cells: Vec<String>,
}

/// Writes columns of equal length side by side, leaving out those that are empty.
pub fn write_columns(out: &mut impl Write, columns: &[Column<'_>]) -> io::Result<()> {
    let mut lines = Vec::new();
    for column in columns.iter().filter(|column| column.cells.iter().any(|c| !c.is_empty())) {
        let cells = column.cells.iter().map(|cell| clipped(&printable(cell)));
        let cells: Vec<_> = [column.title.to_owned()].into_iter().chain(cells).collect();
        let width = cells.iter().map(|cell| cell.width()).max().unwrap_or(0) + 2;
        lines.resize(cells.len(), String::new());
        for (line, cell) in lines.iter_mut().zip(cells) {
            *line += &cell;
            *line += &" ".repeat(width - cell.width());
        }
    }
    lines.iter().try_for_each(|line| writeln!(out, "{}", line.trim_end()))
}

fn clipped(text: &str) -> String {
    if text.width() <= MAX_WIDTH {
        return text.to_owned();
    }
    let mut width = 0;
    let fits = |c: &char| {
        width += c.width().unwrap_or(0);
        width < MAX_WIDTH
    };
    text.chars().take_while(fits).chain(['…']).collect()
}
