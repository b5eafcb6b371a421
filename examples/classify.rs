//! Classifies an observation matrix from another Rust program.
//!
//! ```sh
//! cargo run --example classify                    # a small round, built in code
//! cargo run --example classify -- round.csv SELF  # a file, as the observer SELF sees it
//! ```

use std::error::Error;
use std::io::{self, Write};

use masond::classify::{Dbm, Observations, Options, classify};

/// What each observer hears of each identity, in dBm. A radio can't hear itself, so that is 0.
/// Both ghosts are one radio, the second 5 dB louder, and they make up what they hear of each other.
const ROUND: [(&str, [i8; 7]); 6] = [
    ("attic", [-48, 0, -71, -60, -77, -66, -66]),
    ("hall", [-63, -70, 0, -52, -58, -74, -74]),
    ("porch", [-75, -61, -53, 0, -69, -47, -47]),
    ("shed", [-56, -78, -57, -68, 0, -59, -59]),
    ("ghost-1", [-67, -65, -73, -49, -60, 0, -81]),
    ("ghost-2", [-62, -60, -68, -44, -55, -38, 0]),
];

fn built_in_round() -> Result<Observations, Box<dyn Error>> {
    let observers = ["me"].into_iter().chain(ROUND.map(|(name, _)| name));
    let mut matrix = Observations::new(observers.map(str::to_owned).collect())?;
    for (name, heard) in ROUND {
        for _probe in 0..14 {
            matrix.push_probe(name, &heard.map(Dbm::from_whole))?;
        }
    }
    Ok(matrix)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (matrix, me) = match arguments.as_slice() {
        [] => (built_in_round()?, "me"),
        [file, me] => (Observations::from_csv(&std::fs::read(file)?)?, me.as_str()),
        _ => return Err("give a CSV file and an observer's name, or nothing".into()),
    };
    let verdict = classify(&matrix, me, &Options::default())?;

    let mut out = io::stdout().lock();
    if let Some(reason) = verdict.reason {
        writeln!(out, "{}: {reason}", verdict.status)?;
    }
    for identity in &verdict.identities {
        // Names come from strangers.
        let name = identity.id.escape_debug();
        match identity.reason {
            None => writeln!(out, "{name}: accepted, with {} witnesses", identity.witnesses)?,
            Some(reason) => writeln!(out, "{name}: rejected as {reason}")?,
        }
    }
    Ok(())
}
