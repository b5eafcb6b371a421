//! From the findings of one or more juries to the identities that are accepted.

use std::cmp::Reverse;

use super::jury::{Finding, Jury};
use super::{crowd, doubts};
use crate::classify::Rejection;
use crate::classify::groups::Groups;
use crate::classify::memory::SEATS;

/// What stands in the way of accepting each identity.
#[derive(Clone)]
pub(super) struct Ruling {
    pub reasons: Vec<Option<Rejection>>,
    pub groups: Groups,
    /// For each node, the others that it is not shown to be apart from, and why both can't pass.
    doubts: Vec<Vec<Option<Rejection>>>,
}

impl Ruling {
    /// What one jury rules. Only what it says of the `wanted` identities is complete.
    pub(super) fn of(jury: &Jury, wanted: &[bool]) -> Self {
        let (case, count) = (jury.case, jury.case.len());
        let mut doubts = vec![vec![None; count]; count];
        let is_one_voice = case.is_one_voice(&jury.panel.jurors);
        let mut order: Vec<usize> =
            (0..count).filter(|&n| case.links.nodes[n].probes > 0).collect();
        order.sort_by_key(|&n| (jury.flaw(n).is_some(), Reverse(jury.witnesses(n))));
        let mut open = vec![false; count];
        order.iter().for_each(|&n| open[n] = true);
        // For each node, the leader that it is most like, and how many jurors say so. A faint Sybil
        // is a little like anyone, and must not drag an honest node into its group.
        let mut leaders: Vec<Option<(u32, usize)>> = vec![None; count];
        for a in order {
            if leaders[a].is_some() {
                continue;
            }
            open[a] = false;
            let others: Vec<bool> = (0..count)
                .map(|b| open[b] && (wanted[a] || wanted[b] && leaders[b].is_none()))
                .collect();
            let (mut joins, mut alike, before) = (None, Vec::new(), leaders.clone());
            jury.poll_each(a, &others, |b, poll| match jury.finding(a, b, poll) {
                Finding::Same => {
                    let leader = leaders[b].map(|(_, leader)| leader);
                    joins = joins.or(leader.filter(|&leader| doubts[leader][a].is_some()));
                    alike.extend(leader);
                    leaders[b] = leaders[b].max(Some((poll.with_us.agree, a)));
                    // No other leader can do better than most of a full jury.
                    open[b] = poll.with_us.agree as usize <= SEATS / 2;
                }
                Finding::Apart if !is_one_voice || jury.is_beyond_doubt(a, b, poll) => {}
                _ => {
                    doubts[a][b] = Some(Rejection::TooFewObservations);
                    doubts[b][a] = doubts[a][b];
                }
            });
            // Noise may have told it from a leader, but not from most of that one's followers.
            let is_like_most = |&leader: &usize| {
                let followers = before.iter().flatten().filter(|best| best.1 == leader).count();
                2 * alike.iter().filter(|&&other| other == leader).count() > followers.max(2)
            };
            leaders[a] =
                joins.or(alike.first().copied().filter(is_like_most)).map(|leader| (0, leader));
        }
        let mut groups = Groups::apart(count);
        for (node, leader) in leaders.iter().enumerate() {
            leader.iter().for_each(|&(_, leader)| groups.join(node, leader));
        }
        crowd::join_crowds(jury, &mut groups);
        let groups = groups.flattened();
        let reason = |n: usize| {
            let reason = case.links.nodes[n].excluded.or(jury.flaw(n));
            reason.or(groups.of(n).map(|_| Rejection::Sybil))
        };
        Self { reasons: (0..count).map(reason).collect(), groups, doubts }
    }

    /// Which identities nothing but a doubt stands against.
    pub(super) fn candidates(&self) -> Vec<bool> {
        self.reasons.iter().map(Option::is_none).collect()
    }

    /// Adds a rival jury's objections.
    pub(super) fn heed(&mut self, rival: &Self) {
        let ours = self.reasons.iter_mut().chain(self.doubts.iter_mut().flatten());
        for (ours, theirs) in ours.zip(rival.reasons.iter().chain(rival.doubts.iter().flatten())) {
            *ours = ours.or(theirs.map(|_| Rejection::Contested));
        }
    }

    /// Why each identity is rejected, once no doubt is left between any two that aren't. The one
    /// with the most doubts goes first, and of two alike the one that `jury` heard less well.
    pub(super) fn settle(&self, jury: &Jury) -> Vec<Option<Rejection>> {
        let mut reasons = self.reasons.clone();
        let open: Vec<usize> = (0..reasons.len()).filter(|&n| reasons[n].is_none()).collect();
        let in_doubt = |a: usize, b: usize| self.doubts[a][b].is_some();
        for (node, other) in doubts::resolve_warily(&open, in_doubt, |n| jury.witnesses(n)) {
            reasons[node] = self.doubts[node][other].or(Some(Rejection::TooFewObservations));
        }
        reasons
    }
}
