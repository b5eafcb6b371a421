//! A set of small numbers, as a bitmap.

/// Number `n` is bit `n % 8` of byte `n / 8`. There are no trailing zero bytes, so equal sets
/// have equal bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bits(Vec<u8>);

impl Bits {
    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        (bytes.last() != Some(&0)).then(|| Self(bytes.to_vec()))
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn contains(&self, number: usize) -> bool {
        self.0.get(number / 8).is_some_and(|byte| byte >> (number % 8) & 1 == 1)
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * 8).filter(|&number| self.contains(number))
    }
}

impl FromIterator<usize> for Bits {
    fn from_iter<I: IntoIterator<Item = usize>>(numbers: I) -> Self {
        let mut bytes = Vec::new();
        for number in numbers {
            bytes.resize(bytes.len().max(number / 8 + 1), 0);
            bytes[number / 8] |= 1 << (number % 8);
        }
        Self(bytes)
    }
}
