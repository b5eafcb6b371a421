//! What a jury of distinct radios makes of each identity, and of each pair of them.
//!
//! Every question is put to a vote that a third of the jurors can't swing toward acceptance.

use crate::classify::links::{Link, Links};
use crate::classify::{Rejection, Thresholds};

/// Jurors compared at a time: one vector of `i16` on x86 and on ARM.
const LANES: usize = 8;
/// Table entries in a decibel.
const SCALE: f32 = 32.0;
/// The reach of a juror that didn't hear an identity, which is more than any difference.
const DEAF: i16 = 12_000;
/// Radios whose links are sampled for the round's noise.
const NOISE_SAMPLE: usize = 16;

/// How many of `jurors` may be lying: a third, rising toward half in a large jury, which can
/// afford it and may be only a sample.
pub(super) fn liars_among(jurors: usize) -> usize {
    (jurors.saturating_sub(1) / 3).max(jurors.saturating_sub(5) / 2)
}

/// The round's noise, and the tolerances that follow from it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Noise {
    typical_db: f32,
    /// The spread above which a link is unsteady.
    pub limit_db: f32,
    sigmas: f32,
    fading_db: f32,
}

impl Noise {
    /// The noise of a quiet room.
    pub(super) fn floor(thresholds: &Thresholds) -> Self {
        Self::new(0.0, thresholds)
    }

    fn new(measured_db: f32, thresholds: &Thresholds) -> Self {
        let typical_db = measured_db.max(thresholds.noise_floor_db as f32);
        let limit_db = typical_db * thresholds.motion_ratio as f32;
        let limit_db = limit_db.min(thresholds.motion_max_db as f32);
        Self {
            typical_db,
            limit_db,
            sigmas: thresholds.sigmas as f32,
            fading_db: 0.05 * (typical_db - 1.0).max(0.0),
        }
    }

    /// The median over jurors of each one's median spread, which a minority can't move far.
    fn among(links: &Links, radios: &[usize], jurors: &[usize], thresholds: &Thresholds) -> Self {
        let senders = || radios.iter().filter(|&&n| !links.nodes[n].sensor).take(NOISE_SAMPLE);
        let (mut spreads, mut medians) = (Vec::new(), Vec::new());
        for &juror in jurors {
            let heard = senders().map(|&n| links.nodes[juror].report[n]).filter(Link::heard);
            spreads.clear();
            spreads.extend(heard.map(|link| link.spread));
            spreads.sort_by(f32::total_cmp);
            medians.extend(spreads.get((spreads.len() as f32 * 0.6) as usize));
        }
        Self::new(median(&mut medians).unwrap_or(0.0), thresholds)
    }

    pub(super) fn gap(&self, links: &Links, observer: usize, (a, b): (usize, usize)) -> f32 {
        let (nodes, report) = (&links.nodes, &links.nodes[observer].report);
        let links = [&report[a], &report[b], &nodes[a].ours, &nodes[b].ours];
        let tolerance: f32 = links.map(|link| self.reach_db(link)).iter().sum();
        (report[a].offset - report[b].offset).abs() / tolerance
    }

    /// One link's share, in dB, of the tolerance on a difference between two.
    pub(super) fn reach_db(&self, link: &Link) -> f32 {
        let spread = link.spread.max(self.typical_db).min(self.limit_db);
        self.sigmas * std::f32::consts::FRAC_1_SQRT_2 * (spread * link.error + self.fading_db)
    }
}

fn median(values: &mut [f32]) -> Option<f32> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f32::total_cmp).1)
}

/// What a jury finds of two identities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pair {
    /// They are one radio.
    Same,
    /// More jurors tell them apart than can be lying.
    Apart,
    /// Too few jurors heard both to say.
    Unknown,
}

/// One identity as [`LANES`] jurors heard it.
#[derive(Clone, Copy)]
struct Block {
    offset: [i16; LANES],
    reach: [i16; LANES],
}

/// How the jury heard one identity.
#[derive(Clone, Copy, Default)]
struct Hearing {
    /// Jurors that heard it, and those of them that found it steady.
    witnesses: u16,
    steady: u16,
    /// Our own share of the tolerance.
    our_reach: i16,
    seated: bool,
}

/// A jury, with its reports laid out for comparing identities.
pub(super) struct Jury<'a> {
    pub links: &'a Links<'a>,
    pub jurors: Vec<usize>,
    pub noise: Noise,
    min_probes: u32,
    /// Blocks for each node.
    width: usize,
    table: Vec<Block>,
    hearings: Vec<Hearing>,
}

impl<'a> Jury<'a> {
    /// Seats those of `radios` that have a report.
    pub(super) fn new(
        links: &'a Links<'a>,
        panel: &super::search::Panel,
        thresholds: &Thresholds,
    ) -> Self {
        let nodes = &links.nodes;
        let (radios, jurors) = (&panel.radios, panel.jurors.clone());
        let noise = Noise::among(links, radios, &jurors, thresholds);
        let scaled = |db: f32| (db * SCALE) as i16;
        let reach = |link: &Link| scaled(noise.reach_db(link)).min(DEAF / 8);
        let width = jurors.len().div_ceil(LANES).max(1);
        let mut table =
            vec![Block { offset: [0; LANES], reach: [DEAF; LANES] }; nodes.len() * width];
        let mut hearings: Vec<Hearing> = (nodes.iter())
            .map(|node| Hearing { our_reach: reach(&node.ours), ..Hearing::default() })
            .collect();
        for (seat, &juror) in jurors.iter().enumerate() {
            hearings[juror].seated = true;
            let rows = table.chunks_exact_mut(width).zip(&mut hearings);
            for ((row, hearing), link) in rows.zip(&nodes[juror].report) {
                if link.heard() {
                    row[seat / LANES].offset[seat % LANES] = scaled(link.offset);
                    row[seat / LANES].reach[seat % LANES] = reach(link);
                    hearing.witnesses += 1;
                    hearing.steady += u16::from(link.spread <= noise.limit_db);
                }
            }
        }
        let min_probes = thresholds.min_probes.max(1);
        Self { links, jurors, noise, min_probes, width, table, hearings }
    }

    /// How many jurors heard a node.
    pub(super) fn witnesses(&self, node: usize) -> usize {
        self.hearings[node].witnesses.into()
    }

    /// Why a node's signalprint can't be relied on, if it can't.
    pub(super) fn flaw(&self, node: usize) -> Option<Rejection> {
        let (hearing, ours) = (self.hearings[node], &self.links.nodes[node]);
        let others = self.jurors.len() - usize::from(hearing.seated);
        let liars = liars_among(others);
        let steady =
            usize::from(hearing.steady) + usize::from(ours.ours.spread <= self.noise.limit_db);
        if ours.probes < self.min_probes
            || self.witnesses(node) <= liars
            || (self.witnesses(node) as f32) < 0.5 * others as f32
        {
            Some(Rejection::TooFewObservations)
        } else if 2 * steady <= self.witnesses(node) + 1 || steady <= liars {
            Some(Rejection::Moving)
        } else {
            None
        }
    }

    /// Whether two identities are one radio.
    ///
    /// If they are, every observer hears the same difference between them. We and each juror put
    /// that difference within an interval, and the question is whether some value in ours lies in
    /// all of the others but the liars'.
    pub(super) fn compare(&self, a: usize, b: usize) -> Pair {
        let (of_a, of_b) = (self.hearings[a], self.hearings[b]);
        let liars =
            liars_among(self.jurors.len() - usize::from(of_a.seated) - usize::from(of_b.seated));
        let ours = of_a.our_reach + of_b.our_reach;
        let at_least = self.dissent(a, b, 0, ours);
        if at_least > liars {
            return Pair::Apart;
        }
        let heard = self.heard_both(a, b);
        if [a, b].iter().any(|&n| self.flaw(n) == Some(Rejection::Moving))
            && self.dissent(a, b, 0, 0) as f32 > 0.5 * liars as f32
        {
            return Pair::Apart;
        }
        let mut dissent = heard;
        for step in [0, 1, -1, 2, -2, 3, -3] {
            dissent = dissent.min(self.dissent(a, b, ours * step / 3, 0));
            if heard - dissent >= 3 && dissent <= liars_among(heard) {
                return Pair::Same;
            }
        }
        let assent = heard - dissent;
        if dissent + self.missed(a, b) > liars {
            Pair::Apart
        } else if assent > liars || (assent >= 2 && dissent == 0) || assent >= 3 {
            Pair::Same
        } else {
            Pair::Unknown
        }
    }

    /// Whether the jurors agree with one another on the difference between two identities, whatever
    /// we measured.
    pub(super) fn agrees_on(&self, a: usize, b: usize) -> bool {
        let heard = self.opinions(a, b).filter(|&(_, reach)| reach < DEAF);
        let mut gaps: Vec<f32> = heard.map(|(gap, _)| gap.into()).collect();
        let liars = liars_among(gaps.len());
        gaps.len() >= 3 + liars
            && median(&mut gaps).is_some_and(|gap| self.dissent(a, b, gap as i16, 0) <= liars)
    }

    /// By how many tolerances an observer's difference between two identities is off ours. NaN
    /// unless it heard both.
    pub(super) fn gap(&self, observer: usize, (a, b): (usize, usize)) -> f32 {
        self.noise.gap(self.links, observer, (a, b))
    }

    /// For each juror, by how much its difference between two identities exceeds ours, and its
    /// tolerance.
    fn opinions(&self, a: usize, b: usize) -> impl Iterator<Item = (i16, i16)> {
        self.row(a).iter().zip(self.row(b)).flat_map(|(a, b)| {
            (0..LANES).map(|k| (a.offset[k] - b.offset[k], a.reach[k] + b.reach[k]))
        })
    }

    fn row(&self, node: usize) -> &[Block] {
        &self.table[node * self.width..][..self.width]
    }

    /// How many jurors put the difference further than `slack` from ours plus `shift`.
    fn dissent(&self, a: usize, b: usize, shift: i16, slack: i16) -> usize {
        self.count(a, b, |gap, reach| {
            gap.wrapping_sub(shift).wrapping_abs() > reach.wrapping_add(slack)
        })
    }

    fn heard_both(&self, a: usize, b: usize) -> usize {
        self.count(a, b, |_, reach| reach < DEAF)
    }

    /// Counts the [`Jury::opinions`] that pass a test. This is the hot loop, in a form that
    /// vectorises. No sum overflows, but a check for it would be in the way.
    fn count(&self, a: usize, b: usize, test: impl Fn(i16, i16) -> bool) -> usize {
        let mut counts = [0_u16; LANES];
        for (a, b) in self.row(a).iter().zip(self.row(b)) {
            for (k, count) in counts.iter_mut().enumerate() {
                let gap = a.offset[k].wrapping_sub(b.offset[k]);
                *count = count.wrapping_add(test(gap, a.reach[k].wrapping_add(b.reach[k])).into());
            }
        }
        counts.into_iter().fold(0, u16::wrapping_add).into()
    }

    /// How many jurors heard only one of two identities, though they would have heard the other
    /// well if it were the same radio.
    fn missed(&self, a: usize, b: usize) -> usize {
        let nodes = &self.links.nodes;
        let would_hear = |juror: usize, heard: usize, unheard: usize| {
            let report = &nodes[juror].report;
            let expected = nodes[unheard].ours.mean + report[heard].offset;
            juror != unheard && !report[unheard].heard() && expected > nodes[juror].weakest + 3.0
        };
        self.jurors.iter().filter(|&&j| would_hear(j, a, b) || would_hear(j, b, a)).count()
    }
}
