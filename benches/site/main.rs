//! Whole sites, against their targets. docs/site.md has the figures.
//!
//! ```sh
//! cargo bench --bench site                 # every row, on three seeds
//! cargo bench --bench site -- quick        # the short form that CI runs
//! cargo bench --bench site -- floor room   # the rows whose names have these words
//! ```
//!
//! Rows on recorded traces read them from the folder that `TRACES` names.

#[path = "../../tests/support/mod.rs"]
mod support;

mod rows;

use std::env;
use std::process::ExitCode;

fn main() -> ExitCode {
    let mut words: Vec<String> = env::args().skip(1).filter(|w| !w.starts_with('-')).collect();
    let quick = words.extract_if(.., |word| word == "quick").count() > 0;
    let wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    if rows::run(quick, &wanted) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
