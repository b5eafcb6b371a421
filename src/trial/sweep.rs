//! Classifies a trial's matrices again, under other policies and thresholds.
//!
//! What the matrix can't show is kept from the stored verdict: whether the node was stale, and who
//! broke the protocol.

use std::collections::{BTreeMap, HashMap};

use rayon::prelude::*;
use serde::Serialize;

use super::records::Record;
use super::tally::{Decisions, Tally};
use super::{Error, Progress, Trial, files};
use crate::classify::{Observations, Options, Policy, Rejection, Thresholds, Verdict, classify};

/// The multiples of a threshold that are tried, in percent.
pub(super) const SCALES: [u32; 11] = [25, 35, 50, 70, 85, 100, 120, 140, 200, 280, 400];

/// A threshold that trades sensitivity against specificity.
#[derive(Clone, Copy, Debug)]
pub(super) struct Knob {
    /// Its key in a config's `[thresholds]`.
    pub key: &'static str,
    /// The least and the most that a config accepts.
    range: (f64, f64),
    field: fn(&mut Thresholds) -> &mut f64,
}

impl Knob {
    /// How alike two identities must be to count as one radio, and how much one may vary.
    pub(super) fn of(policy: Policy) -> [Self; 2] {
        match policy {
            Policy::Vote => [
                Self { key: "sigmas", range: (0.1, 30.0), field: |t| &mut t.sigmas },
                Self { key: "motion_ratio", range: (1.0, 100.0), field: |t| &mut t.motion_ratio },
            ],
            Policy::Consistency | Policy::MaxSybil => [
                Self {
                    key: "distance_db[2]",
                    range: (0.1, 100.0),
                    field: |t| &mut t.distance_db[2],
                },
                Self { key: "motion_db", range: (0.1, 100.0), field: |t| &mut t.motion_db },
            ],
        }
    }

    pub(super) fn value(self, thresholds: &Thresholds) -> f64 {
        *(self.field)(&mut thresholds.clone())
    }
}

/// A multiple of each [`Knob`], in percent.
pub(super) type Setting = [u32; 2];
/// The thresholds in force.
pub(super) const IN_FORCE: Setting = [100, 100];

/// The settings that calibration weighs. A trial shows no cost in loosening a threshold against
/// attacks that it didn't stage, such as a mover's, so they stay near the values in force.
pub(super) fn weighs([likeness, motion]: Setting) -> bool {
    (50..=200).contains(&likeness) && (70..=200).contains(&motion)
}

/// How each verdict would have turned out under each of several settings.
#[derive(Debug)]
pub struct Sweep {
    pub(super) options: Options,
    /// For each setting, the round and the tally of each verdict.
    pub(super) tallies: BTreeMap<Setting, Vec<(usize, Tally)>>,
}

/// Error rates as one threshold varies and the others stay as they are.
#[derive(Debug, Serialize)]
pub struct Curve {
    pub threshold: &'static str,
    pub points: Vec<Point>,
}

/// One value of a threshold. A positive is an identity that is rejected, for any reason.
#[derive(Debug, Serialize)]
pub struct Point {
    pub value: f64,
    pub in_force: bool,
    pub sensitivity: Option<f64>,
    pub specificity: Option<f64>,
}

impl Sweep {
    /// Varies each threshold alone, and also both together if it is `for_calibration`.
    pub fn run(trial: &mut Trial, for_calibration: bool, progress: &impl Progress) -> Self {
        let mut sweep = Self { options: trial.usual_options(), tallies: BTreeMap::new() };
        let settings = SCALES.iter().flat_map(|&likeness| SCALES.map(|motion| [likeness, motion]));
        let wanted =
            |setting: &Setting| setting.contains(&100) || for_calibration && weighs(*setting);
        let settings: Vec<_> = settings.filter(wanted).collect();
        let results = trial.each_matrix("trying thresholds", progress, |trial, record, matrix| {
            let tally = |&setting: &Setting| {
                let verdict =
                    record.again(matrix, sweep.options.policy, &sweep.thresholds(setting))?;
                Ok(trial.tally(&trial.calls(record, &verdict)))
            };
            settings.iter().map(tally).collect::<Result<Vec<_>, _>>()
        });
        let mut differing = Vec::new();
        for (record, tallies) in trial.records.iter().zip(results) {
            for (&setting, tally) in settings.iter().zip(tallies.into_iter().flatten()) {
                sweep.tallies.entry(setting).or_default().push((record.round, tally));
                if setting == IN_FORCE && tally != trial.tally(&record.calls) {
                    differing.extend(record.matrix.iter().map(|path| path.display().to_string()));
                }
            }
        }
        trial.note("Matrices that score otherwise in the ROC than their verdicts do", differing);
        sweep
    }

    /// The thresholds of a setting, in round figures that a config accepts.
    pub(super) fn thresholds(&self, setting: Setting) -> Thresholds {
        let mut thresholds = self.options.thresholds.clone();
        for (knob, percent) in Knob::of(self.options.policy).into_iter().zip(setting) {
            if percent != 100 {
                let value = (knob.field)(&mut thresholds);
                *value = ((*value * f64::from(percent)).round() / 100.0)
                    .clamp(knob.range.0, knob.range.1);
            }
        }
        thresholds
    }

    /// A curve for each threshold, or none if there were no matrices.
    pub fn roc(&self) -> Vec<Curve> {
        let curve = |(which, knob): (usize, Knob)| {
            let along = self.tallies.iter().filter(|(setting, _)| setting[1 - which] == 100);
            let points = along.map(|(&setting, verdicts)| {
                let Tally { sybil, honest, .. } = verdicts.iter().map(|&(_, tally)| tally).sum();
                let share =
                    |part, of: Decisions| (of.total() > 0).then(|| part as f64 / of.total() as f64);
                Point {
                    value: knob.value(&self.thresholds(setting)),
                    in_force: setting == IN_FORCE,
                    sensitivity: share(sybil.rejected, sybil),
                    specificity: share(honest.accepted, honest),
                }
            });
            let mut points: Vec<_> = points.collect();
            // Multiples that leave the threshold's range all come to its end.
            points.dedup_by(|next, kept| next.value == kept.value && !next.in_force);
            Curve { threshold: knob.key, points }
        };
        let curves = Knob::of(self.options.policy).into_iter().enumerate().map(curve);
        curves.filter(|curve| !curve.points.is_empty()).collect()
    }
}

impl Record {
    fn again(
        &self,
        matrix: &Observations,
        policy: Policy,
        thresholds: &Thresholds,
    ) -> Result<Verdict, crate::classify::Error> {
        let options = Options { policy, thresholds: thresholds.clone(), ..self.options.clone() };
        classify(matrix, &self.me, &options)
    }
}

impl Trial {
    /// Takes every node as fresh from now on.
    pub fn make_fresh(&mut self) {
        let stale = self.records.iter_mut().map(|record| std::mem::take(&mut record.options.stale));
        let stale = stale.filter(|&was_stale| was_stale).count();
        self.notes.push(format!("Stale verdicts classified again as fresh ({stale})"));
    }

    /// Replaces each classification by that of `policy` and `thresholds`. One that has no matrix
    /// is dropped.
    pub fn reclassify(
        &mut self,
        policy: Policy,
        thresholds: &Thresholds,
        progress: &impl Progress,
    ) {
        let results = self.each_matrix("classifying", progress, |trial, record, matrix| {
            let verdict = record.again(matrix, policy, thresholds)?;
            Ok((verdict.status, verdict.reason, trial.calls(record, &verdict)))
        });
        self.notes.push(format!(
            "These are not the stored verdicts: each matrix was classified again, by {policy}"
        ));
        let mut results = results.into_iter();
        self.records.retain_mut(|record| {
            record.options.policy = policy;
            record.options.thresholds = thresholds.clone();
            let Some(result) = results.next().flatten() else { return !record.is_classified() };
            (record.status, record.reason, record.calls) = result;
            true
        });
    }

    /// What `verdict` says of the identities in `record`. Those that it leaves out, as it does
    /// when it is withheld, are not accepted.
    fn calls(&self, record: &Record, verdict: &Verdict) -> Vec<(usize, Option<Rejection>)> {
        let said: HashMap<_, _> = verdict.identities.iter().map(|i| (&i.id, i.reason)).collect();
        let call = |&(place, _): &(usize, _)| {
            let id = &self.people[place].id;
            let silent = record.options.excluded.get(id).unwrap_or(&Rejection::TooFewObservations);
            (place, said.get(id).copied().unwrap_or(Some(*silent)))
        };
        record.calls.iter().map(call).collect()
    }

    /// Does `job` on every classified verdict's matrix, on all cores, and gives a result for each
    /// record. Only one matrix a core is in memory at a time.
    fn each_matrix<T: Send>(
        &mut self,
        stage: &'static str,
        progress: &impl Progress,
        job: impl Fn(&Self, &Record, &Observations) -> Result<T, crate::classify::Error> + Sync,
    ) -> Vec<Option<T>> {
        let attempt = |record: &Record| {
            let path = record
                .matrix
                .as_deref()
                .ok_or_else(|| format!("none for round {} of {}", record.round + 1, record.node))?;
            let matrix = files::matrix(path).map_err(|error| error.to_string())?;
            job(self, record, &matrix).map_err(|error| Error::file(path, error).to_string())
        };
        progress.start(stage, self.records.len());
        let attempts = self.records.par_iter().map(|record| {
            let result = record.is_classified().then(|| attempt(record));
            progress.step();
            result
        });
        let (attempts, mut faults) = (attempts.collect::<Vec<_>>(), Vec::new());
        let results = attempts.into_iter().map(|result| result?.map_err(|f| faults.push(f)).ok());
        let results = results.collect();
        self.note("Verdicts not classified again, for want of a readable matrix", faults);
        results
    }
}
