//! The command line. Each subcommand has one file, which parses, calls and prints.

mod classify;
mod doctor;
pub mod exit;
pub mod input;
mod inspect;
mod manual;
mod setup;
pub mod table;

use std::process::ExitCode;

use clap::Parser;

/// Tells which Wi-Fi neighbours are distinct radios and which are Sybils, trusting no one.
#[derive(Debug, Parser)]
#[command(name = "masond", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    Classify(classify::Args),
    Inspect(inspect::Args),
    Setup(setup::Args),
    Doctor(doctor::Args),
    Completions(manual::Completions),
    Man(manual::Man),
}

/// Runs the command named by the process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    exit::report(match cli.command {
        Some(Command::Classify(args)) => classify::run(&args),
        Some(Command::Inspect(args)) => inspect::run(&args),
        Some(Command::Setup(args)) => setup::run(args),
        Some(Command::Doctor(args)) => doctor::run(&args),
        Some(Command::Completions(args)) => manual::completions(&args),
        Some(Command::Man(args)) => manual::man(&args),
        None => Err(exit::Failure::usage("no command given; try `masond --help`")),
    })
}
