//! How fast one radio must switch between two places to pass as two still identities.
//!
//! The mover knows the schedule, answers as early or as late as suits it, and skips the slots that
//! gain it the most. So the time that it has is that of the tightest switch that it can't avoid.

use std::io::{self, Write};

use masond::protocol::wire::Seat;
use masond::protocol::{Schedule, Settings};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::heading;

/// What the protocol lets a mover do. Times are in milliseconds.
#[derive(Clone, Copy)]
struct Rule {
    /// How long anyone else's slot lasts.
    other_slot: usize,
    /// How long the mover can make one of its own last.
    own_slot: usize,
    /// Slots that each of its identities may skip.
    skips: usize,
}

pub fn write(out: &mut impl Write, schedules: usize) -> io::Result<()> {
    let columns =
        ["Identities", "Probes", "The paper's rule", "Ours", "Ours, every slot stretched"];
    heading(out, "Milliseconds to switch places: median / 99th percentile", &columns)?;
    let Settings { deadline_ms, attempts, max_missed, .. } = Settings::default();
    let (deadline, skips) = (usize::from(deadline_ms), usize::from(max_missed));
    let stretched = deadline * usize::from(attempts);
    let rules = [
        Rule { other_slot: deadline, own_slot: deadline, skips: 0 },
        Rule { other_slot: deadline, own_slot: stretched, skips },
        Rule { other_slot: stretched, own_slot: stretched, skips },
    ];
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for identities in [10, 30, 100, 400] {
        let seats: Vec<_> = (0..identities).map(Seat).collect();
        for probes in [7, 14, 28] {
            let mut times = rules.map(|_| Vec::new());
            for _ in 0..schedules {
                let schedule = Schedule::new(&rng.random(), &seats, probes);
                let seats = schedule.order().iter().map(|seat| usize::from(seat.0));
                let own: Vec<_> = seats.enumerate().filter(|&(_, seat)| seat < 2).collect();
                times.iter_mut().zip(rules).for_each(|(times, rule)| times.push(rule.time(&own)));
            }
            write!(out, "| {identities} | {probes} |")?;
            for times in &mut times {
                times.sort_unstable();
                write!(out, " {} / {} |", times[schedules / 2], times[schedules * 99 / 100])?;
            }
            writeln!(out)?;
        }
    }
    Ok(())
}

impl Rule {
    /// The longest that a switch may take, given each of the mover's slots and its place, 0 or 1.
    fn time(self, own: &[(usize, usize)]) -> usize {
        // For each slot, the ways of answering it: the skips spent, and the tightest switch so far.
        let mut ways: Vec<Vec<([usize; 2], usize)>> = Vec::new();
        let mut best = 0;
        for (next, &(slot, place)) in own.iter().enumerate() {
            let mut here = Vec::from_iter(self.skip([0; 2], &own[..next]).map(|s| (s, usize::MAX)));
            for last in next.saturating_sub(2 * self.skips + 1)..next {
                let (owned, others) = (next - last, slot - own[last].0 - (next - last));
                let time = owned * self.own_slot + others * self.other_slot;
                let time = if own[last].1 == place { usize::MAX } else { time };
                here.extend(ways[last].iter().filter_map(|&(spent, tightest)| {
                    Some((self.skip(spent, &own[last + 1..next])?, tightest.min(time)))
                }));
            }
            here.sort_unstable_by(|a, b| b.cmp(a));
            here.dedup_by_key(|way| way.0);
            let can_end = here.iter().filter(|way| self.skip(way.0, &own[next + 1..]).is_some());
            best = can_end.map(|way| way.1).fold(best, usize::max);
            ways.push(here);
        }
        best
    }

    /// The skips spent once `slots` are skipped too, if that is allowed.
    fn skip(self, mut spent: [usize; 2], slots: &[(usize, usize)]) -> Option<[usize; 2]> {
        for &(_, place) in slots {
            spent[place] = Some(spent[place] + 1).filter(|&skips| skips <= self.skips)?;
        }
        Some(spent)
    }
}

#[test]
fn the_search_agrees_with_trying_every_choice_of_skips() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for skips in [0, 1, 2].repeat(20) {
        let rule = Rule { other_slot: 10, own_slot: 60, skips };
        let own: Vec<_> =
            (0..10).map(|n| (30 * n + rng.random_range(0..30), (n + n / 4) % 2)).collect();
        let tightest = |answered: u32| {
            let (kept, skipped): (Vec<usize>, Vec<_>) =
                (0..10).partition(|n| answered >> n & 1 == 1);
            let allowed = |place| skipped.iter().filter(|&&n| own[n].1 == place).count() <= skips;
            let switches = kept.windows(2).filter(|pair| own[pair[0]].1 != own[pair[1]].1);
            let lasts = |slot| if own.iter().any(|own| own.0 == slot) { 60 } else { 10 };
            let times = switches.map(|pair| (own[pair[0]].0 + 1..=own[pair[1]].0).map(lasts).sum());
            (allowed(0) && allowed(1)).then(|| times.min()).flatten()
        };
        assert_eq!(Some(rule.time(&own)), (0..1 << 10).filter_map(tightest).max());
    }
}
