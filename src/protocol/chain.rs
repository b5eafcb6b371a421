//! Hash chains, which authenticate a sequence of events far more cheaply than signatures.
//!
//! The owner signs position 0, the anchor, and later shows other positions in rising order. Each
//! hashes to the one before it, so nobody else can show a position first.

use super::Id;
use super::wire::{Digest, hash};

/// What a chain is for, which keeps one chain's links from serving in another.
#[derive(Clone, Copy)]
pub enum Purpose {
    Seed,
    Transmit,
    Probe,
}

/// The hash function of one chain.
#[derive(Clone, Copy, Debug)]
pub struct Link(Digest);

impl Link {
    /// `salt` is the round, or for the TRANSMIT chain, which the round's name hashes, its nonce.
    pub fn new(purpose: Purpose, salt: &[u8; 16], owner: &Id) -> Self {
        let context = match purpose {
            Purpose::Seed => "masond v1 seed chain",
            Purpose::Transmit => "masond v1 transmit chain",
            Purpose::Probe => "masond v1 probe chain",
        };
        Self(hash(context, &[salt, &owner.0]))
    }

    /// The value before the one at `position`.
    fn back<const N: usize>(&self, position: u32, value: &[u8; N]) -> [u8; N] {
        let mut input = [0; 36];
        input[..4].copy_from_slice(&position.to_be_bytes());
        input[4..4 + N].copy_from_slice(value);
        let digest = blake3::keyed_hash(&self.0, &input[..4 + N]);
        std::array::from_fn(|i| digest.as_bytes()[i])
    }
}

/// A whole chain, as its owner holds it.
pub struct Chain<const N: usize>(Vec<[u8; N]>);

impl<const N: usize> Chain<N> {
    /// The chain that has `secret` at position `last`.
    pub fn new(link: Link, last: u32, secret: [u8; N]) -> Self {
        let mut values = vec![secret; last as usize + 1];
        for position in (1..=last).rev() {
            values[position as usize - 1] = link.back(position, &values[position as usize]);
        }
        Self(values)
    }

    pub fn anchor(&self) -> [u8; N] {
        self.0[0]
    }

    /// Panics past the last position.
    pub fn at(&self, position: u32) -> [u8; N] {
        self.0[position as usize]
    }
}

/// The furthest that someone else's chain has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Checkpoint<const N: usize> {
    link: Link,
    position: u32,
    value: [u8; N],
}

impl<const N: usize> Checkpoint<N> {
    pub fn new(link: Link, anchor: [u8; N]) -> Self {
        Self { link, position: 0, value: anchor }
    }

    pub fn position(&self) -> u32 {
        self.position
    }

    /// The checkpoint at `position`, if `value` belongs there and it is not behind this one.
    /// Costs one hash for each position gained.
    pub fn advanced(&self, position: u32, value: [u8; N]) -> Option<Self> {
        self.walked(position, value, |_| {})
    }

    /// As [`Checkpoint::advanced`], showing `visit` the value at each position gained.
    pub fn walked(
        &self,
        position: u32,
        value: [u8; N],
        mut visit: impl FnMut(&[u8; N]),
    ) -> Option<Self> {
        let behind = (self.position..position).rev().fold(value, |value, at| {
            visit(&value);
            self.link.back(at + 1, &value)
        });
        (position >= self.position && behind == self.value).then_some(Self {
            position,
            value,
            ..*self
        })
    }

    /// Whether `value` belongs at `position`, ahead of this checkpoint or behind it. Anyone can work
    /// out the values behind it.
    pub fn agrees(&self, position: u32, value: [u8; N]) -> bool {
        let claimed = Self { position, value, ..*self };
        let (first, last) =
            if position < self.position { (claimed, *self) } else { (*self, claimed) };
        first.advanced(last.position, last.value).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_holds_only_at_its_position_in_its_chain() {
        let link = Link::new(Purpose::Probe, &[1; 16], &Id([2; 32]));
        let chain = Chain::new(link, 9, [3; 16]);
        let start = Checkpoint::new(link, chain.anchor());
        let fourth = start.advanced(4, chain.at(4)).unwrap();
        assert!(fourth.advanced(9, chain.at(9)).is_some());
        assert!(fourth.advanced(5, chain.at(4)).is_none());
        assert!(fourth.advanced(3, chain.at(3)).is_none());
        assert!(fourth.advanced(3, chain.at(4)).is_none());
        assert!(fourth.agrees(2, chain.at(2)) && !fourth.agrees(2, chain.at(3)));
        let other_round = Link::new(Purpose::Probe, &[9; 16], &Id([2; 32]));
        assert!(Checkpoint::new(other_round, chain.anchor()).advanced(4, chain.at(4)).is_none());
    }
}
