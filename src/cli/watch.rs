//! `masond watch`: a running daemon's rounds and standing list, as they change.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, SystemTime};

use serde::Serialize;
use terminal_size::terminal_size;
use unicode_width::UnicodeWidthStr;

use super::exit::{Exit, Failure};
use super::neighbours;
use super::target::Target;
use crate::classify::Verdict;
use crate::daemon::control::{Command, Error, Reply};
use crate::judge::{Change, Standing, changes};
use crate::text::printable;
use crate::text::shown::{name_of, outcome, short_id};

/// How often the live view is drawn again, to keep its ages true.
const REDRAW: Duration = Duration::from_secs(1);
/// Rounds shown below it.
const ROUNDS_SHOWN: usize = 5;
/// The width and height of a terminal that doesn't give its size.
const UNBOUNDED: (usize, usize) = (usize::MAX, usize::MAX);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// Follow a running daemon: its standing list on a terminal, and otherwise a line for each event.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
The events are `round`, and for the standing list `accepted`, `rejected` and `gone`. The first
ones give the list as it stands. If the daemon stops, so does this, with exit status 1.

Example:
  masond watch
  masond watch --json | jq -r 'select(.event == \"accepted\") | .id'")]
pub struct Args {
    #[command(flatten)]
    daemon: Target,
    /// Print each event as a line of JSON: a verdict or an identity, with an `event` field.
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
enum Event {
    Round(Box<Verdict>),
    #[serde(untagged)]
    Change(Change),
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let mut daemon = args.daemon.ask(Command::Watch)?;
    let live = !args.json && io::stdout().is_terminal();
    let (mut standing, mut rounds) = (None::<Box<Standing>>, Vec::new());
    loop {
        let events = match daemon.reply(REDRAW) {
            Ok(Reply::Round(verdict)) => vec![Event::Round(verdict)],
            Ok(Reply::List(new)) => {
                let earlier = standing.as_ref().map_or(&[][..], |old| &old.list().identities);
                let changed = changes(earlier, new.list());
                standing = Some(new);
                changed.into_iter().map(Event::Change).collect()
            }
            Ok(_) => return Err(Failure::failed(Error::Garbled)),
            Err(Error::TimedOut) => Vec::new(),
            Err(Error::Stopped) => {
                return Err(Failure::failed("the daemon stopped, or this fell too far behind it"));
            }
            Err(error) => return Err(Failure::failed(error)),
        };
        let mut text = Vec::new();
        if let Some(standing) = standing.as_ref().filter(|_| live) {
            rounds.extend(events.iter().filter(|e| matches!(e, Event::Round(_))).map(describe));
            rounds.drain(..rounds.len().saturating_sub(ROUNDS_SHOWN));
            let mut view = Vec::new();
            neighbours::write(&mut view, standing, SystemTime::now())?;
            writeln!(view, "\n{}", rounds.join("\n"))?;
            let window = terminal_size().map(|(width, height)| (width.0.into(), height.0.into()));
            let view = String::from_utf8_lossy(&view);
            write!(text, "{CLEAR_SCREEN}{}", fit(&view, window.unwrap_or(UNBOUNDED)))?;
        } else {
            for event in &events {
                let json = || serde_json::to_string(event).map_err(io::Error::from);
                writeln!(text, "{}", if args.json { json()? } else { describe(event) })?;
            }
        }
        io::stdout().write_all(&text)?;
    }
}

/// The view, less as many of its table's last rows as would scroll its top out of the window.
fn fit(view: &str, (width, height): (usize, usize)) -> String {
    // A long line wraps, and the cursor rests on a line of its own.
    let fits = |text: &str| {
        text.lines().map(|line| line.width().div_ceil(width.max(1)).max(1)).sum::<usize>() < height
    };
    let Some((table, below)) = view.split_once("\n\n").filter(|_| !fits(view)) else {
        return view.to_owned();
    };
    let rows: Vec<&str> = table.lines().collect();
    let with = |kept: usize| {
        let (top, hidden) = (rows[..kept].join("\n"), rows.len() - kept);
        format!("{top}\n… and {hidden} more, which `masond neighbours` lists\n\n{below}")
    };
    (1..rows.len().min(height)).rev().map(with).find(|text| fits(text)).unwrap_or(view.to_owned())
}

fn describe(event: &Event) -> String {
    let line = match event {
        Event::Round(verdict) => {
            let [time, round] = [&verdict.time, &verdict.round].map(|t| t.as_deref().unwrap_or(""));
            format!("round     {} at {time} {}", short_id(round), outcome(verdict))
        }
        Event::Change(change) => {
            let (what, who) = match change {
                Change::Accepted(who) => ("accepted", who),
                Change::Rejected(who) => ("rejected", who),
                Change::Gone(who) => ("gone", who),
            };
            let reason = who.reason.filter(|_| what == "rejected").map(|why| format!(" ({why})"));
            format!(
                "{what:<10}{} {}{}",
                short_id(&who.id),
                name_of(who),
                reason.unwrap_or_default()
            )
        }
    };
    printable(&line).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tall_list_gives_up_its_last_rows_and_keeps_its_top_and_summary() {
        let view = format!("TITLES\n{}\nsummary\n", "row\n".repeat(30));
        assert_eq!(fit(&view, (80, 34)), view);
        assert_eq!(fit(&view, UNBOUNDED), view);
        let more = |hidden| format!("… and {hidden} more, which `masond neighbours` lists");
        assert_eq!(fit(&view, (80, 7)), format!("TITLES\nrow\nrow\n{}\n\nsummary\n", more(28)));
        // In a narrow window the note takes two lines.
        assert_eq!(fit(&view, (30, 7)), format!("TITLES\nrow\n{}\n\nsummary\n", more(29)));
        assert_eq!(fit(&view, (0, 0)), view);
    }
}
