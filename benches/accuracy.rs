//! The vote's accuracy under each simulated attack, and where it breaks as attackers grow. The
//! figures don't depend on this machine. A trace file on the command line replaces the channel model.

use std::collections::BTreeSet;
use std::error::Error;
use std::io::{self, Write};

use clap::ValueEnum;
use masond::classify::{Observations, Options, classify};
use masond::sim::{Attack, Cast, Scene, Truth};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

const ROUNDS: u64 = 200;
/// Honest radios, attacking radios and Sybils: up to two to one, then ever more attackers.
const CASTS: [(usize, usize, usize); 9] = [
    (11, 1, 20),
    (16, 5, 40),
    (10, 5, 20),
    (10, 5, 4),
    (4, 1, 4),
    (10, 6, 20),
    (10, 8, 20),
    (10, 10, 20),
    (10, 12, 24),
];

/// The percentages of Sybils rejected, of honest neighbours accepted, and of rounds in which a radio
/// had two identities accepted.
fn score(cast: &Cast, trace: Option<&Observations>) -> Result<[f64; 3], Box<dyn Error>> {
    let (mut right, mut with_spare) = ([0, 0], 0);
    for seed in 0..ROUNDS {
        let rng = &mut ChaCha8Rng::seed_from_u64(1_000 + seed);
        let scene = Scene::new(cast, trace, rng)?;
        let [me, others @ ..] = scene.identities() else { unreachable!("there is an initiator") };
        let verdict = classify(&scene.observe(14, rng), &me.label, &Options::default())?;
        for actor in others {
            let accepted = verdict.accepted.contains(&actor.label);
            right[0] += usize::from(actor.truth == Truth::Sybil && !accepted);
            right[1] += usize::from(actor.truth == Truth::Honest && accepted);
        }
        let accepted = others.iter().filter(|actor| verdict.accepted.contains(&actor.label));
        let radios: BTreeSet<usize> = accepted.map(|actor| actor.radio).collect();
        with_spare += usize::from(radios.len() < verdict.accepted.len());
    }
    let percent = |right: usize, each: usize| 100.0 * right as f64 / (each as f64 * ROUNDS as f64);
    Ok([percent(right[0], cast.sybils), percent(right[1], cast.honest - 1), percent(with_spare, 1)])
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let bytes = path.map(std::fs::read).transpose()?;
    let trace = bytes.as_deref().map(Observations::from_csv).transpose()?;
    let mut out = io::stdout();
    writeln!(out, "Columns: honest radios:attacking radios, Sybils")?;
    writeln!(
        out,
        "Cells: % of Sybils rejected / honest accepted / rounds with a spare identity\n"
    )?;
    let titles =
        CASTS.map(|(honest, attackers, sybils)| format!(" {honest}:{attackers}, {sybils} |"));
    writeln!(out, "| Attack |{}\n|{}", titles.concat(), " --- |".repeat(CASTS.len() + 1))?;
    for &attack in Attack::value_variants().iter().filter(|&&attack| attack != Attack::None) {
        write!(out, "| `{}` |", attack.to_possible_value().unwrap_or_default().get_name())?;
        for (honest, attackers, sybils) in CASTS {
            let cast = Cast { honest, attackers, sybils, attack };
            let [rejected, accepted, spare] = score(&cast, trace.as_ref())?;
            write!(out, " {rejected:.1} / {accepted:.0} / {spare:.1} |")?;
        }
        writeln!(out)?;
    }
    Ok(())
}
