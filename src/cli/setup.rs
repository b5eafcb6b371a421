//! `masond setup`: makes a monitor interface, or undoes that.

use std::io::{self, Write};
use std::process::ExitCode;

use super::exit::{Exit, Failure};
use super::input::note;
use crate::radio::{Channel, Host, Link, Setup, SetupError, shell_word};
use crate::text::printable;

/// Make a monitor interface on a Wi-Fi adapter, and print its name.
///
/// The adapter's own interface goes down until `--undo`, so it can't be on a network meanwhile.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  sudo masond setup wlan1 --channel 6
  sudo masond setup wlan1 --undo")]
pub struct Args {
    /// The adapter's interface, as `iw dev` lists it.
    adapter: String,
    /// The channel that all nodes share: a number, or a frequency in MHz.
    #[arg(long, default_value_t, conflicts_with = "undo")]
    channel: Channel,
    /// The monitor interface's name [default: the adapter's, with `mon` after it].
    #[arg(long, conflicts_with = "in_place")]
    name: Option<String>,
    /// Switch the adapter's own interface to monitor mode, and add none.
    #[arg(long)]
    in_place: bool,
    /// Take the adapter even if it carries the default route.
    #[arg(long)]
    force: bool,
    /// Remove the monitor interface, and bring the adapter back up in managed mode.
    #[arg(long)]
    undo: bool,
}

/// Runs the command.
pub fn run(args: Args) -> Exit {
    let Args { adapter, channel, name, in_place, force, undo } = args;
    let setup = Setup { adapter, name, channel, in_place, force };
    if undo {
        match setup.undo().map_err(failure)? {
            Some(adapter) => note(format_args!("`{adapter}` is back in use")),
            None => note(format_args!(
                "nothing to undo: `{}` has no monitor interface `{}`",
                setup.adapter,
                setup.monitor_name()
            )),
        }
        return Ok(ExitCode::SUCCESS);
    }

    let ready = setup.apply().map_err(failure)?;
    writeln!(io::stdout(), "{}", printable(&ready.iface))?;
    if !ready.may_send {
        note(format_args!(
            "sending is forbidden on channel {channel}, so only `--role listener` will work there"
        ));
    }
    let link = Link::named(&setup.adapter).ok();
    if let Some(manager) = link.and_then(|link| Host::default().manager(&setup.adapter, link.index))
    {
        let fix = manager.release(&setup.adapter);
        note(format_args!("{manager} holds `{}` and will take it back; {fix}", setup.adapter));
    }
    note(format_args!(
        "`{}` is up on channel {channel}; test it with `sudo masond doctor --iface {}`",
        ready.iface,
        shell_word(&ready.iface)
    ));
    Ok(ExitCode::SUCCESS)
}

fn failure(error: SetupError) -> Failure {
    if error.is_bad_input() { Failure::usage(error) } else { Failure::failed(error) }
}
