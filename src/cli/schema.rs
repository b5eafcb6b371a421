//! `masond schema`: the verdict's JSON Schema, generated from its types.

use std::io::{self, Write};
use std::process::ExitCode;

use schemars::generate::SchemaSettings;

use super::exit::Exit;
use crate::classify::Verdict;

/// Print the JSON Schema of a verdict.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  masond schema > verdict.schema.json")]
pub struct Args {}

/// Runs the command.
pub fn run(_: &Args) -> Exit {
    // As written, and not as read: every field that is always there is then required.
    let generator = SchemaSettings::draft2020_12().for_serialize().into_generator();
    writeln!(io::stdout(), "{:#}", generator.into_root_schema_for::<Verdict>().as_value())?;
    Ok(ExitCode::SUCCESS)
}
