//! From what a policy decided to a verdict that explains itself.

use std::collections::BTreeMap;

use super::groups::Groups;
use super::links::Links;
use super::signalprint::nearest;
use super::{Decision, Identity, Nearest, Options, Rejection, Verdict};

/// A policy's decision. Nodes are numbered as in [`Links`].
#[derive(Debug)]
pub(super) struct Outcome {
    /// Why each node is rejected, if it is.
    pub reasons: Vec<Option<Rejection>>,
    pub groups: Groups,
    /// The observers whose reports were used, no two of them known to share a radio.
    pub receivers: Vec<usize>,
    /// The observers whose reports are at odds with the decision.
    pub contradicting: Vec<usize>,
}

impl Outcome {
    /// The verdict of the node named `me`, with every list sorted by name.
    pub(super) fn verdict(&self, links: &Links, me: &str, options: &Options) -> Verdict {
        let nodes = &links.nodes;
        let names = |list: &[usize]| {
            let mut names: Vec<String> = list.iter().map(|&n| nodes[n].name.to_owned()).collect();
            names.sort();
            names
        };
        let mut credible = self.receivers.clone();
        credible.retain(|receiver| !self.contradicting.contains(receiver));
        let nearest = nearest(links, &credible);

        let mut verdict = Verdict::empty(me, options);
        let mut numbers = BTreeMap::new();
        for (n, node) in nodes.iter().enumerate().filter(|(_, node)| !node.sensor) {
            let group = self.groups.of(n);
            let mut identity = Identity::new(node.name, node.excluded.or(self.reasons[n]));
            let next = numbers.len() as u32 + 1;
            identity.group = group.map(|first| *numbers.entry(first).or_insert(next));
            identity.probes_heard = node.probes;
            identity.rssi_dbm = (node.probes > 0).then(|| rounded(node.ours.mean));
            identity.spread_db = (node.probes > 1).then(|| rounded(node.ours.spread));
            let others =
                self.receivers.iter().filter(|&&r| group.is_none() || self.groups.of(r) != group);
            identity.witnesses = others.filter(|&&r| nodes[r].report[n].heard()).count() as u32;
            identity.nearest = nearest[n].map(|(other, distance_db)| Nearest {
                id: nodes[other].name.to_owned(),
                distance_db: rounded(distance_db),
            });
            verdict.identities.push(identity);
        }
        verdict.identities.sort_by(|a, b| a.id.cmp(&b.id));
        let accepted = verdict.identities.iter().filter(|i| i.verdict == Decision::Accepted);
        verdict.accepted = accepted.map(|identity| identity.id.clone()).collect();
        verdict.receivers = names(&self.receivers);
        verdict.contradicting = names(&self.contradicting);
        verdict
    }
}

fn rounded(db: f32) -> f64 {
    (f64::from(db) * 100.0).round() / 100.0
}
