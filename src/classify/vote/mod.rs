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
mod hearing;
mod jury;
mod noise;
mod panel;
mod proof;
mod rivals;
mod ruling;
mod search;
mod seed;
mod testimony;

use self::case::Case;
use self::jury::Jury;
use self::panel::Panel;
use self::ruling::Ruling;
use super::links::{Link, Links};
use super::memory::Bench;
use super::outcome::{Outcome, QUORUM};
use super::{Basis, Ground, Memory, Options, Reason, Rejection, RssiFault};

/// Rival juries that there is time to hear. With more, every identity is contested.
const MAX_RIVALS: usize = 32;

/// The outcome of a round or why it has none, and what is wrong with our own readings.
pub(super) fn decide(
    links: &Links,
    antennas: &[Vec<Link>],
    options: &Options,
    memory: &mut Memory,
) -> (Result<Outcome, Reason>, Option<RssiFault>) {
    let mut case = Case::new(links, antennas, options, memory);
    let moved = std::mem::take(&mut memory.moved);
    let bench = &mut memory.bench;
    let remembered = bench.convene(&case, options, moved);
    if let Some(panel) = &remembered {
        let seated = case.find(&bench.jurors);
        expose(&mut case, panel, |n| !seated.contains(&n));
    }
    // Pins that were here before count too, or silencing them would hand the round to strangers.
    let seated_pins = bench.jurors.iter().filter(|name| options.trust.contains(*name)).count();
    let outcome = match case.pins.len().max(seated_pins) >= QUORUM {
        true => by_pins(&case, options, bench),
        false => by_jury(&mut case, remembered, options, bench),
    };
    let suspects = links.nodes.iter().zip(&case.nodes).filter(|(_, known)| known.suspect);
    memory.note_suspects(suspects.map(|(node, _)| node.name));

    let (reasons, is_empty_handed) = match &outcome {
        Ok(outcome) => (&outcome.reasons[..], outcome.reasons.iter().all(Option::is_some)),
        Err(reason) => (&[][..], *reason == Reason::TooFewNeighbours),
    };
    let fault = case.own_fault(reasons);
    (if fault.is_some() && is_empty_handed { Err(Reason::RssiUnreliable) } else { outcome }, fault)
}

/// Enough pins are a jury in which no one lies, and which no rival can question.
fn by_pins(case: &Case, options: &Options, bench: &mut Bench) -> Result<Outcome, Reason> {
    if case.pins.is_empty() {
        return Err(Reason::NeighboursMissing);
    }
    let outcome = by_trusted(case);
    let mut pins_first: Vec<usize> = (0..case.len()).collect();
    pins_first.sort_by_key(|n| !case.pins.contains(n));
    bench.offer(case, &outcome.reasons, &pins_first, options);
    Ok(outcome)
}

/// What pins and antennas support with no one else's word.
fn by_trusted(case: &Case) -> Outcome {
    let jury = Jury::new(case, Panel { jurors: case.pins.clone(), ..Panel::default() });
    let ruling = Ruling::of(&jury, &vec![true; case.len()]);
    let strangers = (0..case.len()).filter(|&n| !case.nodes[n].pinned && !case.is_sensor(n));
    outcome(&jury, ruling.settle(&jury), ruling, None, strangers.count())
}

/// What the `remembered` panel accepts or, if there is none, the smallest that the search finds.
fn by_jury(
    case: &mut Case,
    remembered: Option<Panel>,
    options: &Options,
    bench: &mut Bench,
) -> Result<Outcome, Reason> {
    let mut panels = match remembered.is_some() || !options.neighbours_missing {
        true => rivals::standing(case, search::search(case, &case.find(&bench.jurors))),
        false => Vec::new(),
    };
    let (ground, main) = match remembered {
        Some(panel) => {
            panels.retain(|rival| *rival != panel && !bench.outranks(case, &panel, &rival.jurors));
            (Ground::Memory, Some(panel).filter(|p| p.is_quorate(case) && !bench.is_evading(case)))
        }
        None => (Ground::FirstContact, (!panels.is_empty()).then(|| panels.remove(0))),
    };
    match main.and_then(|main| hear(Jury::new(case, main), &panels, ground, options, bench)) {
        Some((outcome, settled)) => {
            // Each jury that gets to expose anyone is another guess for an attacker, so only one does.
            if let (Some(panel), Ground::FirstContact) = (settled, ground) {
                expose(case, &panel, |n| outcome.reasons[n].is_some());
            }
            Ok(outcome)
        }
        None if !case.pins.is_empty() || !case.antennas.is_empty() => Ok(by_trusted(case)),
        None if options.neighbours_missing || ground == Ground::Memory => {
            Err(Reason::NeighboursMissing)
        }
        None => Err(Reason::TooFewNeighbours),
    }
}

/// Takes away the voice of those `among` the identities that a panel shows to be an attacker's.
fn expose(case: &mut Case, panel: &Panel, among: impl Fn(usize) -> bool) {
    for node in proof::exposed(&Jury::new(case, panel.clone()), among) {
        case.nodes[node].suspect = true;
    }
}

/// What a jury and all of its rivals accept, and its panel if that is fit to be remembered.
/// `None` if it is mostly Sybils by its own word, or has outvoted the only honest neighbours, or
/// rests on a faulty adapter.
fn hear(
    jury: Jury,
    rivals: &[Panel],
    ground: Ground,
    options: &Options,
    bench: &mut Bench,
) -> Option<(Outcome, Option<Panel>)> {
    let case = jury.case;
    let passing = |reasons: &[Option<Rejection>], nodes: &[usize]| {
        nodes.iter().filter(|&&n| reasons[n].is_none() || case.is_sensor(n)).count()
    };
    let own = Ruling::of(&jury, &vec![true; case.len()]);
    let (seated, unopposed) = (case.find(&bench.jurors), own.settle(&jury));
    if passing(&unopposed, &jury.panel.jurors) + 1 < QUORUM {
        return None;
    }
    let mut ruling = own.clone();
    for rival in rivals.iter().take(MAX_RIVALS) {
        let theirs = Ruling::of(&Jury::new(case, rival.clone()), &own.candidates());
        ruling.heed(&theirs);
        let newcomers: Vec<usize> =
            rival.jurors.iter().copied().filter(|n| !seated.contains(n)).collect();
        if ground == Ground::Memory && newcomers.len() >= QUORUM {
            let before = passing(&unopposed, &seated);
            let after = passing(&theirs.settle(&jury), &seated);
            let sybils = seated.iter().filter(|&&n| theirs.reasons[n] == Some(Rejection::Sybil));
            let struck = before.saturating_sub(after).max(sybils.count());
            if 2 * struck > before && struck > jury.panel.liars {
                bench.challenge(case, &newcomers);
            }
        }
    }
    let mut reasons = ruling.settle(&jury);
    if rivals.len() > MAX_RIVALS {
        reasons.iter_mut().for_each(|reason| *reason = reason.or(Some(Rejection::Contested)));
    }

    // Without a jury from before, the search and the proofs all lean on our own readings.
    if ground == Ground::FirstContact && case.own_fault(&reasons).is_some() {
        return None;
    }
    let accepted: Vec<usize> = (0..case.len()).filter(|&n| reasons[n].is_none()).collect();
    let witnesses = match ground {
        Ground::Memory => bench.objectors(case, &jury.panel),
        _ => (0..case.len()).filter(|&n| case.has_voice(n)).collect(),
    };
    if let Some(objectors) = rivals::outvoted(&jury, &accepted, &witnesses) {
        if ground == Ground::Memory {
            bench.challenge(case, &objectors);
        }
        return None;
    }

    // A jury is no sounder than the one that it grew from. On first contact, any may be the honest one.
    let withstands = match ground {
        Ground::Memory => jury.panel.liars.min(bench.liars.into()),
        _ => rivals.iter().map(|rival| rival.liars).fold(jury.panel.liars, usize::min),
    };
    // Attackers that get honest nodes contested must not win their seats.
    let is_upheld = |panel: &Panel| 3 * passing(&reasons, &panel.jurors) >= 2 * panel.jurors.len();
    let is_undisputed = rivals.iter().chain([&jury.panel]).all(is_upheld);
    let outcome = outcome(&jury, reasons, ruling, Some(ground), withstands);
    // A first contact that the owner won't rely on must not come back as a remembered jury.
    let is_settled =
        is_undisputed && (ground == Ground::Memory || outcome.basis.meets(options.demand));
    if is_settled {
        bench.offer(case, &outcome.reasons, &jury.panel.jurors, options);
    }
    Some((outcome, is_settled.then_some(jury.panel)))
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
