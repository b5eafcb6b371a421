//! `masond report`: one HTML page for a round, a node, a site or a trial.

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::evaluate::{Scoring, progress};
use super::exit::{Exit, Failure};
use super::input;
use crate::trial::files::{self, Listing};
use crate::trial::{Site, report};

/// Draw a round, a node, a site or a trial as one HTML page that needs no network.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Directories that hold a truth.csv are scored as a trial. Others, and a simulated site, are drawn as
a map of who accepts whom or, for one node, as its neighbours over time.

Examples:
  masond report /var/lib/masond/verdicts --out node.html
  masond report site --out site.html
  masond report verdicts/latest.json --out round.html
  masond report round.csv --self pi-kitchen --out round.html
  masond report trial --truth trial/truth.csv --out trial.html")]
pub struct Args {
    /// For a round: a verdict file, or a matrix with --self. Otherwise: the nodes' directories.
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Where to write the page [default: standard output].
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Classify PATH, a CSV file, as this observer.
    #[arg(long = "self", value_name = "ID", allow_hyphen_values = true)]
    me: Option<String>,
    /// With --self: be cautious, because an attacker may know what that observer measured.
    #[arg(long, requires = "me", conflicts_with = "as_fresh")]
    stale: bool,
    /// For a trial: add the calibration that `masond evaluate --calibrate` makes.
    #[arg(long, conflicts_with = "me")]
    calibrate: bool,
    /// Draw who accepts whom, even if there is a truth file to score by.
    #[arg(long, conflicts_with_all = ["me", "calibrate", "as_fresh", "policy", "config"])]
    map: bool,
    /// Draw the neighbours over time of the node with this label or key.
    #[arg(long, value_name = "LABEL", allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["me", "calibrate", "as_fresh", "policy", "config", "map"])]
    node: Option<String>,
    #[command(flatten)]
    scoring: Scoring,
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let data = |path: &&PathBuf| path.extension().is_some_and(|e| e == "json" || e == "csv");
    if let Some(path) = args.out.as_ref().filter(data) {
        return Err(input::bad(path, "--out is the page to write, so give it a name in .html"));
    } else if args.out.is_none() && io::stdout().is_terminal() {
        return Err(Failure::usage("name the page to write, as in `--out report.html`"));
    }
    let page = match (&args.paths[..], &args.me) {
        ([path], Some(me)) => {
            let (matrix, verdict) = args.scoring.choice.classify(path, me, args.stale)?;
            report::round(&verdict, Some(&matrix), args.scoring.truth(&[])?.as_ref(), None)
        }
        (_, Some(_)) => return Err(Failure::usage("--self goes with one CSV file")),
        ([path], None) if !path.is_dir() && !args.map && args.node.is_none() => {
            stored_round(path, args)?
        }
        (paths, None) => folders(paths, args)?,
    };
    match &args.out {
        None => io::stdout().lock().write_all(page.as_bytes())?,
        Some(path) => fs::write(path, page)
            .map_err(|error| Failure::failed(format_args!("{}: {error}", path.display())))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn folders(paths: &[PathBuf], args: &Args) -> Result<String, Failure> {
    let listing = Listing::of(paths).map_err(Failure::usage)?;
    let asks_for_scores =
        args.scoring.names_truth() || args.scoring.reclassifies() || args.calibrate;
    let is_trial = asks_for_scores || !listing.truths.is_empty() && listing.sites.is_empty();
    if is_trial && !args.map && args.node.is_none() {
        return Ok(report::trial(&args.scoring.evaluate(paths, args.calibrate)?));
    }
    let site = Site::load(&listing, &progress()?).map_err(Failure::usage)?;
    let truth = args.scoring.truth(&listing.truths)?;
    match &args.node {
        Some(node) => report::node(&site, node, truth.as_ref()).map_err(Failure::usage),
        None => Ok(report::site(&site, truth.as_ref())),
    }
}

fn stored_round(path: &Path, args: &Args) -> Result<String, Failure> {
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv")) {
        return Err(input::bad(path, "a matrix needs --self; or name the verdict beside it"));
    } else if args.scoring.reclassifies() || args.calibrate {
        let cause =
            "a stored verdict is drawn as it is; to classify again, name its matrix and --self";
        return Err(input::bad(path, cause));
    }
    let verdict = files::verdict(path).map_err(Failure::usage)?;
    let matrix = files::matrix_beside(path, &verdict).and_then(|matrix| {
        files::matrix(&matrix).map_err(|error| input::note(format_args!("{error}; no charts"))).ok()
    });
    let (truth, folder) = (args.scoring.truth(&[])?, files::folder_of(path));
    Ok(report::round(&verdict, matrix.as_ref(), truth.as_ref(), folder.as_deref()))
}
