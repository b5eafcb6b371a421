//! From what a node collected in a live round to its verdict.

use std::collections::BTreeMap;

use super::attendance;
use crate::classify::{Observations, Options, Reason, Rejection, Verdict, classify};
use crate::protocol::{Absence, Evidence, Member};

/// Classifies a round's evidence.
pub fn conclude(evidence: &Evidence, options: &Options) -> Verdict {
    let matrix = evidence.observations.as_ref().map_err(|&reason| reason);
    let mut verdict = matrix
        .and_then(|matrix| judge(evidence, matrix, options))
        .unwrap_or_else(|reason| Verdict::without_classification(&evidence.me, options, reason));
    let members: BTreeMap<_, _> = evidence.members.iter().map(|m| (&m.id, m)).collect();
    for identity in &mut verdict.identities {
        if let Some(member) = members.get(&identity.id) {
            identity.label.clone_from(&member.label);
            identity.address.clone_from(&member.address);
        }
    }
    verdict.round = Some(evidence.round.clone());
    verdict.timing_ms = evidence.timing;
    verdict
}

/// Classifies with those who broke the protocol excluded.
fn judge(evidence: &Evidence, matrix: &Observations, options: &Options) -> Result<Verdict, Reason> {
    for (why, reason) in [
        (Absence::OffRoster, Reason::RosterIncomplete),
        (Absence::OffCommitments, Reason::CommitmentsIncomplete),
    ] {
        if evidence.missing_as(why).next().is_some() {
            return Err(reason);
        }
    }
    if evidence.unchecked {
        return Err(Reason::Flooded);
    }
    let me = matrix
        .observers()
        .iter()
        .position(|name| *name == evidence.me)
        .ok_or(Reason::RssiAbsent)?;
    let mut options = options.clone();
    for member in &evidence.members {
        // With no slots at all it would pass for a fixed sensor.
        let absent = (matrix.probes(&member.id).len() == 0).then_some(Rejection::Late);
        options.excluded.extend(member.fault.or(absent).map(|fault| (member.id.clone(), fault)));
    }
    for name in attendance::late(matrix, me, evidence.max_missed, &options) {
        // One that fell silent has no report either, and being late is the cause of that.
        options.excluded.insert(name.to_owned(), Rejection::Late);
    }
    let verdict = classify(matrix, &evidence.me, &options).map_err(|_| Reason::RssiAbsent)?;
    // Whoever can silence honest nodes wins the vote. The limit doesn't grow with the roster,
    // which an attacker can make as long as it likes.
    let silenced = |member: &&Member| {
        let heard = matrix.probes(&member.id).filter(|row| row[me].is_some()).count();
        let unheard = member.in_range && heard < options.thresholds.min_probes as usize;
        unheard || options.excluded.contains_key(&member.id)
    };
    let missing = evidence.missing_as(Absence::SaidAbsent).count()
        + evidence.members.iter().filter(silenced).count();
    match verdict.reason {
        None | Some(Reason::TooFewNeighbours) if missing > evidence.max_missing => {
            Err(Reason::NeighboursMissing)
        }
        _ => Ok(verdict),
    }
}
