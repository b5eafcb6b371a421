//! How one standing list differs from the one before it.

use serde::{Deserialize, Serialize};

use crate::classify::{Decision, Identity, Verdict};

/// What has become of one identity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Change {
    /// The list accepts it, and didn't before, or not with this address.
    Accepted(Identity),
    /// The list rejects it, and didn't before.
    Rejected(Identity),
    /// The list no longer has it. This is how the earlier list had it.
    Gone(Identity),
}

/// What a script must do to get from `earlier` to `later`. Acceptances come last, so that one that
/// follows along never holds identities of two lists at once.
pub fn changes(earlier: &[Identity], later: &Verdict) -> Vec<Change> {
    let gone = earlier.iter().filter(|old| later.identities.iter().all(|new| new.id != old.id));
    let is_news = |new: &&Identity| {
        let same = |old: &Identity| {
            (&old.id, old.verdict, &old.address) == (&new.id, new.verdict, &new.address)
        };
        !earlier.iter().any(same)
    };
    let news = later.identities.iter().filter(is_news).cloned();
    let (accepted, rejected): (Vec<_>, Vec<_>) =
        news.partition(|i| i.verdict == Decision::Accepted);
    (gone.cloned().map(Change::Gone))
        .chain(rejected.into_iter().map(Change::Rejected))
        .chain(accepted.into_iter().map(Change::Accepted))
        .collect()
}
