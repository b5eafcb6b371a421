//! What a jury of distinct radios makes of each identity, and of each pair of them.
//!
//! Every question is put to a vote that a third of the jurors can't swing toward acceptance.

use super::fit::Fit;
use super::noise::{Noise, median};
use super::table::{self, Opinion, Table};
use crate::classify::links::Links;
use crate::classify::{Rejection, Thresholds};

/// Witnesses whose agreement with us is more than chance.
pub(super) const CONVINCING: usize = 3;
/// The share of a jury that must hear an identity. Less the liars, that leaves honest witnesses.
const HEARD: f32 = 0.55;
/// The share of a jury above which an identity is too well heard to be suspected of hiding.
const WELL_HEARD: f32 = 0.85;

/// How many of `jurors` may be lying: under a third, rising toward half in a large jury, which
/// can afford it and may be only a sample.
fn liars_among(jurors: usize) -> usize {
    (jurors.saturating_sub(1) / 3).max(jurors.saturating_sub(4) / 2)
}

/// What a jury is made from.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Panel {
    /// Nodes that are taken to be distinct radios.
    pub radios: Vec<usize>,
    /// The radios that may vote.
    pub jurors: Vec<usize>,
    /// Unsteady identities whose links count toward the round's noise, for want of steady ones.
    pub restless: Vec<usize>,
}

/// What a jury finds of two identities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pair {
    /// They are one radio.
    Same,
    /// More jurors tell them apart than can be lying, or nothing suggests that they are one.
    Apart,
    /// Too few jurors heard both to say.
    Unknown,
}

/// How the jury heard one identity.
#[derive(Clone, Copy, Default)]
struct Hearing {
    /// Jurors that heard it, and those of them that found it steady.
    witnesses: u16,
    steady: u16,
    seated: bool,
    flaw: Option<Rejection>,
    /// Our own share of the tolerance.
    our_reach: i16,
}

/// A panel's jurors, ready to be asked.
pub(super) struct Jury<'a> {
    pub links: &'a Links<'a>,
    pub jurors: Vec<usize>,
    pub noise: Noise,
    /// How many may be lying when none, one or two of them are the ones being judged.
    liars: [usize; 3],
    table: Table,
    hearings: Vec<Hearing>,
}

impl<'a> Jury<'a> {
    pub(super) fn new(links: &'a Links<'a>, panel: &Panel, thresholds: &Thresholds) -> Self {
        let (nodes, jurors) = (&links.nodes, panel.jurors.clone());
        let senders = panel.radios.iter().chain(&panel.restless).copied();
        let noise = Noise::among(links, senders, &jurors, thresholds);
        let mut hearings = vec![Hearing::default(); nodes.len()];
        for &juror in &jurors {
            hearings[juror].seated = true;
            for (hearing, link) in hearings.iter_mut().zip(&nodes[juror].report) {
                hearing.witnesses += u16::from(link.heard());
                hearing.steady += u16::from(link.is_steady(noise.limit_db));
            }
        }
        for (hearing, node) in hearings.iter_mut().zip(nodes) {
            let others = jurors.len() - usize::from(hearing.seated);
            let witnesses = usize::from(hearing.witnesses);
            let steady =
                usize::from(hearing.steady + u16::from(node.ours.is_steady(noise.limit_db)));
            let faint = node.probes < thresholds.min_probes.max(1)
                || (witnesses as f32) < HEARD * others as f32;
            let unsteady = witnesses + 1 - steady;
            let moving = unsteady >= steady
                || unsteady >= liars_among(others) + 1 + noise.disturbed_links
                || steady <= liars_among(others);
            hearing.our_reach = table::reach(&node.ours, &noise);
            hearing.flaw = match faint {
                true => Some(Rejection::TooFewObservations),
                false => moving.then_some(Rejection::Moving),
            };
        }
        let liars = [0, 1, 2].map(|judged| liars_among(jurors.len().saturating_sub(judged)));
        Self { links, table: Table::new(links, &jurors, &noise), jurors, noise, liars, hearings }
    }

    /// How many jurors heard a node.
    pub(super) fn witnesses(&self, node: usize) -> usize {
        self.hearings[node].witnesses.into()
    }

    /// How many jurors found a node steady.
    pub(super) fn steady(&self, node: usize) -> usize {
        self.hearings[node].steady.into()
    }

    /// Why a node's signalprint can't be relied on: too few heard it, or more of those who did,
    /// we among them, found it unsteady than liars and passers-by can explain.
    pub(super) fn flaw(&self, node: usize) -> Option<Rejection> {
        self.hearings[node].flaw
    }

    /// Whether two identities are one radio: whether all but the possible liars hear the same
    /// difference between them as we do.
    #[inline]
    pub(super) fn compare(&self, a: usize, b: usize) -> Pair {
        if self.is_far(a, b) { Pair::Apart } else { self.weigh(a, b) }
    }

    /// The quick test that settles nearly every pair: too many jurors are nowhere near us.
    #[inline(always)]
    fn is_far(&self, a: usize, b: usize) -> bool {
        let (ours, liars) = self.allowances(a, b);
        self.table.count((a, b), liars, |opinion| opinion.dissents(ours)) > liars
    }

    /// Our own tolerance on a pair, and how many of its possible witnesses may be lying.
    #[inline(always)]
    fn allowances(&self, a: usize, b: usize) -> (i16, usize) {
        let (a, b) = (&self.hearings[a], &self.hearings[b]);
        (a.our_reach + b.our_reach, self.liars[usize::from(a.seated) + usize::from(b.seated)])
    }

    #[inline(never)]
    fn weigh(&self, a: usize, b: usize) -> Pair {
        let (ours, liars) = self.allowances(a, b);
        let flaws = [self.flaw(a), self.flaw(b)];
        let flawed = flaws != [None, None];
        let heard = self.table.count((a, b), usize::MAX, Opinion::heard_both);
        // A mover's mean is a blur of many places, which resembles too many others.
        let dropped = if flaws.contains(&Some(Rejection::Moving)) { liars / 2 } else { liars };
        // It takes some evidence for an identity that is rejected anyway to count against another.
        let needed = heard.saturating_sub(dropped).max(if flawed { 2.max(heard / 2) } else { 0 });
        if heard - self.table.count((a, b), heard, |opinion| opinion.dissents(ours)) < needed {
            return Pair::Apart;
        }
        let close = self.table.opinions(a, b).filter(|opinion| !opinion.dissents(ours));
        let Some(assent) = Fit::new(&self.noise, Some(ours)).agreeing(close, needed) else {
            return Pair::Apart;
        };
        let dissent = heard - assent;
        let convincing = assent >= CONVINCING && dissent <= liars_among(heard);
        if convincing && !flawed {
            return Pair::Same;
        }
        // A sensor can be wrong, but it was put there by whoever made the matrix, and doesn't lie.
        let liars = liars.min(self.jurors.iter().filter(|&&n| !self.links.nodes[n].sensor).count());
        if dissent + self.missed(a, b) > liars {
            Pair::Apart
        } else if convincing || (!flawed && assent > liars) {
            Pair::Same
        } else {
            Pair::Unknown
        }
    }

    /// How many jurors heard only one of two identities, though the other would have been
    /// stronger than some that they did hear if it were the same radio.
    fn missed(&self, a: usize, b: usize) -> usize {
        let nodes = &self.links.nodes;
        let should_hear = |juror: usize, heard: usize, unheard: usize| {
            let report = &nodes[juror].report;
            let expected = nodes[unheard].ours.mean + report[heard].offset;
            juror != unheard && !report[unheard].heard() && expected > nodes[juror].weakest
        };
        self.jurors.iter().filter(|&&j| should_hear(j, a, b) || should_hear(j, b, a)).count()
    }

    /// Whether `other` is another identity, which the quick test doesn't tell from `node`.
    #[inline(always)]
    pub(super) fn is_near(&self, node: usize, other: usize) -> bool {
        !self.is_far(node, other) && other != node && self.witnesses(other) > 0
    }

    /// The identities that are near `node`.
    pub(super) fn near(&self, node: usize) -> impl Iterator<Item = usize> {
        (0..self.hearings.len()).filter(move |&other| self.is_near(node, other))
    }

    /// Whether `other`, which is near `node`, stands in the way of counting it as a radio of its own. When the jury
    /// can't say, `node` gets the benefit of the doubt only if it is well heard, and better heard.
    pub(super) fn may_double(&self, node: usize, other: usize) -> bool {
        match self.weigh(node, other) {
            Pair::Same => true,
            Pair::Apart => false,
            Pair::Unknown => {
                let others = self.jurors.len() - usize::from(self.hearings[node].seated);
                (self.witnesses(node) as f32) < WELL_HEARD * others as f32
                    || self.flaw(other).is_none() && self.witnesses(other) >= self.witnesses(node)
            }
        }
    }

    /// Whether the signalprints of two sound identities are close enough for a crowd.
    pub(super) fn resembles(&self, a: usize, b: usize) -> bool {
        let limit = table::scaled(self.noise.crowd_db);
        let is_far =
            |o: Opinion| o.heard_both() & (o.gap.wrapping_abs() > limit.saturating_add(limit / 2));
        if self.flaw(a).or(self.flaw(b)).is_some() || self.table.count((a, b), 0, is_far) > 0 {
            return false;
        }
        let gaps = self.table.opinions(a, b).map(|opinion| f32::from(opinion.gap));
        let (heard, sum, squares) = gaps
            .fold((0, 0.0, 0.0), |(n, sum, squares), gap| (n + 1, sum + gap, squares + gap * gap));
        // Many witnesses make the strict test reliable, and leave less for this one to do.
        let limit = f32::from(limit) / if heard > 2 * CONVINCING { 2.0 } else { 1.0 };
        heard >= CONVINCING && squares - sum * sum / (heard + 1) as f32 <= limit * limit
    }

    /// Whether all but the possible liars, and at least `fewest` jurors, agree with one another on
    /// the difference between two identities, whatever we measured.
    pub(super) fn agrees_on(&self, a: usize, b: usize, fewest: usize) -> bool {
        let mut gaps: Vec<f32> = self.table.opinions(a, b).map(|o| o.gap.into()).collect();
        let needed = gaps.len() - liars_among(gaps.len());
        median(&mut gaps).filter(|_| needed >= fewest).is_some_and(|middle| {
            let is_close = |o: &Opinion| (f32::from(o.gap) - middle).abs() <= o.reach.into();
            Fit::new(&self.noise, None)
                .agreeing(self.table.opinions(a, b).filter(is_close), needed)
                .is_some()
        })
    }
}
