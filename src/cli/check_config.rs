//! `masond check-config`: the settings that the daemon would run with.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::exit::{Exit, Failure};
use super::run::Flags;
use crate::daemon::hook;

/// Check a config file, and print the settings in force as TOML.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  masond check-config
  masond check-config configs/paper.toml --role listener")]
pub struct Args {
    /// The config to check, as with --config.
    #[arg(conflicts_with = "config")]
    file: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let mut config = args.flags.resolve(args.file.as_deref())?;
    hook::check(&config).map_err(Failure::usage)?;
    (config.state_dir, config.out) = (Some(config.state_dir()), Some(config.out()));
    let text = toml::to_string(&config).map_err(Failure::usage)?;
    io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
