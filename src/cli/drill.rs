//! `masond --iface IF --claim N`: the daemon as the attacker in a field trial.

use std::path::Path;

use clap::ValueEnum;
use tracing::warn;

use super::exit::Failure;
use crate::daemon::atomic::{self, Readers};
use crate::protocol::{Id, Role};
use crate::sim::Attack;
use crate::text::printable;
use crate::trial::{Nature, Truth};

const TRUTH_FILE: &str = "truth.csv";

#[derive(Debug, clap::Args)]
#[group(id = "drill")]
#[command(next_help_heading = "Drill, for a trial among your own machines")]
pub struct Args {
    /// Play the attacker with this many identities, and list them in `truth.csv` beside the
    /// verdicts. With 1, only lie.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=400))]
    claim: Option<u16>,
    /// What those identities report: any attack in `masond simulate --help` [default: split].
    /// Place and power are up to whoever carries the machine.
    #[arg(long, value_name = "NAME", value_enum, requires = "claim", hide_possible_values = true)]
    attack: Option<Attack>,
}

impl Args {
    /// How many identities to claim and how they report, if this is a drill.
    pub fn claim(&self, role: Role) -> Result<Option<(u16, Attack)>, Failure> {
        if self.claim.is_some() && role == Role::Listener {
            return Err(Failure::usage(
                "a listener never transmits, so it can't --claim identities",
            ));
        }
        Ok(self.claim.map(|count| (count, self.attack.unwrap_or(Attack::Split))))
    }
}

/// Says in the log that this node attacks, and writes down which identities are its own.
pub fn announce(claimed: &[Id], attack: Attack, out: &Path) -> Result<(), Failure> {
    let nature = if claimed.len() == 1 { Nature::Liar } else { Nature::Sybil };
    write_truth(out, claimed.iter().map(|id| (id.to_string(), nature)))?;
    warn!(
        "DRILL: this node plays the attacker, with {} identities and the attack `{}`; they are listed in {}",
        claimed.len(),
        attack.to_possible_value().unwrap_or_default().get_name(),
        printable(&out.join(TRUTH_FILE).to_string_lossy()),
    );
    Ok(())
}

/// Adds rows to the truth file in `dir`. Those of an earlier run stay, as its verdicts do.
pub fn write_truth(
    dir: &Path,
    rows: impl IntoIterator<Item = (String, Nature)>,
) -> Result<(), Failure> {
    let (path, mut truth) = (dir.join(TRUTH_FILE), Truth::default());
    if path.exists() {
        super::input::table(&path, |text| truth.add_csv(text))?;
    }
    rows.into_iter().for_each(|(name, nature)| truth.insert(&name, nature));
    atomic::replace(&path, Readers::Anyone, |out| truth.write_csv(out)).map_err(Failure::failed)
}
