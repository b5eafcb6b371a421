//! `masond neighbours`: the standing list, for people and for scripts.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};
use std::time::{Duration, SystemTime};

use super::exit::{self, Exit, Failure};
use super::target::Target;
use super::{printer, table};
use crate::classify::{Decision, Identity, Reason, Verdict};
use crate::judge::{Standing, times};
use crate::text::printable;
use crate::text::shown::{in_order, name_of, short_id};

/// Show the standing list: the neighbours that this node accepts now.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
The exit status is 0 while a list stands, and otherwise 3.

Example:
  masond neighbours
  masond neighbours --addresses")]
#[command(alias = "neighbors")]
pub struct Args {
    #[command(flatten)]
    daemon: Target,
    /// Print the list as JSON, as it is in `neighbours.json`.
    #[arg(long, group = "form")]
    json: bool,
    /// Print only the accepted neighbours' addresses, one a line.
    #[arg(long, group = "form")]
    addresses: bool,
    /// Print only their keys, one a line.
    #[arg(long, group = "form")]
    ids: bool,
    /// Print their keys as a `trust` setting. Pin only the devices that you know to be yours.
    #[arg(long, group = "form")]
    pins: bool,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let Some(standing) = args.daemon.standing()? else {
        let dir = args.daemon.state_dir()?;
        return Err(Failure::failed(format_args!(
            "{} holds no standing list; start masond, or name its directory with --state-dir",
            dir.display()
        )));
    };
    exit::read_or_not(print(args, &standing))?;
    Ok(exit::for_verdict(standing.list().status))
}

pub fn accepted(list: &Verdict) -> impl Iterator<Item = &Identity> {
    in_order(&list.identities).into_iter().filter(|i| i.verdict == Decision::Accepted)
}

fn print(args: &Args, standing: &Standing) -> io::Result<()> {
    let list = standing.list();
    if args.json {
        return printer::print(list, true, printer::Run::Single);
    }
    let mut out = BufWriter::new(io::stdout().lock());
    if args.addresses {
        let addresses: BTreeSet<_> = accepted(list).filter_map(|i| i.address.as_ref()).collect();
        addresses.iter().try_for_each(|address| writeln!(out, "{}", printable(address)))?;
    } else if args.ids {
        accepted(list).try_for_each(|i| writeln!(out, "{}", printable(&i.id)))?;
    } else if args.pins {
        writeln!(out, "trust = [\n  \"{}\", # this node", printable(&list.me))?;
        for identity in accepted(list) {
            writeln!(out, "  \"{}\", # {}", printable(&identity.id), printable(name_of(identity)))?;
        }
        writeln!(out, "]")?;
    } else {
        write(&mut out, standing, SystemTime::now())?;
    }
    out.flush()
}

/// Writes a row for each identity on the list, and then the list's age.
pub fn write(out: &mut impl Write, standing: &Standing, now: SystemTime) -> io::Result<()> {
    let list = standing.list();
    let ago =
        |time| Some(span(now.duration_since(times::parse(time)?).unwrap_or_default()) + " ago");
    let row = |identity: &Identity| {
        let known = standing.neighbours().get(&identity.id);
        let recent = known.map(|neighbour| &neighbour.recent[..]).unwrap_or_default();
        let times_accepted = recent.iter().filter(|&&accepted| accepted).count();
        let cells = [
            Some(identity.label.clone()),
            Some(short_id(&identity.id).to_owned()),
            identity.address.clone(),
            Some(identity.verdict.to_string()),
            identity.reason.map(|reason| reason.to_string()),
            identity.rssi_dbm.map(|dbm| format!("{dbm:.0} dBm")),
            known.and_then(|neighbour| ago(&neighbour.last_heard)),
            (!recent.is_empty()).then(|| format!("{times_accepted} of {}", recent.len())),
        ];
        cells.map(Option::unwrap_or_default).to_vec()
    };
    if let Some(reason) = list.reason {
        return writeln!(out, "No one is accepted: {}.", why_none(reason));
    }
    let rows: Vec<_> = in_order(&list.identities).into_iter().map(row).collect();
    let titles =
        ["LABEL", "ID", "ADDRESS", "VERDICT", "REASON", "SIGNAL", "LAST HEARD", "ACCEPTED IN"];
    table::write_rows(out, &titles, &rows)?;
    writeln!(
        out,
        "\n{} of {} accepted, from a round {}. The list expires in {}.",
        list.accepted.len(),
        list.identities.len(),
        ago(&list.time).unwrap_or_default(),
        span(times::left(list, now).unwrap_or_default()),
    )?;
    table::write_basis(out, list)
}

pub fn why_none(reason: Reason) -> &'static str {
    match reason {
        Reason::Expired => "the standing list expired before another round could renew it",
        Reason::Moved => "this node has moved, and has had no classified round since",
        Reason::FirstContact => "the standing list rested on less than `demand` now asks for",
        _ => "no round has been classified yet, and `masond status` shows the last",
    }
}

/// In its one largest fitting unit.
fn span(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    }
}
