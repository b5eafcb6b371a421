//! A trial's scores, as `masond evaluate --json` prints them.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::records::{Record, attack_class};
use super::sweep::Curve;
use super::{Calibration, Scores, Trial};
use crate::classify::{Freshness, Policy, Timing};

/// Everything that is known about how a trial went.
#[derive(Debug, Serialize)]
pub struct Evaluation {
    /// The version of this format.
    pub schema: u32,
    /// The policy behind most verdicts, and behind the ROC curves.
    pub policy: Policy,
    pub nodes: usize,
    /// How many of the verdicts `masond simulate` made.
    pub simulated: usize,
    #[serde(flatten)]
    pub overall: Group,
    /// Verdicts with no classification, by `status: reason`. No rate counts them.
    pub unclassified: BTreeMap<String, usize>,
    pub by_sybils: Vec<Group>,
    pub by_freshness: Vec<Group>,
    /// Classified verdicts by what they rest on. Empty if they were classified again.
    pub by_basis: Vec<Group>,
    /// Only nodes with several verdicts: a simulated trial has new nodes in every round.
    pub by_node: Vec<Group>,
    pub roc: Vec<Curve>,
    pub calibration: Option<Calibration>,
    /// What was assumed, and what was left out.
    pub notes: Vec<String>,
}

/// Some of a trial's verdicts.
#[derive(Debug, Serialize)]
pub struct Group {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub name: String,
    pub rounds: usize,
    pub verdicts: usize,
    pub classified: usize,
    #[serde(flatten)]
    pub scores: Scores,
    /// `None` if no classified verdict was timed.
    pub timing_ms: Option<Phases>,
}

/// The time that each phase took.
#[derive(Debug, Serialize)]
pub struct Phases {
    pub identities: Spread,
    pub probes: Spread,
    pub reports: Spread,
    pub total: Spread,
}

/// Milliseconds, over verdicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Spread {
    pub median: u64,
    pub p95: u64,
    pub max: u64,
}

impl Evaluation {
    /// Scores the verdicts as they stand, with no ROC curves and no calibration.
    pub fn of(trial: &Trial) -> Self {
        let mut unclassified = BTreeMap::new();
        for record in &trial.records {
            if let Some(reason) = record.reason {
                *unclassified.entry(format!("{}: {reason}", record.status)).or_default() += 1;
            }
        }
        let sybils = trial.sybils_by_round();
        let attack = |record: &Record| sybils.get(&record.round).copied().map(attack_class);
        let attack_name = |&class: &usize, _: &Record| {
            let sizes = sybils.values().filter(|&&count| attack_class(count) == class);
            match (sizes.clone().min(), sizes.max()) {
                (Some(least), Some(most)) if least < most => format!("{least} to {most}"),
                (least, _) => least.unwrap_or(&0).to_string(),
            }
        };
        let freshness = |&stale: &bool, _: &Record| {
            if stale { Freshness::Stale } else { Freshness::Fresh }.to_string()
        };
        let mut verdicts_of: BTreeMap<&str, usize> = BTreeMap::new();
        trial.records.iter().for_each(|record| *verdicts_of.entry(&record.me).or_default() += 1);
        let node =
            |r: &Record| (verdicts_of[r.me.as_str()] > 1).then(|| (r.node.clone(), r.me.clone()));
        Self {
            schema: 1,
            policy: trial.usual_options().policy,
            nodes: verdicts_of.len(),
            simulated: trial.records.iter().filter(|record| record.simulated).count(),
            overall: Group::of(trial, String::new(), &trial.records.iter().collect::<Vec<_>>()),
            unclassified,
            by_sybils: groups(trial, attack, attack_name),
            by_freshness: groups(trial, |record| Some(record.options.stale), freshness),
            by_basis: groups(trial, |record| record.grounds.clone(), |name, _| name.clone()),
            by_node: groups(trial, node, |_, record| record.node.clone()),
            roc: Vec::new(),
            calibration: None,
            notes: trial.notes.clone(),
        }
    }

    /// Each way of dividing the verdicts that has more than one part, with its title.
    pub fn breakdowns(&self) -> impl Iterator<Item = (&'static str, &[Group])> {
        [
            ("Sybils", &self.by_sybils),
            ("Freshness", &self.by_freshness),
            ("Basis", &self.by_basis),
            ("Node", &self.by_node),
        ]
        .into_iter()
        .filter(|(_, groups)| groups.len() > 1)
        .map(|(title, groups)| (title, groups.as_slice()))
    }
}

/// Divides the verdicts by `key`, and leaves out those that have none.
fn groups<K: Ord>(
    trial: &Trial,
    key: impl Fn(&Record) -> Option<K>,
    name: impl Fn(&K, &Record) -> String,
) -> Vec<Group> {
    let mut groups: BTreeMap<K, Vec<&Record>> = BTreeMap::new();
    for (key, record) in trial.records.iter().filter_map(|record| Some((key(record)?, record))) {
        groups.entry(key).or_default().push(record);
    }
    groups.iter().map(|(key, records)| Group::of(trial, name(key, records[0]), records)).collect()
}

impl Group {
    fn of(trial: &Trial, name: String, records: &[&Record]) -> Self {
        let classified: Vec<_> = records.iter().filter(|record| record.is_classified()).collect();
        let timings: Vec<_> = classified.iter().map(|r| r.timing).filter(|t| t.total > 0).collect();
        Self {
            name,
            rounds: records.iter().map(|record| record.round).collect::<BTreeSet<_>>().len(),
            verdicts: records.len(),
            classified: classified.len(),
            scores: Scores::of(classified.iter().map(|r| (r.round, trial.tally(&r.calls)))),
            timing_ms: Phases::of(&timings),
        }
    }
}

impl Phases {
    fn of(timings: &[Timing]) -> Option<Self> {
        let spread = |phase: fn(&Timing) -> u64| {
            let mut times: Vec<_> = timings.iter().map(phase).collect();
            times.sort_unstable();
            let max = *times.last()?;
            let rank = |percent: usize| times[(times.len() * percent).div_ceil(100) - 1];
            Some(Spread { median: rank(50), p95: rank(95), max })
        };
        Some(Self {
            identities: spread(|timing| timing.identities)?,
            probes: spread(|timing| timing.probes)?,
            reports: spread(|timing| timing.reports)?,
            total: spread(|timing| timing.total)?,
        })
    }

    /// The three phases and then the whole round, each with its name.
    pub fn rows(&self) -> [(&'static str, Spread); 4] {
        let Self { identities, probes, reports, total } = *self;
        [("identities", identities), ("probes", probes), ("reports", reports), ("total", total)]
    }
}
