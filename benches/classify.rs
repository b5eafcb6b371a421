//! The classifier's speed: at 400 identities, as rounds grow, and as a whole process beside the
//! NumPy baseline. It fails if a round takes too long. A word on the command line picks one part.

use std::io::{self, Write};
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;

use clap::ValueEnum;
use masond::classify::{Observations, Options, Policy, classify};
use masond::sim::{Attack, Cast, Scene};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

const GOAL_MS: f64 = 150.0;
/// The quickest of this many runs counts, for other work on the machine can only add time.
const RUNS: usize = 7;

fn round(honest: usize, sybils: usize, attack: Attack) -> Observations {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    let honest = if attack == Attack::None { honest + sybils } else { honest };
    let scene = Scene::new(&Cast { honest, attackers: 1, sybils, attack }, None, rng);
    scene.expect("the cast is valid").observe(14, rng)
}

fn quickest_ms(runs: usize, mut work: impl FnMut() -> io::Result<()>) -> io::Result<f64> {
    (0..runs).try_fold(f64::INFINITY, |best, _| {
        let start = Instant::now();
        work().map(|()| best.min(start.elapsed().as_secs_f64() * 1e3))
    })
}

/// Writes the time of each policy on each round, and of a stale vote. True if all meet the goal.
///
/// A shared machine is slow for seconds on end, so each run is a pass over the whole table.
fn table(out: &mut impl Write, title: &str, rounds: &[(String, Observations)]) -> io::Result<bool> {
    const COLUMNS: [(Policy, bool); 4] = [
        (Policy::Vote, false),
        (Policy::Vote, true),
        (Policy::Consistency, false),
        (Policy::MaxSybil, false),
    ];
    let mut rows = vec![[f64::INFINITY; COLUMNS.len()]; rounds.len()];
    for _ in 0..RUNS {
        for ((_, matrix), row) in rounds.iter().zip(&mut rows) {
            for ((policy, stale), best) in COLUMNS.into_iter().zip(row) {
                let mut options = Options::default();
                (options.policy, options.stale) = (policy, stale);
                *best = best.min(quickest_ms(1, || {
                    let verdict = classify(matrix, &matrix.observers()[0], &options);
                    std::hint::black_box(verdict).map(drop).map_err(io::Error::other)
                })?);
            }
        }
    }
    writeln!(out, "\n| {title} | vote, ms | stale vote | consistency | max-sybil |")?;
    writeln!(out, "|{}", " --- |".repeat(1 + COLUMNS.len()))?;
    for ((name, _), row) in rounds.iter().zip(&rows) {
        writeln!(out, "| {name} |{}", row.map(|ms| format!(" {ms:.1} |")).concat())?;
    }
    Ok(rows.as_flattened().iter().all(|&ms| ms <= GOAL_MS))
}

fn attacks(out: &mut impl Write) -> io::Result<bool> {
    let mut met = true;
    for (honest, sybils) in [(11, 389), (200, 200)] {
        let named = |&attack: &Attack| (format!("{attack:?}"), round(honest, sybils, attack));
        let rounds: Vec<_> = Attack::value_variants().iter().map(named).collect();
        met &= table(out, &format!("{honest} honest, {sybils} Sybils"), &rounds)?;
    }
    Ok(met)
}

fn growth(out: &mut impl Write) -> io::Result<bool> {
    let of_size = |half: usize| ((2 * half).to_string(), round(half, half, Attack::Split));
    table(out, "Identities, half of them splitting Sybils", &[20, 50, 100, 200].map(of_size))
}

fn process(out: &mut impl Write) -> io::Result<bool> {
    let baseline = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/tools/baseline");
    let (matrix, mut file) = (round(11, 389, Attack::Split), tempfile::NamedTempFile::new()?);
    matrix.write_csv(&mut file)?;
    let time = |program: &[&Path], policy: &str, runs| {
        quickest_ms(runs, || {
            let mut command = Command::new(program[0]);
            command.args(&program[1..]);
            command.arg("classify").arg(file.path()).args(["--json", "--policy", policy, "--self"]);
            let status = command.arg(&matrix.observers()[0]).stdout(Stdio::null()).status()?;
            status.success().then_some(()).ok_or_else(|| io::Error::other(status.to_string()))
        })
    };
    let megabytes = file.as_file().metadata()?.len() as f64 / 1e6;
    writeln!(out, "\n| Whole process on {megabytes:.1} MB | ms |\n| --- | --- |")?;
    let mut slowest = 0.0_f64;
    for policy in ["vote", "consistency", "max-sybil"] {
        let ms = time(&[Path::new(env!("CARGO_BIN_EXE_masond"))], policy, RUNS)?;
        writeln!(out, "| {policy} | {ms:.0} |")?;
        slowest = slowest.max(ms);
    }
    if !baseline.exists() {
        writeln!(out, "\nSkipped the comparison: there is no {}", baseline.display())?;
        return Ok(std::env::var_os("CI").is_none());
    }
    // `make bench` installs NumPy for the system's Python, which may not be the first on the path.
    let ms = time(&[Path::new("/usr/bin/python3"), &baseline], "consistency", 2)?;
    writeln!(
        out,
        "| NumPy baseline, consistency | {ms:.0}, or {:.0} times the slowest |",
        ms / slowest
    )?;
    Ok(true)
}

fn main() -> io::Result<ExitCode> {
    let (out, mut met) = (&mut io::stdout(), true);
    let part = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let wanted = |name: &str| part.as_ref().is_none_or(|part| part == name);
    met &= !wanted("attacks") || attacks(out)?;
    met &= !wanted("growth") || growth(out)?;
    met &= !wanted("process") || process(out)?;
    if !met {
        writeln!(out, "\nMissed: {GOAL_MS} ms, or a part was skipped in CI")?;
    }
    Ok(if met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
