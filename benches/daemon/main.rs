//! The built binary on a TAP monitor interface: latency, memory, CPU time and wake-ups.
//!
//! `cargo bench --bench daemon` runs everything, and `cargo bench --bench daemon -- latency` one
//! part. A missed target makes it fail. docs/design/measurements.md gives the method.

#[path = "../../tests/support/mod.rs"]
mod support;

mod crowd;
mod latency;
mod site;
mod subject;

use std::env;
use std::io::{self, Write};
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crowd::Crowd;
use masond::protocol::Settings;
use subject::Subject;
use support::{Air, Scene, Tap, masond, wait_for};

/// Measures, prints, and returns whether its targets were met.
type Part = fn() -> bool;

const PARTS: [(&str, Part); 7] = [
    ("latency", latency::measure),
    ("rounds", rounds),
    ("release", beside_a_release),
    ("idle", idle),
    ("return", return_of_the_adapter),
    ("soak", soak),
    ("site", site::cold_start),
];

const MAX_MB: f64 = 32.0;
const ROLES: [(&str, bool); 2] = [("participant", false), ("initiator", true)];

fn main() {
    let words: Vec<_> = env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if words == [latency::ECHO] {
        latency::echo();
    }
    support::isolated(|| {
        let mut met = true;
        for (name, part) in PARTS {
            if words.is_empty() || words.iter().any(|word| word == name) {
                met &= part();
                say("");
            }
        }
        assert!(met, "a target was missed");
    });
}

fn say(line: impl AsRef<str>) {
    let _ = writeln!(io::stdout(), "{}", line.as_ref());
}

fn target(what: &str, met: bool) -> bool {
    say(format!("{}: {what}", if met { "met" } else { "MISSED" }));
    met
}

/// One process plays every neighbour, so it needs more time than each of them would.
fn patient() -> Settings {
    let mut settings = Settings::default();
    (settings.deadline_ms, settings.pace_slack_ms) = (500, 60_000);
    (settings.join_timeout_s, settings.stall_timeout_s) = (120, 60);
    (settings.idle_ms, settings.joins_per_minute) = (200, 60_000);
    settings
}

/// The daemon's CPU time in milliseconds and its peak memory in MB, and how many it accepted.
fn one_round(command: Command, identities: usize, leads: bool) -> (f64, f64, usize) {
    let tap = Tap::monitor(subject::IFACE);
    let settings = Settings { idle_ms: 2000, ..patient() };
    let daemon = Subject::start_as(command, &settings, "");
    let mut crowd = Crowd::new(&tap, identities, &settings);
    let before = daemon.cpu();
    match leads {
        true => drop(daemon.trigger()),
        false => crowd.start_round(),
    }
    crowd.run_round(|_, _| None);
    let accepted = daemon.wait_for_verdicts(1, identities);
    ((daemon.cpu() - before).as_secs_f64() * 1e3, daemon.mb("VmHWM"), accepted)
}

fn rounds() -> bool {
    say("One round       role         CPU ms   peak MB   accepted");
    let mut peak = 0_f64;
    for identities in [10, 100, 400] {
        for (role, leads) in ROLES {
            let (cpu, megabytes, accepted) = one_round(masond(), identities, leads);
            say(format!(
                "{identities:>3} identities  {role:<11} {cpu:7.0} {megabytes:9.1} {accepted:10}"
            ));
            peak = peak.max(megabytes);
        }
    }
    target("peak memory within 32 MB", peak <= MAX_MB)
}

/// Rounds of 400 in turns with the binary that `MASOND_RELEASED` names, so that both meet the same load.
/// It has no target.
fn beside_a_release() -> bool {
    let Some(released) = env::var_os("MASOND_RELEASED") else {
        say("skipped: the comparison with a release needs its binary in MASOND_RELEASED");
        return true;
    };
    say("CPU ms for 400 identities, median of 3     ours   the release's");
    for (role, leads) in ROLES {
        let turn = || [masond(), Command::new(&released)].map(|it| one_round(it, 400, leads).0);
        let turns = [turn(), turn(), turn()];
        let [ours, theirs] = [0, 1].map(|binary| {
            let mut times = turns.map(|turn| turn[binary]);
            times.sort_by(f64::total_cmp);
            times[1]
        });
        say(format!("{role:<39} {ours:7.0} {theirs:15.0}"));
    }
    true
}

fn soak() -> bool {
    const IDENTITIES: usize = 10;
    let tap = Tap::monitor(subject::IFACE);
    let daemon = Subject::start(&patient(), "metrics_file = 'metrics'\non_verdict = ['true']");
    let mut crowd = Crowd::new(&tap, IDENTITIES, &patient());
    say("After round   resident MB   descriptors");
    let mut resident = Vec::new();
    for round in 1..=1000 {
        crowd.start_round();
        crowd.run_round(|_, _| None);
        if [1, 10, 100, 250, 500, 750, 1000].contains(&round) {
            daemon.wait_for_verdicts(round, IDENTITIES);
            resident.push(daemon.mb("VmRSS"));
            say(format!("{round:11} {:13.2} {:13}", daemon.mb("VmRSS"), daemon.descriptors()));
        }
    }
    // The list of rounds that are kept is full from round 200.
    target("under 0.25 MB of growth from round 250 to 1,000", resident[6] - resident[3] < 0.25)
}

fn idle() -> bool {
    const SPAN: Duration = Duration::from_secs(20);
    let air = Air::new(Scene::flat(1, -50));
    say("Idle                            wake-ups a second");
    let cases = [
        ("quiet channel", 0, false),
        ("5,000 foreign frames a second", 5000, false),
        ("the same, with accelerometer", 5000, true),
    ];
    let rates = cases.map(|(name, foreign, accelerometer)| {
        air.foreign_traffic(foreign);
        let sensor = tempfile::tempdir().unwrap();
        for file in ["x_raw", "y_raw", "z_raw", "scale"].iter().filter(|_| accelerometer) {
            std::fs::write(sensor.path().join(format!("in_accel_{file}")), "2\n").unwrap();
        }
        let config = format!("metrics_file = 'metrics'\nmotion.iio_dir = {:?}", sensor.path());
        let daemon = Subject::start(&Settings::default(), &config);
        sleep(Duration::from_secs(1));
        let before = daemon.wake_ups();
        sleep(SPAN);
        let rate = (daemon.wake_ups() - before) as f64 / SPAN.as_secs_f64();
        say(format!("{name:<31} {rate:17.2}"));
        rate
    });
    target("at most 2 wake-ups a second", rates.iter().all(|rate| *rate <= 2.0))
}

fn return_of_the_adapter() -> bool {
    let air = Air::new(Scene::flat(1, -50));
    // Asking for its status would make the daemon look for the interface at once.
    let daemon = Subject::start(&Settings::default(), "metrics_file = 'metrics'");
    let wait_until = |metric| wait_for(metric, || daemon.read("metrics")?.find(metric));
    let cycle = |unplug: bool| {
        if unplug {
            air.unplug(0)
        } else {
            air.set_up(0, false)
        }
        wait_until("\nmasond_interface_up 0");
        let start = Instant::now();
        if unplug {
            air.plug_in(0)
        } else {
            air.set_up(0, true)
        }
        wait_until("\nmasond_interface_up 1");
        start.elapsed().as_secs_f64()
    };
    let worst = (0..8).map(|n| cycle(n % 2 == 0)).fold(0.0, f64::max);
    say(format!("Back after an adapter returns, worst of 8: {worst:.2} s"));
    target("back within 5 s", worst <= 5.0)
}
