//! The rule: what a jury of distinct radios makes of each pair of identities.
//!
//! An honest juror never tells two identities of one radio apart. So if at most `liars` jurors lie,
//! two identities are distinct radios once more than `liars` jurors say so. A juror that is one of
//! the two says so by being there. A juror that missed either says nothing, for a sender can choose
//! who hears it.
//!
//! Everything else here can only turn [`Finding::Apart`] into something less.

use super::case::Case;
use super::hearing::{Hearing, hearings};
use super::noise::Noise;
use super::panel::Panel;
use super::testimony::{Block, LANES, Tolerance, Votes};
use crate::classify::Rejection;

/// By how many the jurors that agree with us must outnumber the rest to be more than chance.
const CONVINCING: u32 = 3;
/// The most seats on a jury that may have too few witnesses to be convincing.
const SMALL_JURY: usize = 5;
/// The fewest seats on a jury among which so slight a lead for one opinion means nothing.
const LARGE_JURY: usize = 16;

/// For each of a pair that is a juror, how many others may find the two alike without raising doubt.
const DOUBTS_A_SEAT: usize = 3;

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

/// Jurors that hear about the same difference between two identities as some reference, and jurors
/// that surely hear another, and those of them that hear a grossly different one.
#[derive(Clone, Copy)]
pub(super) struct Count {
    pub agree: u32,
    pub differ: u32,
    gross: u32,
}

/// How the witnesses voted on two identities.
#[derive(Clone, Copy)]
pub(super) struct Poll {
    /// Jurors that heard both.
    pub heard: u32,
    /// With our own readings as the reference.
    pub with_us: Count,
    /// With the jurors' consensus as the reference.
    pub among_them: Count,
    /// By how many dB that consensus exceeds the difference that we measured.
    pub excess_db: f32,
    /// Whether noise could account for that.
    pub is_ours: bool,
    /// Whether an antenna or an observer that doesn't lie tells the two apart.
    trusted: bool,
}

/// A panel, ready to be asked.
pub(super) struct Jury<'a> {
    pub case: &'a Case<'a>,
    pub panel: Panel,
    pub noise: Noise,
    pub tolerance: Tolerance,
    /// An observer that is supposed honest.
    believed: Option<usize>,
    /// Its findings decide who joins a remembered jury.
    admitting: bool,
    /// Jurors that must find a pair alike before it takes the most liars that there may be.
    alarm: u32,
    hearings: Vec<Hearing>,
}

impl<'a> Jury<'a> {
    pub(super) fn new(case: &'a Case<'a>, panel: Panel) -> Self {
        Self::over(case, panel, &vec![true; case.len()])
    }

    /// A jury that hears only the nodes in `pool`, which is quicker.
    pub(super) fn over(case: &'a Case<'a>, panel: Panel, pool: &[bool]) -> Self {
        let noise = Noise::among(case.links, &panel.jurors, case.thresholds);
        let tolerance = Tolerance { vaguest: noise.vaguest, ..case.tolerance };
        let hearings = hearings(case, &panel, noise, pool);
        // A larger jury has the witnesses to spare.
        let alarm = CONVINCING - u32::from(panel.liars > CONVINCING as usize);
        Self { case, panel, noise, tolerance, believed: None, admitting: false, alarm, hearings }
    }

    /// The same jury, supposing that `observer` is honest. Its word is enough, and where it has none
    /// it takes two thirds of the jury, since a small one may hold more than its share of liars.
    pub(super) fn believing(mut self, observer: usize) -> Self {
        self.believed = Some(observer);
        let report = &self.case.links.nodes[observer].report;
        for (n, hearing) in self.hearings.iter_mut().enumerate() {
            let is_faint = hearing.flaw == Some(Rejection::TooFewObservations);
            let is_steady = hearing.sound && report[n].is_steady(self.noise.limit_db);
            if n == observer || is_faint && is_steady && self.case.nodes[n].heard {
                hearing.flaw = None;
            }
        }
        self
    }

    /// The same jury, deciding who joins it. One seat too many for the attackers would let in all
    /// of their Sybils, and for good, so it takes no chances with noise.
    pub(super) fn admitting(self) -> Self {
        Self { admitting: true, ..self }
    }

    /// The same jury, choosing the next on first contact. Liars that claim to be deaf shrink its
    /// core, and so the number of liars that it allows for. They must not gain seats by that.
    pub(super) fn seeking(self) -> Self {
        Self { alarm: if self.panel.has_deaf_juror(self.case) { 1 } else { self.alarm }, ..self }
    }

    /// How many jurors heard a node, or are it.
    pub(super) fn witnesses(&self, node: usize) -> usize {
        self.hearings[node].witnesses as usize + usize::from(self.hearings[node].seated)
    }

    /// Why a node has no signalprint to rely on.
    pub(super) fn flaw(&self, node: usize) -> Option<Rejection> {
        self.hearings[node].flaw
    }

    /// Whether our own readings of a node are steady, and not cut off.
    pub(super) fn is_sound(&self, node: usize) -> bool {
        self.hearings[node].sound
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
            if !wanted.iter().any(|&is_wanted| is_wanted) {
                continue;
            }
            gaps.clear();
            gaps.extend(self.panel.jurors.iter().map(|&j| testimonies[j].gaps(node, block)));
            let (ours, (consensus, lead)) =
                (self.case.ours.gaps(node, block), tolerance.consensus(&gaps));
            let with_us = tolerance.votes(&gaps, &ours);
            // Most pairs are distinct radios, and no consensus on them needs counting.
            let mut pairs = (block * LANES..).zip(wanted).filter(|(_, is_wanted)| **is_wanted);
            let is_moot = gaps.len() >= LARGE_JURY
                && lead <= CONVINCING as f32
                && pairs.all(|(other, _)| self.is_sound(node) && self.is_sound(other));
            let among_them =
                if is_moot { Votes::default() } else { tolerance.votes(&gaps, &consensus) };
            let against_us = tolerance.votes(&[consensus], &ours).differ;
            let (mut by_trusted, mut by_antennas) = ([0; LANES], [0; LANES]);
            if (!pins.is_empty() || self.believed.is_some()) && !nodes[node].clipped {
                gaps.clear();
                gaps.extend(
                    pins.iter().chain(&self.believed).map(|&n| testimonies[n].gaps(node, block)),
                );
                by_trusted = tolerance.votes(&gaps, &ours).differ;
            }
            if !antennas.is_empty() {
                gaps.clear();
                gaps.extend(antennas.iter().map(|antenna| antenna.gaps(node, block)));
                by_antennas = tolerance.votes(&gaps, &Block::DRIFT).differ;
            }
            for (k, other) in (block * LANES..).enumerate().take(wanted.len()) {
                let count = |votes: &Votes| Count {
                    agree: votes.agree[k],
                    differ: votes.differ[k],
                    gross: votes.gross[k],
                };
                if wanted[k] && other != node {
                    let poll = Poll {
                        heard: with_us.heard[k],
                        with_us: count(&with_us),
                        among_them: count(&among_them),
                        excess_db: consensus.offsets[k],
                        is_ours: against_us[k] == 0,
                        trusted: by_antennas[k] > 0 || by_trusted[k] > 0 && !nodes[other].clipped,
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
        let (known_a, known_b) = (self.case.nodes[a], self.case.nodes[b]);
        let is_believed = self.believed.is_some_and(|n| poll.trusted || n == a || n == b);
        if known_a.pinned || known_b.pinned || is_believed {
            return Finding::Apart;
        }
        let (a, b) = (&self.hearings[a], &self.hearings[b]);
        let is_sound = a.sound && b.sound;
        // A reading of ours that doesn't follow the sender's power makes one radio look like two.
        // Jurors that differ from one another tell two apart without it.
        let count = match known_a.clipped || known_b.clipped {
            true => poll.among_them,
            false if is_sound => poll.with_us,
            false => Count {
                differ: poll.with_us.differ.max(poll.among_them.differ),
                gross: poll.with_us.gross.max(poll.among_them.gross),
                ..poll.with_us
            },
        };
        // Whoever hears the weaker of a radio's identities hears the other too.
        let besides = |a: &Hearing, b: &Hearing| a.witnesses.saturating_sub(b.seated.into());
        let expected = poll.heard.max(besides(a, b).min(besides(b, a)));
        // A flawed identity is vague, and resembles too many.
        let has_flaw = a.flaw.or(b.flaw).is_some();
        let convinces = |count: Count, margin: u32| {
            count.agree >= margin + u32::from(has_flaw) + expected.saturating_sub(count.agree)
        };
        if convinces(poll.with_us, CONVINCING)
            || !is_sound && convinces(poll.among_them, CONVINCING + 1)
        {
            Finding::Same
        } else if convinces(poll.among_them, CONVINCING + 2) {
            Finding::Unknown
        } else if poll.trusted
            || self.tells_apart(count, usize::from(a.seated) + usize::from(b.seated))
        {
            Finding::Apart
        } else if !has_flaw
            && self.panel.jurors.len() <= SMALL_JURY
            && count.agree >= 2 + self.noise.fading as u32
            && 3 * count.agree >= 2 * expected
        {
            Finding::Same
        } else {
            Finding::Unknown
        }
    }

    /// The rule itself, for a pair of which `seats` are jurors. It asks for more where jurors find
    /// the two alike.
    #[inline]
    fn tells_apart(&self, count: Count, seats: usize) -> bool {
        let (panel, differ) = (&self.panel, count.differ as usize);
        let liars = if count.agree >= self.alarm { panel.liars_at_worst() } else { panel.liars };
        // With a full share of liars, one honest juror's noise would tip the scale. Two jurors have
        // been told apart before, so it takes more to doubt them.
        let is_doubted =
            count.agree as usize > DOUBTS_A_SEAT * seats || self.admitting && seats < 2;
        let is_clear =
            differ + seats > panel.liars + 1 || count.gross as usize + seats > panel.liars;
        let is_enough = match self.believed {
            Some(_) => 3 * differ >= 2 * (panel.jurors.len() - seats),
            None => is_clear || !is_doubted || panel.liars == 0,
        };
        differ > 0 && differ + seats > liars && is_enough
    }
}
