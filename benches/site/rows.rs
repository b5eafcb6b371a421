//! Simulated sites, each with the figures that it must reach.

use std::time::Duration;

use masond::sim::site::{Site, SitePlan, Summary, Terrain};
use masond::sim::{Attack, Rate};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// Each trace, and the coverage that it must reach with no attacker at 6 Mb/s.
const TRACES: [(&str, f64); 4] =
    [("orbit", 0.95), ("sparse", 0.90), ("floor", 0.90), ("thin", 0.70)];
const SEEDS: u64 = 3;
const SLOW_RATE_COSTS: f64 = 0.05;
const COVERAGE_UNDER_ATTACK: f64 = 0.90;
const MAX_AIRTIME: f64 = 0.03;
const MAX_SPARE: f64 = 0.005;
/// How much more a node may send on a large floor than on a small one. A small floor has more of
/// its nodes at the ends, where they have fewer neighbours.
const MAX_GROWTH: f64 = 1.25;
/// Rounds an interval that count as about one.
const MAX_ROUNDS_IN_ROOM: f64 = 1.5;

/// Means over the seeds.
#[derive(Clone, Copy, Default)]
struct Figures {
    coverage: f64,
    spare: f64,
    airtime: f64,
    /// The share of the time that a node sends.
    sending: f64,
    /// Rounds an interval on the whole site.
    rounds: f64,
}

struct Bench<'a> {
    minutes: u64,
    seeds: u64,
    wanted: &'a dyn Fn(&str) -> bool,
    met: bool,
}

impl Bench<'_> {
    /// Runs a row and prints it, with each of its `goals` that it missed.
    fn row(
        &mut self,
        name: &str,
        plan: &SitePlan,
        terrain: impl Fn(&mut ChaCha8Rng) -> Option<Terrain>,
        goals: impl Fn(Figures) -> Vec<(&'static str, bool)>,
    ) -> Option<Figures> {
        (self.wanted)(name).then_some(())?;
        let mut runs = Vec::new();
        for seed in 1..=self.seeds {
            let terrain = terrain(&mut ChaCha8Rng::seed_from_u64(!seed))?;
            let mut site = Site::new(SitePlan { seed, ..plan.clone() }, terrain).expect("a site");
            (0..self.minutes).for_each(|_| site.run_minute(|_, _| {}));
            runs.push(site.summary());
        }
        let mean =
            |of: &dyn Fn(&Summary) -> f64| runs.iter().map(of).sum::<f64>() / runs.len() as f64;
        let intervals = (self.minutes * 60).div_ceil(plan.settings.interval_s.into()) as f64;
        let figures = Figures {
            coverage: mean(&|run| run.coverage.expect("samples")),
            spare: mean(&|run| run.spare.expect("samples")),
            airtime: mean(&|run| run.airtime),
            sending: mean(&|run| {
                run.nodes.iter().map(|node| node.sending).sum::<f64>() / run.nodes.len() as f64
            }),
            rounds: mean(&|run| f64::from(run.rounds) / intervals),
        };
        let missed: Vec<_> =
            goals(figures).iter().filter(|goal| !goal.1).map(|goal| goal.0).collect();
        self.met &= missed.is_empty();
        let Figures { coverage, spare, airtime, sending, rounds } = figures;
        let [coverage, spare, airtime, sending] =
            [coverage, spare, airtime, sending].map(|x| 100.0 * x);
        let outcome =
            if missed.is_empty() { "met".into() } else { format!("MISSED {}", missed.join(", ")) };
        println!(
            "{name:<38}{coverage:>8.1}%{spare:>7.2}%{airtime:>8.2}%{sending:>8.3}%{rounds:>8.1}  {outcome}"
        );
        Some(figures)
    }

    fn quiet_traces(&mut self, rate: Rate) {
        let mut plan = SitePlan::default();
        plan.conditions.rate = rate;
        let (mbps, less) = if rate == Rate::OneMegabit { (1, SLOW_RATE_COSTS) } else { (6, 0.0) };
        for (name, goal) in TRACES {
            let terrain = |_: &mut _| crate::support::terrain(&format!("{name}.csv"));
            self.row(&format!("{name} at {mbps} Mb/s"), &plan, terrain, |got| {
                let airtime = mbps == 1 || got.airtime <= MAX_AIRTIME;
                vec![("coverage", got.coverage >= goal - less), ("airtime", airtime)]
            });
        }
    }

    fn attacked(&mut self, attack: Attack, from_minute: u64, attackers_lead: bool) {
        let attack_from = Duration::from_secs(60 * from_minute);
        let plan = SitePlan {
            attackers: 1,
            sybils: 20,
            attack,
            attack_from,
            attackers_lead,
            ..SitePlan::default()
        };
        let leading = if attackers_lead { ", leading" } else { "" };
        let name = format!("{attack:?} from minute {from_minute}{leading}").to_lowercase();
        self.row(
            &name,
            &plan,
            |_| crate::support::terrain("orbit.csv"),
            |got| {
                let coverage = from_minute == 0 || got.coverage >= COVERAGE_UNDER_ATTACK;
                vec![("spare", got.spare <= MAX_SPARE), ("coverage", coverage)]
            },
        );
    }

    fn room(&mut self, nodes: usize) {
        let room = |rng: &mut _| Some(Terrain::room(nodes, rng));
        self.row(&format!("room of {nodes}"), &SitePlan::default(), room, |got| {
            vec![
                ("rounds", got.rounds <= MAX_ROUNDS_IN_ROOM),
                ("airtime", got.airtime <= MAX_AIRTIME),
            ]
        });
    }

    fn growth(&mut self) {
        let mut small: Option<Figures> = None;
        // A larger floor has more nodes to average over, and takes far longer to simulate.
        for (nodes, seeds) in [(40, SEEDS), (120, 1), (400, 1)] {
            self.seeds = seeds;
            let floor = |rng: &mut _| Some(Terrain::floor(nodes, rng));
            let got = self.row(&format!("model of {nodes}"), &SitePlan::default(), floor, |got| {
                let flat = small.is_none_or(|small| got.sending <= MAX_GROWTH * small.sending);
                vec![("growth", flat), ("airtime", got.airtime <= MAX_AIRTIME)]
            });
            small = small.or(got);
        }
        self.seeds = SEEDS;
    }
}

/// Whether every row that ran met its goals.
pub fn run(wanted: &dyn Fn(&str) -> bool) -> bool {
    let mut bench = Bench { minutes: 60, seeds: SEEDS, wanted, met: true };
    println!("{:<38} coverage   spare  airtime  sending  rounds", "Simulated site");
    bench.quiet_traces(Rate::SixMegabits);
    bench.quiet_traces(Rate::OneMegabit);
    bench.room(100);
    bench.minutes = 30;
    bench.growth();
    for (from_minute, attackers_lead) in [(10, false), (10, true), (0, false)] {
        for attack in [Attack::Split, Attack::Guess, Attack::Omniscient] {
            bench.attacked(attack, from_minute, attackers_lead);
        }
    }
    bench.met
}
