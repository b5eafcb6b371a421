//! TRANSMIT in to HELLO-II out, beside a process that only echoes each frame on the same path.

use std::env;
use std::os::fd::AsRawFd;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use masond::protocol::wire::{Body, Message};
use masond::protocol::{Payload, Settings};
use masond::radio::{Device, Framer, Incoming, Mac, Monitor};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::crowd::{Crowd, Wire};
use crate::subject::{IFACE, Subject};
use crate::support::{PATIENCE, Running, Tap, beacon};
use crate::{patient, say, target};

/// The argument that makes this program the echo.
pub const ECHO: &str = "be-the-echo";
const ECHO_IFACE: &str = "echo0";
const SAMPLES: usize = 2000;

/// The least that any program can do: wake, read the frame through libpcap, and inject it.
pub fn echo() -> ! {
    let mut monitor = Monitor::open(ECHO_IFACE, Framer::new(Mac::local([9; 6]))).unwrap();
    let (mut poll, mut events) = (Poll::new().unwrap(), Events::with_capacity(1));
    let source = &mut SourceFd(&monitor.as_raw_fd());
    poll.registry().register(source, Token(0), Interest::READABLE).unwrap();
    loop {
        while let Incoming::Frame(frame) = monitor.receive().unwrap() {
            let payload = frame.payload.to_vec();
            monitor.send(&payload).unwrap();
        }
        poll.poll(&mut events, None).unwrap();
    }
}

pub fn measure() -> bool {
    say("TRANSMIT to HELLO-II, in µs      median     p99     max");
    let cases = [("quiet", false), ("5,000 foreign/s", true)].map(|(name, busy)| {
        let [daemon, echo] = sample(busy).map(|mut times| {
            times.sort();
            [50, 99, 100].map(|rank| times[(times.len() - 1) * rank / 100].as_secs_f64() * 1e6)
        });
        for (who, [median, p99, max]) in [("masond", daemon), ("bare echo", echo)] {
            say(format!("{name:<17} {who:<12} {median:8.0} {p99:7.0} {max:7.0}"));
        }
        (daemon[1] <= 1000.0, daemon[0] <= 3.0 * echo[0])
    });
    target("p99 within 1 ms", cases.iter().all(|case| case.0))
        & target("median within 3 times the echo's", cases.iter().all(|case| case.1))
}

/// The times of the daemon and of the echo, taken in turns so that both meet the same load.
fn sample(busy: bool) -> [Vec<Duration>; 2] {
    let taps = [IFACE, ECHO_IFACE].map(Tap::monitor);
    let settings = Settings { probes: 32, ..patient() };
    let _daemon = Subject::start(&settings, "");
    let mut echo = Running::spawn(Command::new(env::current_exe().unwrap()).arg(ECHO));
    echo.wait_until_listening();
    let (mut crowd, mut echo_wire) = (Crowd::new(&taps[0], 10, &settings), Wire::new(&taps[1]));
    let mut times = [Vec::new(), Vec::new()];
    let finished = AtomicBool::new(!busy);
    thread::scope(|scope| {
        scope.spawn(|| {
            let (packet, mut due) = (beacon(-70), Instant::now());
            while !finished.load(Ordering::Relaxed) {
                taps.iter().for_each(|tap| tap.deliver(&packet));
                due += Duration::from_micros(200);
                sleep(due.saturating_duration_since(Instant::now()));
            }
        });
        while times[0].len() < SAMPLES {
            crowd.start_round();
            crowd.run_round(|wire, offer| {
                let Body::Transmit { .. } = Message::parse(offer.payload).ok()?.body else {
                    return None;
                };
                round_trip(&mut echo_wire, offer.packet, &mut times[1]);
                let answer = round_trip(wire, offer.packet, &mut times[0]);
                assert!(matches!(Message::parse(&answer).unwrap().body, Body::Probe { .. }));
                Some(answer)
            });
        }
        finished.store(true, Ordering::Relaxed);
    });
    times
}

fn round_trip(wire: &mut Wire<'_>, packet: &[u8], times: &mut Vec<Duration>) -> Payload {
    // The process is then asleep, so the time includes waking it.
    sleep(Duration::from_millis(1));
    let start = Instant::now();
    wire.tap.deliver(packet);
    let answer = wire.receive(PATIENCE).unwrap();
    times.push(start.elapsed());
    answer
}
