//! Reasons to reject an identity that the rule might let in. None of them can admit anyone.
//!
//! docs/design/trust.md lists each, with the test that fails without it.

use super::jury::{Heard, Jury};
use super::round::Round;
use super::rule::Poll;
use super::testimony::{Word, quantile};
use crate::classify::Cause;
use crate::classify::groups::Groups;
use crate::classify::outcome::QUORUM;

/// The spread of a rough link, in dB, up to which a room is quiet, and from which on it fades in full.
const QUIET_DB: f32 = 1.5;
const FADING_DB: f32 = 2.0;
/// A witness misses a value *widely* if it does so with an interval this many times as wide.
const WIDELY: f32 = 1.5;

/// The noise of a round, as one jury finds it on the links among its own members. Movers have no
/// seat, and a minority of liars can't shift a median far.
#[derive(Clone, Copy)]
pub(super) struct Noise {
    /// A link that spreads more than this is unsteady.
    pub limit_db: f32,
    /// The most variance that a gap may plead when it agrees with us, or it would agree with anything.
    vaguest: f32,
    /// From 0 in a quiet room to 1 where people walk about.
    fading: f32,
}

impl Noise {
    pub(super) fn among(round: &Round, jurors: &[usize]) -> Self {
        let mut senders: Vec<usize> =
            jurors.iter().copied().filter(|&n| round.is_heard(n)).collect();
        if senders.len() <= QUORUM {
            senders = round.nodes().filter(|&n| round.is_heard(n)).collect();
        }
        let rough_link =
            |&juror: &usize| quantile(senders.iter().map(|&n| round.word(juror, n).spread), 0.9);
        let limits = round.limits;
        let rough_db = quantile(jurors.iter().filter_map(rough_link), 0.5);
        let rough_db = rough_db.unwrap_or(0.0).max(limits.noise_floor_db as f32);
        Self {
            limit_db: (limits.motion_ratio as f32 * rough_db).min(limits.motion_max_db as f32),
            vaguest: 0.3 * rough_db.min(FADING_DB).powi(2),
            fading: ((rough_db - QUIET_DB) / (FADING_DB - QUIET_DB)).clamp(0.0, 1.0),
        }
    }

    /// Whether a witness's gap between two identities is the one that we heard.
    fn agrees(self, sigmas: f32, gap: f32, variance: f32) -> bool {
        gap * gap <= sigmas * sigmas * if variance < self.vaguest { variance } else { self.vaguest }
    }
}

/// Why an identity has no signalprint to rely on. `words` are the jurors' and our own.
pub(super) fn flaw(jury: &Jury, one: &Heard, words: &[Word]) -> Option<Cause> {
    match jury.round.is_heard(one.node) || jury.round.links.nodes[one.node].sensor {
        false => Some(Cause::UnheardByUs),
        true if jury.round.is_pin[one.node] => None,
        true if is_faint(jury, one) => Some(Cause::UnheardByJury),
        true if is_unsteady(jury, one, words) => Some(Cause::Unsteady),
        true => strays(words).then_some(Cause::Strayed),
    }
}

/// Whether few jurors heard it. Liars could then be most of its witnesses, however few they are.
fn is_faint(jury: &Jury, one: &Heard) -> bool {
    let with_seat = one.witnesses + usize::from(one.print.seated);
    !jury.jurors.is_empty()
        && (with_seat <= jury.f.max(jury.core / 2).max(jury.jurors.len() / 3)
            || one.witnesses + 1 < jury.jurors.len().min(QUORUM))
}

/// Passers-by disturb a few of an identity's links. A mover disturbs nearly all, though its allies
/// say otherwise.
fn is_unsteady(jury: &Jury, one: &Heard, words: &[Word]) -> bool {
    let within = |limit_db: f32| words.iter().filter(|word| word.sway <= limit_db).count();
    let Noise { limit_db, fading, .. } = jury.noise;
    let (heard, steady, calm) = (within(f32::INFINITY), within(limit_db), within(limit_db / 2.0));
    let (unsteady, passers_by) = (heard - steady, 1 + (2.0 * fading) as usize);
    let is_nowhere_calm = unsteady >= 2 && 4 * unsteady >= heard && 5 * calm < heard;
    unsteady >= steady
        || unsteady > jury.f + passers_by
        || steady + usize::from(one.print.seated) <= jury.f
        || is_nowhere_calm
}

/// Whether several probes came from another place. A receiver's glitch is its own, while such a probe
/// is odd at many witnesses at once.
fn strays(words: &[Word]) -> bool {
    let many = QUORUM.max(words.iter().filter(|word| word.is_given()).count() / 4 + 1);
    let odd_at = |probes: u32| words.iter().filter(|word| word.odd & probes != 0).count();
    odd_at(u32::MAX) >= many
        && (0..u32::BITS).filter(|probe| odd_at(1 << probe) >= many).count() >= 2
}

/// Whether the rule may have told two identities apart by noise alone. With a full share of liars, one
/// honest witness's noise tips the scale, and an attacker with many Sybils has many pairs to try.
///
/// That is so if one value fits clearly most witnesses. And if a newcomer has just enough votes, they
/// must miss widely, since one seat too many lets in every Sybil. That holds however few witnesses
/// agree, for an attacker can jam the rest.
pub(super) fn may_be_noise(jury: &Jury, poll: Poll, a: &Heard, b: &Heard) -> bool {
    let misses = poll.miss + poll.seats;
    let is_close = poll.seats < 2 && misses == jury.f + 1;
    let widely = || Poll::of(&a.print, &b.print, WIDELY * jury.round.sigmas());
    jury.f > 0 && (poll.fit >= misses + 2 || is_close && !widely().tells_apart(jury.f))
}

/// Whether our own word tips the scale for a newcomer, against several jurors that agree. A jury that
/// allows for one wrong witness can't stand both a liar and false readings of ours, and that would give
/// an attacker with one seat a second. So the jurors must tell the two apart without us, and widely.
pub(super) fn is_only_our_word(jury: &Jury, poll: Poll, a: &Heard, b: &Heard) -> bool {
    jury.f == 1 && poll.seats < 2 && poll.fit >= 2 && {
        let mut without_us = a.print;
        without_us.levels[jury.jurors.len()] = f32::NAN;
        let theirs = |width: f32| Poll::of(&without_us, &b.print, width * jury.round.sigmas());
        theirs(1.0).fit == poll.fit && !theirs(WIDELY).tells_apart(jury.f)
    }
}

/// How many jurors hear the same difference between two identities as we do.
pub(super) fn alike(jury: &Jury, a: &Heard, b: &Heard) -> usize {
    let (a, b, us) = (&a.print, &b.print, jury.jurors.len());
    let (ours, sigmas) = (a.variances[us] + b.variances[us], jury.round.sigmas());
    let agrees = |w: usize| {
        jury.noise.agrees(sigmas, a.levels[w] - b.levels[w], a.variances[w] + b.variances[w] + ours)
    };
    (0..us).fold(0_u32, |count, w| count.wrapping_add(agrees(w).into())) as usize
}

/// If two identities look like one radio, how many jurors say so. Those that agree with us must
/// outnumber all the others that should have heard both, by more than chance.
fn one_radio(jury: &Jury, a: &Heard, b: &Heard) -> Option<usize> {
    let agree = alike(jury, a, b);
    // A flawed identity is vague, and resembles too many.
    let lead = QUORUM + usize::from(a.flaw.or(b.flaw).is_some());
    (2 * agree >= expected(a, b) + lead && !jury.has_pin(a, b)).then_some(agree)
}

/// Whoever hears the weaker of a radio's identities hears the other too.
fn expected(a: &Heard, b: &Heard) -> usize {
    let besides = |a: &Heard, b: &Heard| a.witnesses.saturating_sub(b.print.seated.into());
    besides(a, b).min(besides(b, a))
}

/// As [`one_radio`], but a jury too small for such a lead needs only two thirds.
pub(super) fn likely_one_radio(jury: &Jury, a: &Heard, b: &Heard) -> Option<usize> {
    one_radio(jury, a, b).or_else(|| {
        let is_small = jury.jurors.len() < 2 * QUORUM && a.flaw.or(b.flaw).is_none();
        let agree = is_small.then(|| alike(jury, a, b))?;
        let is_most = agree >= 2 + jury.noise.fading as usize && 3 * agree >= 2 * expected(a, b);
        (is_most && !jury.tells_apart(a, b)).then_some(agree)
    })
}

/// Which identities look like one radio.
pub(super) fn groups(jury: &Jury, heard: &[Heard]) -> Groups {
    // A faint Sybil is a little like anyone, and must not drag an honest node into its group. So
    // each identity joins only the one that it is most like.
    let mut likest = vec![None; heard.len()];
    for (at, a) in heard.iter().enumerate() {
        for b in &heard[..at] {
            if let Some(agree) = likely_one_radio(jury, a, b) {
                likest[a.node] = likest[a.node].max(Some((b.flaw.is_none(), agree, b.node)));
                likest[b.node] = likest[b.node].max(Some((a.flaw.is_none(), agree, a.node)));
            }
        }
    }
    let mut groups = Groups::apart(heard.len());
    for (a, likest) in heard.iter().zip(&likest) {
        likest.iter().for_each(|&(.., b)| groups.join(a.node, b));
    }
    // The groups of one radio that this leaves apart are joined through their first members.
    let firsts: Vec<usize> =
        (0..heard.len()).filter(|&n| likest[n].is_some() && groups.first(n) == n).collect();
    for (at, &a) in firsts.iter().enumerate() {
        let siblings =
            firsts[..at].iter().filter(|&&b| one_radio(jury, &heard[a], &heard[b]).is_some());
        siblings.for_each(|&b| groups.join(a, b));
    }
    join_crowds(jury, heard, &mut groups);
    groups.flattened()
}

/// In a room that fades, a real change of power shifts each receiver by its own amount, so a radio's
/// identities match only roughly. Strangers do that by chance in pairs, but not in crowds.
fn join_crowds(jury: &Jury, heard: &[Heard], groups: &mut Groups) {
    let limit_db = jury.round.limits.crowd_db as f32 * jury.noise.fading;
    let may_join =
        |one: &&Heard| limit_db > 0.0 && one.flaw.is_none() && !jury.round.is_pin[one.node];
    let all: Vec<&Heard> = heard.iter().filter(may_join).collect();
    let pairs = all.iter().enumerate().flat_map(|(at, a)| all[..at].iter().map(move |b| (a, b)));
    let close: Vec<[usize; 2]> =
        pairs.filter(|(a, b)| resemble(a, b, limit_db)).map(|(a, b)| [a.node, b.node]).collect();
    let mut company = vec![0; heard.len()];
    close.as_flattened().iter().for_each(|&node| company[node] += 1);
    let crowded = close.into_iter().filter(|pair| pair.iter().all(|&node| company[node] >= 2));
    crowded.for_each(|[a, b]| groups.join(a, b));
}

/// Whether the paper's signalprint distance between two identities is within a limit. The limit is
/// meant for four jurors. More make the rule reliable, and the match must then be up to twice as close.
fn resemble(a: &Heard, b: &Heard, limit_db: f32) -> bool {
    let gaps = (0..a.print.witnesses - 1).map(|w| a.print.levels[w] - b.print.levels[w]);
    // Our own gap is zero, so we add only to the count.
    let (mut heard, mut sum, mut squares) = (1, 0.0, 0.0);
    for gap in gaps.filter(|gap| !gap.is_nan()) {
        if gap.abs() > 1.5 * limit_db {
            return false;
        }
        (heard, sum, squares) = (heard + 1, sum + gap, squares + gap * gap);
    }
    let ratio = (heard as f32 - 1.0) / 4.0;
    let share = if ratio <= 1.0 { ratio } else { ratio.powi(-3).max(0.25) };
    heard > QUORUM && squares - sum * sum / heard as f32 <= share * limit_db * limit_db
}

/// Whether one witness finds, with us, nearly all of the `accepted` to be one radio.
///
/// That is how a first contact looks when the only honest neighbours are outvoted by Sybils. They are
/// too few to be a jury, but so many matches are no chance either.
pub(super) fn has_lone_witness(jury: &Jury, accepted: &[usize]) -> bool {
    let round = jury.round;
    let sees_crowd = |witness: usize, centre: usize| {
        let is_alike = |&other: &usize| {
            let [a, b] = [centre, other].map(|n| round.word(witness, n));
            let ours = round.our_word(centre).variance + round.our_word(other).variance;
            jury.noise.agrees(round.sigmas(), a.level - b.level, a.variance + b.variance + ours)
        };
        let others = accepted.iter().copied().filter(|&n| n != witness);
        let alike = others.clone().filter(is_alike).count();
        alike >= 2
            && 6 * alike >= 5 * others.count()
            && round.nodes().filter(is_alike).count() > QUORUM
    };
    // If nearly all are in the crowd, then so is one of the first few.
    let centres = &accepted[..accepted.len().min(QUORUM + 1)];
    let mut witnesses = round.nodes().filter(|&n| round.has_voice(n));
    witnesses.any(|witness| centres.iter().any(|&centre| sees_crowd(witness, centre)))
}
