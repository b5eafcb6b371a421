//! `masond classify`: the classifier alone, on a matrix from a file.

use std::path::PathBuf;

use super::exit::{self, Exit};
use super::{input, table};
use crate::classify::csv::names::folded;
use crate::classify::csv::quoted;
use crate::classify::{Options, Policy, classify};

/// Classify the identities in a CSV file of signal strengths.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  masond classify round.csv --self pi-kitchen
  masond classify - --self pi-kitchen --json < round.csv")]
pub struct Args {
    /// A matrix (`transmitter,a,b,…`) or the long form (`observer,transmitter,rssi`), of up to
    /// 1,024 names and 128 MiB. `-` is standard input.
    #[arg(default_value = "-", hide_default_value = true)]
    file: PathBuf,
    /// The observer that classifies: the only one whose values are trusted.
    #[arg(long = "self", value_name = "ID", allow_hyphen_values = true)]
    me: String,
    /// How true reports are separated from lies [default: vote].
    #[arg(long, value_enum)]
    policy: Option<Policy>,
    /// Be cautious, because an attacker may know what this observer measured.
    #[arg(long)]
    stale: bool,
    /// Print the verdict as JSON.
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let mut options = Options::default();
    options.policy = args.policy.unwrap_or(options.policy);
    options.stale = args.stale;
    let observations = input::observations(&args.file)?;
    let me = observer(observations.observers(), &args.me).map_err(|e| input::bad(&args.file, e))?;
    let verdict = classify(&observations, me, &options).map_err(|e| input::bad(&args.file, e))?;
    table::print(&verdict, args.json)?;
    Ok(exit::for_verdict(verdict.status))
}

/// The observer that `wanted` names, in any letter case.
fn observer<'a>(observers: &'a [String], wanted: &str) -> Result<&'a str, String> {
    let key = folded(wanted.trim());
    let alike: Vec<_> = observers.iter().filter(|name| folded(name) == key).collect();
    match (alike.iter().find(|name| **name == wanted), &alike[..]) {
        (Some(name), _) | (None, [name]) => Ok(name),
        _ => {
            let mut nearest: Vec<_> = observers.iter().collect();
            nearest.sort_by_cached_key(|name| strsim::levenshtein(&folded(name), &key));
            let listed: Vec<_> = nearest.iter().take(3).map(|name| quoted(name)).collect();
            Err(format!(
                "--self {} is not one of the file's {} observers; the nearest are {}",
                quoted(wanted),
                observers.len(),
                listed.join(", "),
            ))
        }
    }
}
