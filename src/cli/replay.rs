//! `masond replay`: the verdicts of the rounds in a capture file.

use std::path::PathBuf;

use super::exit::{self, Exit, Failure};
use super::{input, printer};
use crate::classify::Policy;
use crate::daemon::config::Config;
use crate::daemon::recording::{Extent, Replay, ReplayError};

/// Reach the verdicts of recorded rounds again, or try another policy or config on them.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
A file made with --record gives the verdicts of the node that made it. Any other capture gives a \
listener's. The exit status is that of the last verdict.

Example:
  masond replay round.pcapng
  masond replay round.pcapng --policy consistency --json")]
pub struct Args {
    /// A pcap or pcapng file of 802.11 frames, gzipped or not. `-` is standard input.
    capture: PathBuf,
    /// Use this policy, and not the recorded one.
    #[arg(long, value_enum)]
    policy: Option<Policy>,
    /// Use the settings that this file gives, and the recorded ones for the rest.
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Give only the round whose identifier starts with this.
    #[arg(long, value_name = "HEX")]
    round: Option<String>,
    /// Print each verdict as a line of JSON.
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let adjust = |recorded: Config| {
        let mut config = match &args.config {
            Some(file) => recorded.overridden_by(file)?,
            None => recorded,
        };
        config.policy = args.policy.unwrap_or(config.policy);
        Ok(config)
    };
    let bad = |error| match error {
        ReplayError::Config(error) => Failure::usage(error),
        other => input::bad(&args.capture, other),
    };
    let wanted = args.round.as_deref().unwrap_or_default().to_lowercase();
    let mut replay = Replay::open(&args.capture, &adjust).map_err(bad)?;
    let mut last = None;
    while let Some(verdict) = replay.next_verdict().map_err(bad)? {
        if verdict.round.as_ref().is_some_and(|round| round.starts_with(&wanted)) {
            exit::read_or_not(printer::print(&verdict, args.json, printer::Run::Series))?;
            last = Some(verdict.status);
        }
    }
    let Extent { frames, truncated, heard, measured, cut, ends_in_round } = replay.extent;
    if heard > 0 && measured == 0 {
        let name = args.capture.display();
        input::note(format_args!(
            "{name}: no Mason frame has a signal strength; capture with radiotap headers, as with \
             `tcpdump -y IEEE802_11_RADIO`"
        ));
    }
    if truncated > 0 {
        let name = args.capture.display();
        input::note(format_args!(
            "{name}: {truncated} Mason frames are cut short; capture them whole, as with `tcpdump -s 0`"
        ));
    }
    let Some(status) = last else {
        let which = if wanted.is_empty() { "Mason round" } else { &format!("round `{wanted}`") };
        let cut = cut.map(|cut| format!("; {cut}")).unwrap_or_default();
        return Err(input::bad(&args.capture, format_args!("no {which} starts in it{cut}")));
    };
    let name = args.capture.display();
    match (cut, ends_in_round) {
        (Some(cut), true) => input::note(format_args!("{name}: {cut}, within the last round")),
        (Some(cut), false) => input::note(format_args!("{name}: {cut}")),
        (None, true) => {
            input::note(format_args!("{name}: it ends after frame {frames}, within the last round"))
        }
        (None, false) => {}
    }
    Ok(exit::for_verdict(status))
}
