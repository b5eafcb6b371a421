//! `masond doctor`: says why an interface won't carry a round, and what to do about it.
//!
//! `adapter` asks the kernel. `survey` then listens and pings, and `signal`, `antennas` and `peers`
//! judge what it heard.

mod adapter;
mod antennas;
mod finding;
mod heard;
mod peers;
mod report;
mod signal;
mod survey;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;

use self::finding::{Check, Finding, Outcome};
use self::report::Report;
use self::survey::Survey;
use super::exit::{Exit, Failure, read_or_not};
use super::input::note;
use crate::daemon::config::{Config, Radio};
use crate::radio::{Error, FrameType, Framer, Mac, Monitor, Setup};

const PRIVILEGES: Check = Check("privileges");

/// Check that an interface can carry a round, and name the fix for each fault.
///
/// Only another radio can prove that frames leave this one, so run `masond` on a node nearby
/// first. The exit status is 1 if a check fails.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  sudo masond doctor --iface wlan1mon
  sudo masond doctor --report masond-report.json")]
pub struct Args {
    /// The monitor interface [default: the config's].
    #[arg(long, value_name = "IF")]
    iface: Option<String>,
    /// A further monitor interface that serves as an antenna [default: the config's, unless
    /// --iface is given].
    #[arg(long = "antenna", value_name = "IF")]
    antennas: Vec<String>,
    /// The config whose frame type, rate and deadline to test [default: /etc/masond/masond.toml,
    /// if it exists].
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The kind of frame to send [default: the config's].
    #[arg(long, value_enum)]
    frame_type: Option<FrameType>,
    /// Also write a file to attach to a bug report. It has no one's address or network name.
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print the findings as JSON.
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let config = super::run::load(args.config.as_deref())?;
    let ifaces = args.interfaces(&config)?;
    let (iface, further) = (&ifaces[0], &ifaces[1..]);
    let framer = Framer {
        transmitter: Mac::local(rand::random()),
        frame_type: args.frame_type.unwrap_or(config.radio.frame_type),
        rate: config.radio.rate_mbps,
    };

    // People see each finding as it comes, because the survey takes seconds.
    let mut findings = Vec::new();
    let mut show = |found: Vec<Finding>| -> io::Result<()> {
        if !args.json {
            read_or_not(found.iter().try_for_each(|finding| finding.write(&mut io::stdout())))?;
        }
        findings.extend(found);
        Ok(())
    };
    let opened = ifaces.iter().map(|iface| Monitor::open_unfiltered(iface, framer)).collect();
    show(vec![adapter::interfaces(&ifaces), privileges(&opened)])?;
    let of_radio = adapter::radio(iface);
    let forbids =
        |found: &Finding| (found.check, found.outcome) == (adapter::CHANNEL.0, Outcome::Failed);
    let may_send = !of_radio.iter().any(forbids);
    show(of_radio)?;

    let (mut heard, mut peers, mut useful_antennas) = Default::default();
    let on_air = [signal::RSSI, antennas::ANTENNAS].into_iter().chain(peers::CHECKS);
    show(match opened.map(|radios| Survey::run(iface, radios, may_send)) {
        Err(_) => on_air.map(|check| check.skipped("the interface is not open")).collect(),
        Ok(Err(error)) => vec![adapter::failure(peers::INJECTION, &error)],
        Ok(Ok(survey)) => {
            (heard, peers) = (survey.heard, survey.peers);
            let antennas;
            (useful_antennas, antennas) = antennas::finding(&heard, further);
            let rssi = signal::finding(&heard, adapter::if_deaf(iface));
            [rssi, antennas]
                .into_iter()
                .chain(peers.findings(config.protocol.deadline_ms))
                .collect()
        }
    })?;

    let ok = findings.iter().all(|finding| finding.outcome != Outcome::Failed);
    if args.json {
        let all = json!({
            "schema": 1,
            "iface": iface,
            "ok": ok,
            "checks": findings,
            "antennas": useful_antennas,
            "peers": peers.summaries(),
            "advised_deadline_ms": peers.advised_deadline_ms(),
        });
        read_or_not(writeln!(io::stdout(), "{all:#}"))?;
    }
    if let Some(path) = &args.report {
        let (ifaces, config, findings) = (&ifaces, &config, &findings);
        let report = Report { ifaces, config, findings, heard: &heard, peers: &peers };
        report.write(path).map_err(Failure::failed)?;
        note(format_args!("attach {} to your bug report", path.display()));
    }
    Ok(if ok { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Args {
    /// The interface that sends, and then any further ones.
    fn interfaces(&self, config: &Config) -> Result<Vec<String>, Failure> {
        let made = |setup: Setup| setup.iface().map_err(Failure::usage);
        let first = match (&self.iface, config.setup()) {
            (Some(iface), _) => iface.clone(),
            (None, Some(setup)) => made(setup)?,
            (None, None) => config.iface.clone().ok_or_else(|| {
                Failure::usage("name the interface to check, as in `--iface wlan1mon`")
            })?,
        };
        let mut ifaces = [&[first], &self.antennas[..]].concat();
        if self.iface.is_none() && self.antennas.is_empty() {
            for antenna in &config.radio.antennas {
                ifaces.push(config.radio.setup(antenna).map_or(Ok(antenna.clone()), made)?);
            }
        }
        match ifaces.len() - 1 <= Radio::MAX_ANTENNAS {
            true => Ok(ifaces),
            false => {
                Err(Failure::usage(format_args!("--antenna takes at most {}", Radio::MAX_ANTENNAS)))
            }
        }
    }
}

fn privileges(opened: &Result<Vec<Monitor>, Error>) -> Finding {
    match opened {
        Ok(_) => PRIVILEGES.ok("may capture and inject"),
        Err(error @ (Error::Permission(_) | Error::Other { .. })) => {
            adapter::failure(PRIVILEGES, error)
        }
        Err(_) => PRIVILEGES.skipped("there is no interface to open"),
    }
}
