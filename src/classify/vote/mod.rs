//! One radio, one vote.
//!
//! There is one rule, in [`jury`]: two identities are both accepted only if witnesses that can't all
//! be lying tell them apart. The rest is about who the witnesses are: pinned nodes, the remembered
//! [`bench`], or juries that the [`search`] finds. Of those, all [`rivals`] are heard unless there is
//! [`proof`] against them. docs/classification.md gives the reasoning.

mod bench;
mod case;
mod crowd;
mod dissent;
mod doubts;
mod jury;
mod noise;
mod proof;
mod rivals;
mod ruling;
mod search;
mod testimony;

use self::case::Case;
use self::jury::{Jury, Panel};
use self::ruling::Ruling;
use super::links::{Link, Links};
use super::memory::Bench;
use super::outcome::{Outcome, QUORUM};
use super::{Basis, Ground, Memory, Options, Reason, Rejection, RssiFault};

/// Rival juries that are heard. With more, every identity is contested.
const MAX_RIVALS: usize = 32;

/// The outcome of a round or why it has none, and what is wrong with our own readings.
pub(super) fn decide(
    links: &Links,
    antennas: &[Vec<Link>],
    options: &Options,
    memory: &mut Memory,
) -> (Result<Outcome, Reason>, Option<RssiFault>) {
    let mut case = Case::new(links, antennas, options, memory);
    let seated_pins = memory.jury().iter().filter(|name| options.trust.contains(*name)).count();
    let outcome = match case.pins.len().max(seated_pins) >= QUORUM {
        true => by_pins(&case, options, &mut memory.bench),
        false => by_jury(&mut case, options, memory),
    };
    memory.moved = false;
    let suspects = links.nodes.iter().zip(&case.nodes).filter(|(_, known)| known.suspect);
    memory.note_suspects(suspects.map(|(node, _)| node.name));

    let fault = own_fault(&case, outcome.as_ref().ok());
    let accepts_none = outcome.as_ref().map_or_else(
        |&reason| reason == Reason::TooFewNeighbours,
        |outcome| outcome.reasons.iter().all(Option::is_some),
    );
    (if fault.is_some() && accepts_none { Err(Reason::RssiUnreliable) } else { outcome }, fault)
}

/// Enough pins are a jury in which no one lies, and which no rival can question.
fn by_pins(case: &Case, options: &Options, bench: &mut Bench) -> Result<Outcome, Reason> {
    if case.pins.is_empty() {
        // They may have left for good, and then the next round goes by a jury.
        bench.convene(case, options, false);
        return Err(Reason::NeighboursMissing);
    }
    let outcome = by_trusted(case);
    let mut accepted = jurors_among(case, &outcome.reasons, &case.pins);
    accepted.retain(|&n| case.nodes[n].pinned);
    bench.convene(case, options, false);
    bench.offer(case, &accepted, 0, options);
    Ok(outcome)
}

/// What pins and antennas support with no one else's word.
fn by_trusted(case: &Case) -> Outcome {
    let jury = Jury::new(case, Panel { jurors: case.pins.clone(), liars: 0 });
    let ruling = Ruling::of(&jury, &vec![true; case.len()]);
    let strangers = (0..case.len()).filter(|&n| !case.nodes[n].pinned && !case.is_sensor(n));
    outcome(&jury, ruling.settle(&jury), ruling, None, strangers.count())
}

fn by_jury(case: &mut Case, options: &Options, memory: &mut Memory) -> Result<Outcome, Reason> {
    let bench = &mut memory.bench;
    let remembered = bench.convene(case, options, memory.moved);
    if let Some(panel) = &remembered {
        expose(case, panel);
    }
    let mut panels = match remembered.is_some() || !options.neighbours_missing {
        true => rivals::standing(case, search::search(case)),
        false => Vec::new(),
    };
    let (ground, main) = match remembered {
        Some(panel) => {
            panels.retain(|rival| *rival != panel && !bench.outranks(case, &panel, &rival.jurors));
            (Ground::Memory, Some(panel).filter(|p| p.is_quorate(case) && !bench.is_evading(case)))
        }
        None => (Ground::FirstContact, (!panels.is_empty()).then(|| panels.remove(0))),
    };
    let heard = main.and_then(|main| hear(case, main, &panels, ground, options, bench));
    match heard {
        Some((outcome, undisputed)) => {
            undisputed
                .iter()
                .filter(|_| ground == Ground::FirstContact)
                .for_each(|panel| expose(case, panel));
            Ok(outcome)
        }
        None if !case.pins.is_empty() || !case.antennas.is_empty() => Ok(by_trusted(case)),
        None if options.neighbours_missing || ground == Ground::Memory => {
            Err(Reason::NeighboursMissing)
        }
        None => Err(Reason::TooFewNeighbours),
    }
}

/// Takes away the voice of the identities that a panel shows to be an attacker's.
fn expose(case: &mut Case, panel: &Panel) {
    for node in proof::exposed(&Jury::new(case, panel.clone())) {
        case.nodes[node].suspect = true;
    }
}

/// What the `main` panel and all of its rivals accept, and that panel if it went undisputed. `None`
/// if the only honest neighbours may have been outvoted.
fn hear(
    case: &Case,
    main: Panel,
    rivals: &[Panel],
    ground: Ground,
    options: &Options,
    bench: &mut Bench,
) -> Option<(Outcome, Option<Panel>)> {
    let jury = Jury::new(case, main);
    let mut ruling = Ruling::of(&jury, &vec![true; case.len()]);
    let seated = case.find(&bench.jurors);
    let passing = |reasons: &[Option<Rejection>], nodes: &[usize]| {
        nodes.iter().filter(|&&n| reasons[n].is_none() || case.is_sensor(n)).count()
    };
    let candidates = ruling.candidates();
    let mut reasons = ruling.settle(&jury);
    let unopposed = passing(&reasons, &seated);
    let alone = ruling.clone();
    for rival in rivals.iter().take(MAX_RIVALS) {
        let theirs = Ruling::of(&Jury::new(case, rival.clone()), &candidates);
        ruling.heed(&theirs);
        let mut both = alone.clone();
        both.heed(&theirs);
        let left = passing(&both.settle(&jury), &seated);
        if 2 * left < unopposed && unopposed > left + jury.panel.liars {
            bench.challenge(case, &rival.jurors);
        }
    }
    if !rivals.is_empty() {
        reasons = ruling.settle(&jury);
    }
    if rivals.len() > MAX_RIVALS {
        reasons.iter_mut().for_each(|reason| *reason = reason.or(Some(Rejection::Contested)));
    }

    let accepted: Vec<usize> = (0..case.len()).filter(|&n| reasons[n].is_none()).collect();
    let challengers = case.find(&bench.challengers);
    // One that has sat through a round with this jury and said nothing has lost its chance.
    let may_object = |&n: &usize| {
        case.has_voice(n)
            && (ground != Ground::Memory
                || (case.nodes[n].secret && !seated.contains(&n) || challengers.contains(&n))
                    && !bench.outranks(case, &jury.panel, &[n]))
    };
    let witnesses: Vec<usize> = (0..case.len()).filter(may_object).collect();
    if let Some(objectors) = rivals::outvoted(&jury, &accepted, &witnesses) {
        if ground == Ground::Memory {
            bench.challenge(case, &objectors);
        }
        return None;
    }

    let is_upheld = |panel: &Panel| 3 * passing(&reasons, &panel.jurors) >= 2 * panel.jurors.len();
    let is_undisputed = rivals.iter().chain([&jury.panel]).all(is_upheld);
    if is_undisputed {
        let jurors = jurors_among(case, &reasons, &jury.panel.jurors);
        bench.offer(case, &jurors, jury.panel.liars, options);
    }
    let liars = rivals.iter().map(|rival| rival.liars).fold(jury.panel.liars, usize::min);
    let withstands = if ground == Ground::Memory { jury.panel.liars } else { liars };
    let outcome = outcome(&jury, reasons, ruling, Some(ground), withstands);
    Some((outcome, is_undisputed.then_some(jury.panel)))
}

/// The accepted identities that could sit on a jury, with those in `first` first.
fn jurors_among(case: &Case, reasons: &[Option<Rejection>], first: &[usize]) -> Vec<usize> {
    let mut jurors: Vec<usize> =
        (0..case.len()).filter(|&n| reasons[n].is_none() && case.has_voice(n)).collect();
    jurors.sort_by_key(|n| !first.contains(n));
    jurors
}

fn outcome(
    jury: &Jury,
    reasons: Vec<Option<Rejection>>,
    ruling: Ruling,
    ground: Option<Ground>,
    withstands: usize,
) -> Outcome {
    let case = jury.case;
    let antennas = (!case.antennas.is_empty()).then_some(Ground::Antennas);
    let pins = (!case.pins.is_empty()).then_some(Ground::Pins);
    Outcome {
        contradicting: dissent::contradicting(jury, &reasons, &ruling.groups),
        reasons,
        groups: ruling.groups,
        receivers: jury.panel.jurors.clone(),
        basis: Basis {
            rests_on: [ground, antennas, pins].into_iter().flatten().collect(),
            withstands: withstands as u32,
            antennas: 1 + case.antennas.len() as u32,
        },
    }
}

/// The fault that our adapter shows on a third of the identities that aren't to blame themselves.
fn own_fault(case: &Case, outcome: Option<&Outcome>) -> Option<RssiFault> {
    let is_blameless = |&n: &usize| {
        let reason = outcome.and_then(|outcome| outcome.reasons[n]);
        case.nodes[n].heard && !matches!(reason, Some(Rejection::Sybil | Rejection::Moving))
    };
    let nodes: Vec<usize> = (0..case.len()).filter(is_blameless).collect();
    let is_common = |has: &dyn Fn(usize) -> bool| {
        nodes.iter().filter(|&&n| has(n)).count() >= QUORUM.max(nodes.len().div_ceil(2))
    };
    let (all, limit_db) = (&case.links.nodes, case.thresholds.motion_max_db as f32);
    let jumps_for_us = |n: usize| {
        let heard = all.iter().filter_map(|node| node.report.get(n)).filter(|link| link.heard());
        let steady = heard.clone().filter(|link| link.is_steady(limit_db / 2.0)).count();
        !all[n].ours.is_steady(limit_db) && 2 * steady > heard.count()
    };
    let saturated = is_common(&|n| case.nodes[n].clipped).then_some(RssiFault::Saturated);
    saturated.or_else(|| is_common(&jumps_for_us).then_some(RssiFault::Erratic))
}
