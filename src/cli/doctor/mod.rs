//! `masond doctor`: says why an interface won't carry a round, and what to do about it.
//!
//! `adapter` asks the kernel. `survey` then listens and pings, and `signal` and `peers` judge what
//! it heard.

mod adapter;
mod finding;
mod peers;
mod signal;
mod survey;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;

use self::finding::{Check, Finding, Outcome};
use self::peers::Peers;
use self::survey::Survey;
use super::exit::{Exit, Failure, read_or_not};
use crate::radio::{Error, FrameType, Framer, Mac, Monitor, Setup};

const PRIVILEGES: Check = Check("privileges");

/// Check that an interface can carry a round, and name the fix for each fault.
///
/// Only another radio can prove that frames leave this one, so run `masond` on a node nearby
/// first. The exit status is 1 if a check fails.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  sudo masond doctor --iface wlan1mon")]
pub struct Args {
    /// The monitor interface [default: the config's].
    #[arg(long, value_name = "IF")]
    iface: Option<String>,
    /// The config whose frame type, rate and deadline to test [default: /etc/masond/masond.toml,
    /// if it exists].
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The kind of frame to send [default: the config's].
    #[arg(long, value_enum)]
    frame_type: Option<FrameType>,
    /// Print the findings as JSON.
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let config = super::run::load(args.config.as_deref())?;
    let made = |adapter: &String| Setup::new(adapter, Default::default()).monitor_name();
    let iface = &(args.iface.clone().or(config.iface))
        .or(config.radio.adapter.as_ref().map(made))
        .ok_or_else(|| Failure::usage("name the interface to check, as in `--iface wlan1mon`"))?;
    let framer = Framer {
        transmitter: Mac::local(rand::random()),
        frame_type: args.frame_type.unwrap_or(config.radio.frame_type),
        rate: config.radio.rate_mbps,
    };

    // People see each finding as it comes, because the survey takes seconds.
    let mut findings = Vec::new();
    let mut report = |found: Vec<Finding>| -> io::Result<()> {
        if !args.json {
            read_or_not(found.iter().try_for_each(|finding| finding.write(&mut io::stdout())))?;
        }
        findings.extend(found);
        Ok(())
    };
    let opened = Monitor::open_unfiltered(iface, framer);
    report(vec![adapter::interface(iface), privileges(&opened)])?;
    let of_radio = adapter::radio(iface);
    let forbids =
        |found: &Finding| (found.check, found.outcome) == (adapter::CHANNEL.0, Outcome::Failed);
    let may_send = !of_radio.iter().any(forbids);
    report(of_radio)?;

    let mut peers = Peers::default();
    let on_air = [signal::RSSI, peers::INJECTION, peers::LOSS, peers::DEADLINE];
    report(match opened.map(|radio| Survey::run(iface, radio, may_send)) {
        Err(_) => on_air.map(|check| check.skipped("the interface is not open")).into(),
        Ok(Err(error)) => vec![adapter::failure(peers::INJECTION, &error)],
        Ok(Ok(survey)) => {
            peers = survey.peers;
            let deadline_ms = config.protocol.deadline_ms;
            [survey.signals.finding()].into_iter().chain(peers.findings(deadline_ms)).collect()
        }
    })?;

    let ok = findings.iter().all(|finding| finding.outcome != Outcome::Failed);
    if args.json {
        let all = json!({
            "schema": 1,
            "iface": iface,
            "ok": ok,
            "checks": findings,
            "peers": peers.summaries(),
            "advised_deadline_ms": peers.advised_deadline_ms(),
        });
        read_or_not(writeln!(io::stdout(), "{all:#}"))?;
    }
    Ok(if ok { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn privileges(opened: &Result<Monitor, Error>) -> Finding {
    match opened {
        Ok(_) => PRIVILEGES.ok("may capture and inject"),
        Err(error @ (Error::Permission(_) | Error::Other { .. })) => {
            adapter::failure(PRIVILEGES, error)
        }
        Err(_) => PRIVILEGES.skipped("there is no interface to open"),
    }
}
