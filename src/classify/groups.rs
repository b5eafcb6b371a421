//! Which identities share a radio.

/// A partition of the nodes, in which each group goes by its first member.
#[derive(Clone, Debug)]
pub(super) struct Groups {
    /// An earlier member of each node's group or, once it is built, the first.
    earlier: Vec<usize>,
    joined: Vec<bool>,
}

impl Groups {
    /// Joins every two of `count` nodes that are the `same`, asking only while they are apart.
    pub(super) fn connect(count: usize, mut same: impl FnMut(usize, usize) -> bool) -> Self {
        let mut groups = Self::apart(count);
        for b in 0..count {
            for a in 0..b {
                if groups.first(a) != groups.first(b) && same(a, b) {
                    groups.join(a, b);
                }
            }
        }
        groups.flattened()
    }

    /// The first member of a node's group, unless the node is alone.
    pub(super) fn of(&self, node: usize) -> Option<usize> {
        self.joined[node].then(|| self.earlier[node])
    }

    /// Every node alone. Join some, and flatten the result before asking what they are [`of`](Self::of).
    pub(super) fn apart(count: usize) -> Self {
        Self { earlier: (0..count).collect(), joined: vec![false; count] }
    }

    pub(super) fn first(&mut self, mut node: usize) -> usize {
        while self.earlier[node] != node {
            self.earlier[node] = self.earlier[self.earlier[node]];
            node = self.earlier[node];
        }
        node
    }

    pub(super) fn join(&mut self, a: usize, b: usize) {
        (self.joined[a], self.joined[b]) = (true, true);
        let (a, b) = (self.first(a), self.first(b));
        self.earlier[a.max(b)] = a.min(b);
    }

    pub(super) fn flattened(mut self) -> Self {
        for node in 0..self.earlier.len() {
            self.earlier[node] = self.first(node);
        }
        self
    }
}
