//! `masond watch`: a running daemon's rounds and standing list, as they change.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, SystemTime};

use serde::Serialize;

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
            text.extend(CLEAR_SCREEN.bytes());
            neighbours::write(&mut text, standing, SystemTime::now())?;
            writeln!(text, "\n{}", rounds.join("\n"))?;
        } else {
            for event in &events {
                let json = || serde_json::to_string(event).map_err(io::Error::from);
                writeln!(text, "{}", if args.json { json()? } else { describe(event) })?;
            }
        }
        io::stdout().write_all(&text)?;
    }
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
