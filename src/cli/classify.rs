//! `masond classify`: the classifier alone, on a matrix from a file.

use std::path::{Path, PathBuf};

use super::exit::{self, Exit, Failure};
use super::{input, table};
use crate::classify::{Observations, Options, Policy, Verdict, classify};
use crate::csv::names::folded;
use crate::csv::quoted;
use crate::daemon::config::Config;
use crate::text::shown::short_id;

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
    #[command(flatten)]
    choice: Choice,
    /// Be cautious, because an attacker may know what this observer measured.
    #[arg(long)]
    stale: bool,
    /// Print the verdict as JSON.
    #[arg(long)]
    json: bool,
}

/// The flags that choose a policy and thresholds.
#[derive(Debug, clap::Args)]
pub(super) struct Choice {
    /// How true reports are separated from lies [default: vote, or what stored verdicts used].
    #[arg(long, value_enum)]
    policy: Option<Policy>,
    /// Take the policy and the thresholds from this config file.
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let (_, verdict) = args.choice.classify(&args.file, &args.me, args.stale)?;
    exit::read_or_not(table::print(&verdict, args.json))?;
    Ok(exit::for_verdict(verdict.status))
}

impl Choice {
    pub(super) fn is_made(&self) -> bool {
        self.policy.is_some() || self.config.is_some()
    }

    /// `options`, overridden by the config file, and that by the flag.
    pub(super) fn over(&self, mut options: Options) -> Result<Options, Failure> {
        if let Some(path) = &self.config {
            let Options { policy, thresholds, .. } = options;
            let config = Config { policy, thresholds, ..Config::default() };
            let config = config.overridden_by(path).map_err(Failure::usage)?;
            (options.policy, options.thresholds) = (config.policy, config.thresholds);
        }
        options.policy = self.policy.unwrap_or(options.policy);
        Ok(options)
    }

    /// Reads the matrix in `path`, and classifies it as the observer `me`.
    pub(super) fn classify(
        &self,
        path: &Path,
        me: &str,
        stale: bool,
    ) -> Result<(Observations, Verdict), Failure> {
        let options = self.over(Options { stale, ..Options::default() })?;
        let matrix = input::observations(path)?;
        let me = observer(matrix.observers(), me).map_err(|cause| input::bad(path, cause))?;
        let verdict = classify(&matrix, me, &options).map_err(|error| input::bad(path, error))?;
        Ok((matrix, verdict))
    }
}

/// The observer that `wanted` names, in any letter case or by a key as tables shorten it.
fn observer<'a>(observers: &'a [String], wanted: &str) -> Result<&'a str, String> {
    let key = folded(wanted.trim());
    let alike: Vec<_> =
        observers.iter().filter(|name| folded(name) == key || short_id(name) == key).collect();
    match (alike.iter().find(|name| **name == wanted), &alike[..]) {
        (Some(name), _) | (None, [name]) => Ok(name),
        _ => {
            let mut nearest: Vec<_> = observers.iter().collect();
            nearest.sort_by_cached_key(|name| strsim::levenshtein(&folded(name), &key));
            let listed: Vec<_> =
                nearest.iter().take(3).map(|name| quoted(short_id(name))).collect();
            Err(format!(
                "--self {} is not one of the file's {} observers; the nearest are {}",
                quoted(wanted),
                observers.len(),
                listed.join(", "),
            ))
        }
    }
}
