//! Which identities share a radio.

/// A partition of the nodes, in which each group goes by its first member.
#[derive(Clone, Debug)]
pub(super) struct Groups {
    first: Vec<usize>,
    /// Kept for first members only.
    sizes: Vec<usize>,
}

impl Groups {
    /// Joins every two of `count` nodes that are the `same`, asking only while they are apart.
    pub(super) fn connect(count: usize, mut same: impl FnMut(usize, usize) -> bool) -> Self {
        let mut first: Vec<usize> = (0..count).collect();
        for b in 0..count {
            for a in 0..b {
                if first[a] != first[b] && same(a, b) {
                    let (kept, gone) = (first[a].min(first[b]), first[a].max(first[b]));
                    first[gone..=b].iter_mut().filter(|f| **f == gone).for_each(|f| *f = kept);
                }
            }
        }
        let mut sizes = vec![0; count];
        first.iter().for_each(|&f| sizes[f] += 1);
        Self { first, sizes }
    }

    /// The first member of a node's group, unless the node is alone.
    pub(super) fn of(&self, node: usize) -> Option<usize> {
        Some(self.first[node]).filter(|&first| self.sizes[first] > 1)
    }
}
