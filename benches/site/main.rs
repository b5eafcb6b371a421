//! Whole sites, against their targets. docs/site.md has the figures.
//!
//! ```sh
//! cargo bench --bench site                 # every row, most on three seeds
//! cargo bench --bench site -- floor room   # the rows whose names have these words
//! ```
//!
//! Rows on recorded traces read them from the folder that `TRACES` names. CI runs a short form,
//! `scripts/check-sites`.

#[path = "../../tests/support/mod.rs"]
mod support;

mod rows;

use std::env;
use std::process::ExitCode;

fn main() -> ExitCode {
    let words: Vec<String> = env::args().skip(1).filter(|w| !w.starts_with('-')).collect();
    let wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    if rows::run(&wanted) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
