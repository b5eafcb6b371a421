//! Searches for an attack on `vote`. It starts from random stories, and keeps each change to the
//! attackers' reports, powers, keys and audience that takes them nearer to a spare identity in a
//! verdict that promised none. It fails if a story does that in more than a few of its retellings.
//!
//! A number on the command line is the seconds to search for, and a second one is the seed.

#[path = "../tests/classify/adversary/mod.rs"]
mod adversary;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use adversary::{Outcome, Plan, Story};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const SECONDS: u64 = 60;
/// Changes that are tried on one story.
const STEPS: usize = 40;
/// A story is scored on a few tellings. One that gets in is then told many times with other noise,
/// since the climb selects for luck too.
const TELLINGS: u64 = 2;
const RETELLINGS: u64 = 100;
/// The share of retellings in which the best story may get in, if the guarantee covers it.
const GOAL: f64 = 0.05;

fn breaks_promise(outcome: &Outcome) -> bool {
    outcome.promised && outcome.spare > 0
}

/// The guarantee asks for three honest neighbours to each attacking radio. Stories go one short.
fn is_covered(story: &Story) -> bool {
    story.settled || story.honest > 3 * story.attackers
}

/// Spare identities count most. Seats on the jury and honest nodes put out of the way lead to them.
fn score(story: &Story, seed: u64) -> f64 {
    let round = |outcome: &Outcome| {
        let jury = outcome.verdict.receivers.len().max(1) as f64;
        let lost =
            1.0 - outcome.verdict.accepted.len().min(story.honest) as f64 / story.honest as f64;
        let is_alive = !outcome.verdict.accepted.is_empty();
        10.0 * f64::from(breaks_promise(outcome))
            + f64::from(outcome.spare > 0)
            + f64::from(is_alive) * (outcome.seats as f64 / jury + 0.2 * lost)
    };
    (0..TELLINGS).map(|k| story.tell(seed + k).iter().map(round).fold(0.0, f64::max)).sum()
}

fn changed(story: &Story, rng: &mut impl Rng) -> Story {
    let (mut story, other) = (story.clone(), Plan::random(rng));
    let round = rng.random_range(0..story.rounds.len());
    let plan = &mut story.rounds[round];
    match rng.random_range(0..14) {
        0 => plan.sybils = other.sybils,
        1 => plan.hosts = other.hosts,
        2 => plan.keys = other.keys,
        3 => plan.quieter_db = other.quieter_db,
        4 => plan.spread_db = other.spread_db,
        5 => plan.jammed = other.jammed,
        6 => plan.left_out = other.left_out,
        7 => plan.victims = other.victims,
        lie @ 8..=11 => plan.lies[lie - 8] = other.lies[lie - 8],
        _ if story.rounds.len() < 6 && rng.random() => {
            story.rounds.insert(round, story.rounds[round].clone());
        }
        _ => story.rounds[round] = other,
    }
    story
}

fn climb(rng: &mut impl Rng) -> (Story, f64) {
    let (mut story, seed) = (Story::random(rng), rng.random::<u32>().into());
    let mut best = score(&story, seed);
    for _ in 0..STEPS {
        let candidate = changed(&story, rng);
        let score = score(&candidate, seed);
        if score >= best {
            (story, best) = (candidate, score);
        }
    }
    (story, best)
}

fn main() -> io::Result<ExitCode> {
    let mut numbers = std::env::args().filter_map(|argument| argument.parse::<u64>().ok());
    let time = Duration::from_secs(numbers.next().unwrap_or(SECONDS));
    let rng = &mut ChaCha8Rng::seed_from_u64(numbers.next().unwrap_or(1));
    let (out, start) = (&mut io::stdout(), Instant::now());
    let (mut climbs, mut lucky, mut beyond, mut best) = (0, 0, 0, [0.0_f64; 2]);
    while start.elapsed() < time {
        let (story, score) = climb(rng);
        climbs += 1;
        if score >= 10.0 {
            let broken =
                (0..RETELLINGS).filter(|&seed| story.tell(seed).iter().any(breaks_promise));
            let share = broken.count() as f64 / RETELLINGS as f64;
            let best = &mut best[usize::from(!is_covered(&story))];
            if share > best.min(GOAL) {
                writeln!(
                    out,
                    "{:.0}% of retellings: {}",
                    100.0 * share,
                    serde_json::to_string(&story)?
                )?;
            }
            (lucky, *best) = (lucky + 1, best.max(share));
        } else {
            beyond += usize::from(story.tell(0).iter().any(|outcome| outcome.spare > 0));
        }
    }
    writeln!(
        out,
        "{climbs} climbs of {STEPS} steps. {lucky} broke a verdict's promise once, and the best does \
         so in {:.0}% of its retellings, or {:.0}% with an honest neighbour too few. {beyond} got in \
         only with more radios than the verdict withstood.",
        100.0 * best[0],
        100.0 * best[1]
    )?;
    Ok(if best[0] <= GOAL { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
