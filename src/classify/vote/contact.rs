//! First contact: finding juries when we have none, and finding those that dispute the one we have.
//!
//! It takes a jury to tell which identities are distinct radios, and distinct radios to make a jury.
//! One honest observer breaks that circle: the identities that it tells apart are a small jury, and
//! those that a jury tells apart are a larger one. We don't know who is honest, so we try everyone.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::jury::{Heard, Jury, clique, distinct_among};
use super::round::Round;
use super::testimony::Word;
use super::vetoes::{alike, likely_one_radio};
use crate::classify::outcome::QUORUM;
use crate::classify::succession::{SEATS, liars_among};
use crate::classify::{Cause, Rejection};

/// Juries settle in two or three steps, unless they go round in a circle.
const STEPS: usize = 5;
/// The most identities that a search starts from. One founder can seldom tell more apart.
const PICKS: usize = SEATS / 3;
/// Juries, of mostly different members, that get to accuse the others. Leaving one standing is always
/// safe, so this bounds the work.
const ACCUSERS: usize = 8;
/// A jury that allows for no more liars than this is small: it has few witnesses to spare.
const SMALL: usize = 2;

/// The juries that these observers lead to, each once. Those that met most Sybils come first.
pub(super) fn search<'a>(round: &'a Round<'a>, founders: &[usize]) -> Vec<Jury<'a>> {
    // Each jury that has been asked, with the place in `found` of the one that it led to.
    let mut asked = BTreeMap::<Vec<usize>, Option<usize>>::new();
    let mut found: Vec<(Jury, usize)> = Vec::new();
    for &founder in founders {
        let (mut jurors, _) = next(&Jury::new(round, picks(round, founder)), Some(founder));
        let (mut path, mut passed) = (Vec::<(Jury, usize)>::new(), Vec::new());
        let is_new = |jurors: &Vec<usize>| jurors.len() >= QUORUM && !asked.contains_key(jurors);
        while is_new(&jurors) && path.len() < STEPS && !passed.contains(&jurors) {
            passed.push(jurors.clone());
            let jury = Jury::new(round, jurors);
            let (chosen, sybils) = next(&jury, None);
            path.push((jury, sybils));
            jurors = chosen;
        }
        let last = match passed.iter().position(|earlier| *earlier == jurors) {
            Some(circle) => path.drain(circle..).max_by_key(|(jury, _)| jury.jurors.len()),
            None if asked.contains_key(&jurors) => None,
            // Liars can break a small honest jury up, but what it found still counts.
            None => path.pop(),
        };
        let end = last.is_some().then_some(found.len()).or_else(|| *asked.get(&jurors)?);
        found.extend(last);
        asked.extend(passed.into_iter().map(|jurors| (jurors, end)));
        if let Some((jury, _)) = end.map(|end| &mut found[end]) {
            jury.founders.extend(jury.jurors.contains(&founder).then_some(founder));
        }
    }
    found.sort_by_key(|(jury, sybils)| Reverse((*sybils, jury.jurors.len())));
    found.into_iter().map(|(jury, _)| jury).collect()
}

/// The juries that their own members haven't left for larger ones.
///
/// Where links are few, the search can settle on a handful of neighbours that hear little else, and
/// they would contest all the rest. If more of them than can be lying each founded a larger jury
/// and sit on it, an honest one did. So a fair jury is still there, unless Sybils crept onto it as
/// it grew, which the small one can often see.
pub(super) fn foremost(juries: Vec<Jury>) -> Vec<Jury> {
    retain(juries, |jury, juries| {
        let left_for = |other: &Jury| {
            let left = other.founders.iter().filter(|n| jury.jurors.contains(n)).count();
            let is_fair = || Claims::of(jury, &other.jurors).spare < QUORUM;
            if left > 0 && other.jurors.len() > jury.jurors.len() && is_fair() { left } else { 0 }
        };
        jury.f > SMALL
            || juries.iter().map(left_for).sum::<usize>() <= jury.f.max(jury.jurors.len() / 2)
    })
}

/// The juries that stand, each judged beside all of them.
fn retain<'a>(juries: Vec<Jury<'a>>, stands: impl Fn(&Jury, &[Jury<'a>]) -> bool) -> Vec<Jury<'a>> {
    let standing: Vec<bool> = juries.iter().map(|jury| stands(jury, &juries)).collect();
    juries.into_iter().zip(standing).filter_map(|(jury, stands)| stands.then_some(jury)).collect()
}

/// Whether a founder, if it is honest, tells two identities apart. This leans on our own readings.
fn parts(round: &Round, founder: usize, a: usize, b: usize) -> bool {
    let (theirs, ours) =
        ([a, b].map(|n| round.word(founder, n)), [a, b].map(|n| round.our_word(n)));
    let error: f32 = [theirs, ours].iter().map(|[a, b]| (a.variance + b.variance).sqrt()).sum();
    a == founder
        || b == founder
        || (theirs[0].level - theirs[1].level).abs() > round.sigmas() * error
}

/// How many jurors tell two identities apart, each on its own.
fn parting(jury: &Jury, a: usize, b: usize) -> usize {
    jury.jurors.iter().filter(|&&juror| parts(jury.round, juror, a, b)).count()
}

/// A founder, and steady identities that it tells apart. Those in a crowd come last, for they may
/// be Sybils, and so do vague ones, for they leave less room for others.
fn picks(round: &Round, founder: usize) -> Vec<usize> {
    let word = |n: usize| round.word(founder, n);
    let is_steady = |&n: &usize| word(n).spread <= round.limits.motion_max_db as f32;
    let mut order: Vec<usize> =
        round.nodes().filter(|&n| round.has_voice(n)).filter(is_steady).collect();
    let bin = |n: usize| (word(n).level.clamp(-127.0, 127.0) + 129.0) as usize;
    let mut bins = [0.0_f32; 260];
    order.iter().for_each(|&n| bins[bin(n)] += 1.0);
    order.sort_by_cached_key(|&n| {
        let crowd: f32 = bins[bin(n) - 1..=bin(n) + 1].iter().sum();
        (4.0 * crowd * (word(n).variance + round.our_word(n).variance).sqrt()) as u32
    });
    let mut picks = vec![founder];
    for node in order {
        if picks.len() < PICKS && picks.iter().all(|&other| parts(round, founder, node, other)) {
            picks.push(node);
        }
    }
    picks
}

/// The jury that a jury chooses, and how many Sybils it met on the way. The word of a `founder`, who
/// is supposed honest, is enough to tell two identities apart, or to show that one kept still.
fn next(jury: &Jury, founder: Option<usize>) -> (Vec<usize>, usize) {
    let round = jury.round;
    // One identity for each radio, with the number of its siblings.
    let mut radios: Vec<(Heard, usize)> = Vec::new();
    let seats = if founder.is_some() { SEATS / 2 } else { SEATS };
    let limit_db = jury.noise.limit_db;
    for node in candidates(jury) {
        let mut one = jury.hear(node);
        let is_still = |by: &Word| by.sway <= limit_db;
        // Liars can frame a juror as a mover. If that cost its seat, they would soon be a majority.
        let accusers = || jury.jurors.iter().filter(|&&by| round.word(by, node).sway > limit_db);
        let is_framed = one.flaw.map(Cause::rejection) == Some(Rejection::Moving)
            && is_still(round.our_word(node))
            && (one.print.seated && accusers().count() <= jury.f
                || founder.is_some_and(|by| is_still(round.word(by, node))));
        one.flaw = one.flaw.filter(|_| !is_framed && founder != Some(node));
        match radios.iter_mut().find(|(other, _)| likely_one_radio(jury, &one, other).is_some()) {
            Some((_, siblings)) => *siblings += 1,
            None => radios.extend(one.flaw.is_none().then_some((one, 0))),
        }
        if radios.len() == seats + seats / 4 {
            break;
        }
    }
    let sybils = radios.iter().map(|(_, siblings)| siblings).sum();
    // Two that look alike may be honest radios side by side. More are an attacker, which gets a seat
    // only on a jury that would be too small without it.
    radios.sort_by_key(|&(_, siblings)| siblings >= 2);
    let fair = radios.iter().filter(|&&(_, siblings)| siblings < 2).count();
    let heard: Vec<Heard> = radios.iter().take(fair.max(QUORUM + 1)).map(|&(one, _)| one).collect();
    let mut chosen = match founder {
        None => distinct_among(heard, |a, b| jury.tells_apart(a, b) || may_grow_by(jury, a, b)),
        Some(founder) => {
            // Liars that claim to be deaf shrink the core of a few picks, so all of the picks count here.
            let f = liars_among(jury.jurors.len());
            let apart = |a: &Heard, b: &Heard| {
                parts(round, founder, a.node, b.node)
                    || jury.tells_apart(a, b) && jury.poll(a, b).tells_apart(f)
            };
            let kept = clique(heard.len(), |a, b| apart(&heard[a], &heard[b]));
            kept.into_iter().map(|k| heard[k].node).collect()
        }
    };
    chosen.truncate(seats);
    chosen.sort_unstable();
    (chosen, sybils)
}

/// Who could have a seat on the next jury, the best heard first. Sybils that are jammed at some
/// jurors don't look alike, and would otherwise take every seat. A few jurors come before all. Many
/// don't, or each founder would keep a jury of its own.
fn candidates(jury: &Jury) -> Vec<usize> {
    let round = jury.round;
    let mut nodes: Vec<usize> = round.nodes().filter(|&n| round.has_voice(n)).collect();
    nodes.sort_by_cached_key(|&n| {
        let witnesses = jury.jurors.iter().filter(|&&by| by == n || round.word(by, n).is_given());
        Reverse((jury.jurors.len() <= PICKS && jury.jurors.contains(&n), witnesses.count()))
    });
    nodes
}

/// Whether a small jury seats two identities that too few witnesses heard for the rule. Otherwise
/// it would lose a member at each step, and with it a witness, until none were left.
fn may_grow_by(jury: &Jury, a: &Heard, b: &Heard) -> bool {
    jury.f <= SMALL
        && parting(jury, a.node, b.node) > jury.f.max(alike(jury, a, b))
        && jury.poll(a, b).miss > 0
}

/// Those of the `accepted` that a rival jury has nothing against.
///
/// Sybils that swell a jury all report alike about honest nodes, which the rule takes for one radio.
/// So a rival is asked only whether enough of it differs from us.
pub(super) fn passed_by(rival: &Jury, accepted: &[usize]) -> Vec<usize> {
    let round = rival.round;
    let all: Vec<Heard> =
        round.nodes().filter(|_| !accepted.is_empty()).map(|n| rival.hear(n)).collect();
    let has_sibling =
        |a: &Heard| all.iter().any(|b| b.node != a.node && likely_one_radio(rival, a, b).is_some());
    let open: Vec<usize> = accepted
        .iter()
        .copied()
        .filter(|&n| all[n].flaw.is_none() && !has_sibling(&all[n]))
        .collect();
    let apart = |a: &Heard, b: &Heard| {
        let mut votes = rival.jurors.iter().filter(|&&juror| parts(round, juror, a.node, b.node));
        rival.is_beyond_doubt(a, b) || votes.nth(rival.f).is_some()
    };
    let kept = clique(open.len(), |a, b| apart(&all[open[a]], &all[open[b]]));
    kept.into_iter().map(|k| open[k]).collect()
}

/// What a jury claims of the pairs among some identities.
///
/// Anyone can claim that two identities differ. To claim that they are one radio, a jury must report
/// the very difference that we measured. Liars that agree on a guess hit it one time in five or so.
struct Claims {
    identities: usize,
    /// How many of them it finds to be further names of one radio. 0 if it often misses.
    spare: usize,
    /// The pairs on which its jurors agree with one another, and not with us.
    misses: usize,
    /// The pairs on which most of those who heard both agree with us, however few they are.
    hints: usize,
}

impl Claims {
    fn of(jury: &Jury, nodes: &[usize]) -> Self {
        let heard: Vec<Heard> = nodes.iter().map(|&node| jury.hear(node)).collect();
        let (mut hits, mut misses, mut hints) = (0, 0, 0);
        let radios = clique(heard.len(), |a, b| {
            let (a, b) = (&heard[a], &heard[b]);
            if likely_one_radio(jury, a, b) >= Some(QUORUM) {
                (hits, hints) = (hits + 1, hints + 1);
                return false;
            }
            let (poll, agree) = (jury.poll(a, b), alike(jury, a, b));
            let is_one_voice =
                poll.fit >= QUORUM.max(2 * poll.miss + 1) && a.flaw.or(b.flaw).is_none();
            let differs = || parting(jury, a.node, b.node) >= poll.fit + poll.seats;
            misses += usize::from(is_one_voice && differs());
            hints += usize::from(2 * agree >= poll.fit + poll.miss && agree > 0);
            true
        });
        let spare = if hits >= 2 * misses { nodes.len() - radios.len() } else { 0 };
        Self { identities: nodes.len(), spare, misses, hints }
    }

    fn spare_share(&self) -> f32 {
        self.spare as f32 / self.identities as f32
    }

    fn pairs(&self) -> usize {
        self.identities * self.identities.saturating_sub(1) / 2
    }
}

/// The juries that no other has proof against. There are two kinds.
///
/// One speaks with one voice about the other's members, as radios in different places don't. Or the
/// other shows it to be full of Sybils, which proves something only while we are `fresh`.
pub(super) fn unconvicted(juries: Vec<Jury>, fresh: bool) -> Vec<Jury> {
    let convicts = |accuser: &Jury, accused: &Jury| {
        let answer = Claims::of(accused, &accuser.jurors);
        let is_packed = || {
            let charge = Claims::of(accuser, &accused.jurors);
            // Liars know what we hear of their own seats, so it takes more spare seats than they can hold.
            let is_flawless = charge.spare > accused.f.max(QUORUM) && charge.misses == 0;
            is_flawless || charge.spare >= 2 && charge.spare_share() - answer.spare_share() >= 0.5
        };
        // If each shows the other to hold Sybils, then someone knows our readings after all. Lucky
        // guesses often make one or two.
        let is_proof = fresh && answer.spare < QUORUM;
        answer.misses > QUORUM.max(answer.pairs() / 3) || is_proof && is_packed()
    };
    let mut accusers: Vec<usize> = Vec::new();
    for (at, jury) in juries.iter().enumerate() {
        let shared = |other: &Jury| jury.jurors.iter().filter(|n| other.jurors.contains(n)).count();
        let is_new = accusers.iter().all(|&other| 2 * shared(&juries[other]) <= jury.jurors.len());
        accusers.extend((is_new && accusers.len() < ACCUSERS).then_some(at));
    }
    retain(juries, |jury, juries| {
        let mut accusers = accusers.iter().map(|&at| &juries[at]);
        !accusers.any(|other| other.jurors != jury.jurors && convicts(other, jury))
    })
}

/// Whether another jury rejects most of those `seated` on ours, and `ours` doesn't find it to be Sybils.
///
/// Once `disputed`, our jury's word clears no one: its owner may since have learnt our readings.
pub(super) fn is_disputed(ours: &Jury, seated: &[usize], disputed: bool) -> bool {
    let round = ours.round;
    let disputes = |rival: &Jury| {
        let strangers: Vec<usize> =
            rival.jurors.iter().copied().filter(|n| !seated.contains(n)).collect();
        let are_real = strangers.len() >= QUORUM && {
            let claims = Claims::of(ours, &strangers);
            disputed || claims.spare_share() < 0.5 && 2 * claims.hints <= claims.pairs()
        };
        let spare = || Claims::of(rival, seated).spare;
        let passed = || seated.iter().filter(|&&n| rival.hear(n).flaw.is_none()).count();
        // A jury of Sybils could seat honest neighbours one by one, so that none is a stranger.
        let is_unblemished =
            || strangers.len() < QUORUM && (disputed || Claims::of(ours, &rival.jurors).spare == 0);
        match are_real {
            true => {
                // On a large site, the far side hears only some of our jurors. More than can be
                // lying is enough.
                let radios = passed().saturating_sub(spare());
                2 * radios < seated.len() && radios <= ours.f.max(QUORUM - 1) || spare() > ours.f
            }
            false => rival.jurors != ours.jurors && is_unblemished() && spare() > ours.f,
        }
    };
    let founders: Vec<usize> = round.nodes().filter(|&n| round.has_voice(n)).collect();
    search(round, &founders).iter().any(disputes)
}
