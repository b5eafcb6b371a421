//! Whether an identity has a signalprint to rely on: enough jurors heard it, and it kept still.

use super::case::Case;
use super::noise::Noise;
use super::panel::Panel;
use crate::classify::Rejection;
use crate::classify::outcome::QUORUM;

/// How a jury heard one identity.
#[derive(Clone, Copy)]
pub(super) struct Hearing {
    /// Jurors that heard it.
    pub witnesses: u32,
    /// It is a juror itself.
    pub seated: bool,
    /// Our own readings of it are steady, and not cut off.
    pub sound: bool,
    pub flaw: Option<Rejection>,
}

/// The links to one identity that were heard, those of them that are steady, and those that spread
/// less than half as much as a steady one may.
#[derive(Clone, Copy, Default)]
struct Tally {
    heard: usize,
    steady: usize,
    calm: usize,
}

/// How `panel` heard each node. Those that aren't in `pool` count as unheard.
pub(super) fn hearings(case: &Case, panel: &Panel, noise: Noise, pool: &[bool]) -> Vec<Hearing> {
    let nodes = &case.links.nodes;
    let pool: Vec<usize> = (0..case.len()).filter(|&n| pool[n]).collect();
    let mut tallies = vec![Tally::default(); pool.len()];
    for (tally, &node) in tallies.iter_mut().zip(&pool) {
        tally.add(true, nodes[node].ours.spread, noise);
    }
    for report in panel.jurors.iter().map(|&juror| &nodes[juror].report) {
        for (tally, &node) in tallies.iter_mut().zip(&pool) {
            tally.add(report[node].heard(), report[node].spread, noise);
        }
    }
    let flaw = Some(Rejection::TooFewObservations);
    let mut hearings =
        vec![Hearing { witnesses: 0, seated: false, sound: false, flaw }; case.len()];
    panel.jurors.iter().for_each(|&juror| hearings[juror].seated = true);
    let (needed, fewest) =
        (panel.witnesses_needed(), panel.jurors.len().min(QUORUM).saturating_sub(1));
    for (tally, node) in tallies.into_iter().zip(pool) {
        let (hearing, known) = (&mut hearings[node], case.nodes[node]);
        let (witnesses, seat) = (tally.heard - 1, usize::from(hearing.seated));
        let is_faint =
            !panel.jurors.is_empty() && (witnesses + seat < needed || witnesses < fewest);
        hearing.witnesses = witnesses as u32;
        hearing.sound = nodes[node].ours.is_steady(noise.limit_db) && !known.clipped;
        if known.heard && known.pinned {
            hearing.flaw = None;
        } else if known.heard && !is_faint {
            hearing.flaw = tally.is_moving(panel.liars, seat, noise).then_some(Rejection::Moving);
        }
    }
    hearings
}

impl Tally {
    fn add(&mut self, heard: bool, spread_db: f32, noise: Noise) {
        self.heard += usize::from(heard);
        self.steady += usize::from(heard & (spread_db <= noise.limit_db));
        self.calm += usize::from(heard & (spread_db <= noise.limit_db / 2.0));
    }

    /// Passers-by disturb a few of an identity's links. A mover disturbs nearly all, though its allies
    /// say otherwise. Our own link is among those counted.
    fn is_moving(self, liars: usize, seat: usize, noise: Noise) -> bool {
        let unsteady = self.heard - self.steady;
        let passers_by = 1 + (2.0 * noise.fading) as usize;
        let is_restless = unsteady >= 2 && 4 * unsteady >= self.heard && 5 * self.calm < self.heard;
        unsteady >= self.steady
            || unsteady > liars + passers_by
            || self.steady + seat <= liars
            || is_restless
    }
}
