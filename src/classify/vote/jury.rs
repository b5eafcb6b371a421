//! The rule: what a jury of distinct radios makes of each identity, and of each pair of them.
//!
//! An honest juror never tells two identities of one radio apart. So if at most `liars` jurors lie,
//! two identities are distinct radios once more than `liars` jurors say so. A juror that is one of
//! the two says so by being there. A juror that missed either says nothing, for a sender can choose
//! who hears it.

use super::case::Case;
use super::noise::{Noise, quantile};
use super::testimony::{Block, LANES, Testimony, Tolerance, Votes};
use crate::classify::Rejection;
use crate::classify::outcome::QUORUM;

/// Jurors whose agreement with us is more than chance. It takes one more to agree without us.
const CONVINCING: u32 = 3;

/// How many of `jurors` a jury allows to be lying: a third, or fewer if they hear too little of one
/// another to outvote so many.
fn liars_among(case: &Case, jurors: &[usize]) -> usize {
    let nodes = &case.links.nodes;
    let speak_for = |&n: &usize| {
        let speaks = |&juror: &usize| juror == n || nodes[juror].report[n].heard();
        jurors.iter().fold(0_u64, |bits, juror| bits << 1 | u64::from(speaks(juror)))
    };
    let voices: Vec<u64> = jurors.iter().filter(|&&n| !case.is_sensor(n)).map(speak_for).collect();
    // The jurors that can speak on a typical pair. Medians, so that a minority can't lower it much.
    let typical = |a: &u64| quantile(voices.iter().map(|b| (a & b).count_ones() as f32), 0.5);
    let voices = quantile(voices.iter().take(12).filter_map(typical), 0.5).unwrap_or(0.0);
    (jurors.len() / 3).min((0.36 * voices + 0.01) as usize).max(1)
}

/// Nodes that are taken to be distinct radios, in ascending order, and how many of them may lie.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Panel {
    pub jurors: Vec<usize>,
    pub liars: usize,
}

impl Panel {
    /// A panel that allows for the usual share of liars, and for no fewer than `least`.
    pub(super) fn new(case: &Case, mut jurors: Vec<usize>, least: usize) -> Self {
        jurors.sort_unstable();
        // A sensor can be wrong, but it was put there by whoever made the matrix, and doesn't lie.
        let strangers = jurors.iter().filter(|&&n| !case.is_sensor(n)).count();
        Self { liars: liars_among(case, &jurors).min(strangers).max(least), jurors }
    }

    /// Whether it has the witnesses to accept anyone.
    pub(super) fn is_quorate(&self, case: &Case) -> bool {
        let sensors = self.jurors.iter().filter(|&&n| case.is_sensor(n)).count();
        self.jurors.len() > self.liars && (self.jurors.len() >= QUORUM || sensors + 1 >= QUORUM)
    }
}

/// What a jury finds of two identities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Finding {
    /// They are shown to be distinct radios.
    Apart,
    /// They look like one radio.
    Same,
    /// Too few witnesses say either.
    Unknown,
}

/// How the witnesses voted on two identities.
#[derive(Clone, Copy)]
pub(super) struct Poll {
    /// Jurors that agree with us on the difference between the two, and jurors that surely don't.
    pub with_us: (u32, u32),
    /// Jurors that heard both.
    pub heard: u32,
    /// The same, with the jurors' own consensus in our place.
    pub among_them: (u32, u32),
    /// Whether the jurors' consensus is not surely other than what we measured.
    pub is_ours: bool,
    /// Whether an antenna or a pinned node tells the two apart.
    trusted: bool,
}

/// How the jury heard one identity.
#[derive(Clone, Copy, Default)]
struct Hearing {
    /// Jurors that heard it, and those of them that found it steady.
    witnesses: u16,
    steady: u16,
    seated: bool,
    /// Our own readings of it are steady, and not cut off.
    sound: bool,
    flaw: Option<Rejection>,
}

/// A panel, ready to be asked.
pub(super) struct Jury<'a> {
    pub case: &'a Case<'a>,
    pub panel: Panel,
    pub noise: Noise,
    /// An observer that is supposed honest.
    believed: Option<usize>,
    pub tolerance: Tolerance,
    pub ours: Testimony,
    hearings: Vec<Hearing>,
}

impl<'a> Jury<'a> {
    pub(super) fn new(case: &'a Case<'a>, panel: Panel) -> Self {
        let nodes = &case.links.nodes;
        let noise = Noise::among(case.links, &panel.jurors, case.thresholds);
        let mut hearings = vec![Hearing::default(); nodes.len()];
        for &juror in &panel.jurors {
            hearings[juror].seated = true;
            for (hearing, link) in hearings.iter_mut().zip(&nodes[juror].report) {
                hearing.witnesses += u16::from(link.heard());
                hearing.steady += u16::from(link.is_steady(noise.limit_db));
            }
        }
        for ((hearing, node), known) in hearings.iter_mut().zip(nodes).zip(&case.nodes) {
            let is_steady = node.ours.is_steady(noise.limit_db);
            hearing.sound = is_steady && !known.clipped;
            let (witnesses, seat) = (usize::from(hearing.witnesses), usize::from(hearing.seated));
            let needed = (panel.liars + 1 - seat)
                .max(panel.jurors.len().min(QUORUM).saturating_sub(1))
                .max((0.4 * panel.jurors.len() as f32) as usize + 1 - seat);
            let steady = usize::from(hearing.steady) + usize::from(is_steady);
            let unsteady = witnesses + 1 - steady;
            // Passers-by disturb a link or two. A mover disturbs most, whatever its allies say.
            let excused = panel.liars + 1 + (2.0 * noise.fading) as usize;
            let is_moving =
                unsteady >= steady || unsteady > excused || steady + seat <= panel.liars;
            hearing.flaw = match () {
                () if !known.heard => Some(Rejection::TooFewObservations),
                () if known.pinned => None,
                () if panel.jurors.is_empty() => (!is_steady).then_some(Rejection::Moving),
                () if witnesses < needed => Some(Rejection::TooFewObservations),
                () => is_moving.then_some(Rejection::Moving),
            };
        }
        let ours = Testimony::ours(case.links, noise.limit_db, case.thresholds);
        let tolerance =
            Tolerance { vaguest: noise.rough_db.min(1.8).powi(2) * 0.3, ..case.tolerance };
        Self { case, panel, noise, believed: None, tolerance, ours, hearings }
    }

    /// The same jury, supposing that `observer` is honest.
    pub(super) fn believing(mut self, observer: usize) -> Self {
        self.believed = Some(observer);
        let report = &self.case.links.nodes[observer].report;
        for (n, hearing) in self.hearings.iter_mut().enumerate() {
            let is_steady = report[n].is_steady(self.noise.limit_db) && self.case.nodes[n].heard;
            if n == observer || is_steady && (hearing.sound || hearing.flaw.is_none()) {
                hearing.flaw = None;
            } else if !report[n].heard() {
                hearing.flaw = Some(Rejection::TooFewObservations);
            }
        }
        self
    }

    /// How many jurors heard a node, or are it.
    pub(super) fn witnesses(&self, node: usize) -> usize {
        usize::from(self.hearings[node].witnesses) + usize::from(self.hearings[node].seated)
    }

    /// Why a node has no signalprint to rely on: too few heard it, or too many found it unsteady.
    pub(super) fn flaw(&self, node: usize) -> Option<Rejection> {
        self.hearings[node].flaw
    }

    /// Polls the witnesses on `node` and each of the other nodes that is `wanted`.
    pub(super) fn poll_each(
        &self,
        node: usize,
        wanted: &[bool],
        mut each: impl FnMut(usize, Poll),
    ) {
        let Case { testimonies, antennas, pins, nodes, .. } = self.case;
        let (tolerance, mut gaps) = (self.tolerance, Vec::with_capacity(self.panel.jurors.len()));
        for (block, wanted) in wanted.chunks(LANES).enumerate() {
            if !wanted.contains(&true) {
                continue;
            }
            gaps.clear();
            gaps.extend(self.panel.jurors.iter().map(|&j| testimonies[j].gaps(node, block)));
            let (ours, consensus) = (self.ours.gaps(node, block), tolerance.consensus(&gaps));
            let with_us = tolerance.votes(&gaps, &ours);
            let among_them = tolerance.votes(&gaps, &consensus);
            let against_us = tolerance.votes(&[consensus], &ours).differ;
            let (mut by_pins, mut by_antennas) = ([0.0; LANES], [0.0; LANES]);
            if (!pins.is_empty() || self.believed.is_some()) && !nodes[node].clipped {
                gaps.clear();
                gaps.extend(
                    pins.iter()
                        .chain(&self.believed)
                        .map(|&pin| testimonies[pin].gaps(node, block)),
                );
                // A pin speaks alone, so all of our own noise counts against its word.
                by_pins = tolerance.votes(&gaps, &self.case.ours.gaps(node, block)).differ;
            }
            if !antennas.is_empty() {
                gaps.clear();
                gaps.extend(antennas.iter().map(|antenna| antenna.gaps(node, block)));
                by_antennas = tolerance.votes(&gaps, &Block::EXACT).differ;
            }
            for (k, other) in (block * LANES..).enumerate().take(wanted.len()) {
                let count =
                    |votes: &Votes| (votes.agree[k] as i32 as u32, votes.differ[k] as i32 as u32);
                if wanted[k] && other != node {
                    let poll = Poll {
                        heard: with_us.heard[k] as u32,
                        with_us: count(&with_us),
                        among_them: count(&among_them),
                        is_ours: against_us[k] == 0.0,
                        trusted: by_antennas[k] > 0.0 || by_pins[k] > 0.0 && !nodes[other].clipped,
                    };
                    each(other, poll);
                }
            }
        }
    }

    /// Whether two identities are distinct radios whatever the jurors say.
    pub(super) fn is_beyond_doubt(&self, a: usize, b: usize, poll: Poll) -> bool {
        poll.trusted || self.case.nodes[a].pinned || self.case.nodes[b].pinned
    }

    /// What follows from the poll on two identities.
    #[inline]
    pub(super) fn finding(&self, a: usize, b: usize, poll: Poll) -> Finding {
        if self.case.nodes[a].pinned || self.case.nodes[b].pinned {
            return Finding::Apart;
        }
        if self.believed.is_some_and(|believed| poll.trusted || believed == a || believed == b) {
            return Finding::Apart;
        }
        let (a, b) = (&self.hearings[a], &self.hearings[b]);
        // A reading of ours that doesn't follow the sender's power makes one radio look like two.
        let (agree, differ) = if a.sound && b.sound { poll.with_us } else { poll.among_them };
        let seats = usize::from(a.seated) + usize::from(b.seated);
        let is_shown = poll.trusted || differ > 0 && differ as usize + seats > self.panel.liars;
        let is_shown = is_shown
            && (self.believed.is_none()
                || differ as f32 >= 0.66 * (self.panel.jurors.len() - seats) as f32);
        let has_flaw = a.flaw.or(b.flaw).is_some();
        // A flawed identity is vague, and resembles many. It takes more for it to count against one.
        // Whoever hears the weaker of a radio's identities hears the other too.
        let heard = poll.heard.max(u32::from(
            (a.witnesses - u16::from(b.seated).min(a.witnesses))
                .min(b.witnesses - u16::from(a.seated).min(b.witnesses)),
        ));
        let convinces = |(agree, _): (u32, u32), least: u32| {
            let others = heard - agree;
            agree >= least + u32::from(has_flaw) + others * (1 + 3 * u32::from(has_flaw))
        };
        if convinces((agree, differ), CONVINCING + u32::from(!(a.sound && b.sound)))
            || convinces(poll.with_us, CONVINCING)
        {
            Finding::Same
        } else if convinces(poll.among_them, CONVINCING + 2) {
            Finding::Unknown
        } else if is_shown {
            Finding::Apart
        } else if !has_flaw && agree >= 2 && 3 * agree >= 2 * heard {
            Finding::Same
        } else {
            Finding::Unknown
        }
    }
}

impl Poll {
    /// Whether the jurors have one opinion of the difference, be it right or wrong.
    pub(super) fn is_chorus(self) -> bool {
        self.among_them.0 > self.among_them.1
    }
}
