//! Finds and reads the files that nodes leave in their `--out` directories.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::Error;
use crate::classify::{Observations, Verdict};
use crate::csv::decode::decode;
use crate::csv::{CsvError, MAX_BYTES};

/// Copies of a verdict, the daemon's own state, and the summary of a simulated site.
const NOT_ROUNDS: [&str; 4] = ["latest.json", "neighbours.json", "standing.json", "site.json"];

/// The files below some directories, in sorted order and each only once.
#[derive(Debug, Default)]
pub struct Listing {
    /// JSON files, apart from those that are no round of their own.
    pub verdicts: Vec<PathBuf>,
    /// Files called `truth.csv`.
    pub truths: Vec<PathBuf>,
    /// Files called `latest.json`, which are copies unless they were collected alone.
    pub latest: Vec<PathBuf>,
    /// Standing lists.
    pub lists: Vec<PathBuf>,
    /// Summaries of simulated sites.
    pub sites: Vec<PathBuf>,
}

impl Listing {
    /// Looks through `paths` and their subdirectories. A file that is named is taken as a verdict.
    pub fn of(paths: &[PathBuf]) -> Result<Self, Error> {
        let mut listing = Self::default();
        let mut seen = BTreeSet::new();
        let mut pending: Vec<_> = paths.iter().map(|path| (path.clone(), true)).collect();
        while let Some((path, named)) = pending.pop() {
            let fault = |error: io::Error| Error::file(&path, error);
            if !seen.insert(path.canonicalize().map_err(fault)?) {
                continue;
            }
            if path.is_dir() {
                for entry in fs::read_dir(&path).map_err(fault)? {
                    let entry = entry.map_err(fault)?;
                    let name = entry.file_name().to_string_lossy().to_lowercase();
                    let wanted = name == "truth.csv" || name.ends_with(".json");
                    match name.as_str() {
                        _ if !entry.path().is_file() => {}
                        "latest.json" => listing.latest.push(entry.path()),
                        "neighbours.json" => listing.lists.push(entry.path()),
                        "site.json" => listing.sites.push(entry.path()),
                        _ => {}
                    }
                    let hidden = name.starts_with('.') || NOT_ROUNDS.contains(&name.as_str());
                    if !hidden && (entry.path().is_dir() || wanted && entry.path().is_file()) {
                        pending.push((entry.path(), false));
                    }
                }
            } else if !named && path.extension().is_some_and(|e| e.eq_ignore_ascii_case("csv")) {
                listing.truths.push(path);
            } else {
                listing.verdicts.push(path);
            }
        }
        let Self { verdicts, truths, latest, lists, sites } = &mut listing;
        [verdicts, truths, latest, lists, sites].into_iter().for_each(|paths| paths.sort());
        Ok(listing)
    }
}

/// Reads a file, unless it is too large for a table. An endless one is cut off just past the limit.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    if length > MAX_BYTES as u64 {
        return Err(io::Error::other(CsvError::too_large()));
    }
    let mut bytes = Vec::with_capacity(length as usize + 1);
    file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Reads a stored verdict.
pub fn verdict(path: &Path) -> Result<Verdict, Error> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        schema: u32,
    }
    let bytes = read(path).map_err(|error| Error::file(path, error))?;
    let text = decode(&bytes).map_err(|error| Error::file(path, error))?.text;
    let not_a_verdict = |error| Error::file(path, format_args!("not a verdict: {error}"));
    match serde_json::from_str(&text).map_err(not_a_verdict)? {
        Versioned { schema: Verdict::SCHEMA } => serde_json::from_str(&text).map_err(not_a_verdict),
        Versioned { schema } => {
            let known = Verdict::SCHEMA;
            Err(Error::file(path, format_args!("has schema {schema}; this masond reads {known}")))
        }
    }
}

/// Reads a stored matrix.
pub fn matrix(path: &Path) -> Result<Observations, Error> {
    let bytes = read(path).map_err(|error| Error::file(path, error))?;
    Observations::from_csv(&bytes).map_err(|error| Error::file(path, error))
}

/// The matrix that goes with the verdict in `path`: the file of the same stem or, as for
/// `latest.json`, that of the same verdict under its own name.
pub fn matrix_beside(path: &Path, verdict: &Verdict) -> Option<PathBuf> {
    let beside = |path: &Path| Some(path.with_extension("csv")).filter(|matrix| matrix.is_file());
    if !NOT_ROUNDS.contains(&path.file_name()?.to_str().unwrap_or_default()) {
        return beside(path);
    }
    let round = verdict.round.as_deref()?;
    let entries = fs::read_dir(Path::new(".").join(path).parent()?).ok()?;
    let of_this_round = |other: &PathBuf| {
        let stem = other.file_stem().unwrap_or_default().to_string_lossy();
        stem.rsplit_once('-').is_some_and(|(_, prefix)| round.starts_with(prefix))
            && self::verdict(other).is_ok_and(|stored| stored == *verdict)
    };
    let verdicts = entries.flatten().map(|entry| entry.path());
    let mut verdicts = verdicts.filter(|other| other.extension().is_some_and(|e| e == "json"));
    beside(&verdicts.find(of_this_round)?)
}

/// The nearest folder above a file whose name may be a node's, and not one that all nodes use.
pub fn folder_of(path: &Path) -> Option<String> {
    let path = path.canonicalize().ok()?;
    let mut names = path.ancestors().skip(1).filter_map(|folder| folder.file_name()?.to_str());
    let name = names.find(|name| !["verdicts", "state"].contains(name))?;
    (name != "masond").then(|| name.to_owned())
}
