//! What a caller chooses: the policy and its thresholds.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Rejection;

/// How true reports are separated from lies.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Policy {
    /// One radio, one vote, among all observers.
    #[default]
    Vote,
    /// The paper's view consistency policy.
    Consistency,
    /// The paper's maximum Sybil policy.
    MaxSybil,
}

/// The classifier's thresholds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Thresholds {
    /// Probes that an observer must hear for its mean to count.
    pub min_probes: u32,
    /// The spread of RSSI, in dB, above which an identity is moving.
    pub motion_db: f64,
    /// The paper's policies: signalprint distances, in dB, below which two identities are one
    /// radio, for 2, 3 and 4 receivers.
    pub distance_db: [f64; 3],
    /// The paper's policies: the share of honest identities that a truthful view may collapse.
    pub gamma: f64,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self { min_probes: 4, motion_db: 2.5, distance_db: [0.85, 3.6, 1.2], gamma: 0.05 }
    }
}

/// Everything that a classification depends on, apart from the matrix.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// How true reports are separated from lies.
    pub policy: Policy,
    /// An attacker may know what the classifying node measured, so be cautious.
    pub stale: bool,
    /// The policy's thresholds.
    pub thresholds: Thresholds,
    /// Identities that broke the protocol. They are rejected for the reason given and have no
    /// vote, but their probes can still show another identity to be their Sybil.
    pub excluded: BTreeMap<String, Rejection>,
}
