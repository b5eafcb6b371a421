//! `masond accepts`: one question to the standing list, answered by the exit status.

use std::process::ExitCode;

use super::exit::{self, Exit, Failure};
use super::neighbours::accepted;
use super::target::Target;
use crate::classify::Identity;
use crate::protocol::{Address, Id};

/// Exit with 0 if the standing list accepts an identity or address, and otherwise with 3.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  masond accepts 192.0.2.7 && echo 'a radio of its own'")]
pub struct Args {
    /// A whole public key in hex, or an IP or MAC address that a neighbour signed for.
    #[arg(value_name = "ID|ADDRESS")]
    who: String,
    #[command(flatten)]
    daemon: Target,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let who = args.who.trim();
    let (id, address) = (who.parse::<Id>().ok(), who.parse::<Address>().ok());
    // Anyone can take a label, or find a key that starts like another.
    if id.is_none() && address.is_none() {
        return Err(Failure::refused(format_args!(
            "`{who}` is neither a whole key of 64 hex digits nor an IP or MAC address; \
             `masond neighbours --ids` prints the keys"
        )));
    }
    let matches = |identity: &Identity| match id {
        Some(id) => identity.id == id.to_string(),
        None => identity.address == address.map(|address| address.to_string()),
    };
    let standing = args.daemon.standing()?;
    let accepts = standing.is_some_and(|standing| accepted(standing.list()).any(matches));
    Ok(ExitCode::from(if accepts { 0 } else { exit::REFUSED }))
}
