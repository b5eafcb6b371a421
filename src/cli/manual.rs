//! `masond completions` and `masond man`: the command line's own help, for shells and for `man`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use super::exit::{Exit, Failure};

/// Print a shell's completion script.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  masond completions bash > masond.bash")]
pub struct Completions {
    /// The shell to write it for.
    shell: Shell,
}

/// Write the manual pages into a folder.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  masond man pages && man -l pages/masond.1")]
pub struct Man {
    /// Where to write them. It is made if need be.
    folder: PathBuf,
}

/// Runs `masond completions`.
pub fn completions(args: &Completions) -> Exit {
    // The generator panics if a write fails, so it is kept away from pipes.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "masond", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

/// Runs `masond man`.
pub fn man(Man { folder }: &Man) -> Exit {
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), folder))
        .map_err(|error| Failure::failed(format_args!("{}: {error}", folder.display())))?;
    Ok(ExitCode::SUCCESS)
}
