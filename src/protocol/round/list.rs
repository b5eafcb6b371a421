//! A closed list: cut into pieces by the initiator, and put together again by everyone.

use crate::classify::Reason;
use crate::protocol::Payload;
use crate::protocol::wire::{Bits, Digest, LIST_PIECE_BYTES, List, ListPiece, hash};

fn digest(bytes: &[u8]) -> Digest {
    hash("masond v1 list", &[bytes])
}

/// The pieces that carry `bytes`.
pub fn cut(list: List, bytes: &[u8]) -> impl Iterator<Item = ListPiece<'_>> {
    let (digest, count) = (digest(bytes), bytes.len().div_ceil(LIST_PIECE_BYTES).max(1));
    (0..count).map(move |index| ListPiece {
        list,
        digest,
        index: index as u8,
        count: count as u8,
        bytes: bytes.chunks(LIST_PIECE_BYTES).nth(index).unwrap_or_default(),
    })
}

/// The pieces of one list that have arrived.
#[derive(Debug, Default)]
pub struct Assembly {
    digest: Digest,
    /// Each piece's frame, and its part of the list until the list is taken.
    pieces: Vec<Option<(Payload, Vec<u8>)>>,
    taken: bool,
}

impl Assembly {
    pub fn has_begun(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// Whether this very frame has been added, which is cheaper to tell than who signed it.
    pub fn holds(&self, piece: &ListPiece<'_>, frame: &Payload) -> bool {
        matches!(self.pieces.get(usize::from(piece.index)), Some(Some((held, _))) if held == frame)
    }

    pub fn held(&self) -> Bits {
        self.pieces
            .iter()
            .enumerate()
            .filter_map(|(index, piece)| piece.as_ref().map(|_| index))
            .collect()
    }

    /// Adds a piece that the initiator signed.
    pub fn add(&mut self, piece: &ListPiece<'_>, frame: &Payload) -> Result<(), Reason> {
        if !self.has_begun() {
            self.digest = piece.digest;
            self.pieces = vec![None; piece.count.into()];
        }
        if (self.digest, self.pieces.len()) != (piece.digest, piece.count.into()) {
            return Err(Reason::Equivocation);
        }
        self.pieces[usize::from(piece.index)]
            .get_or_insert_with(|| (frame.clone(), piece.bytes.to_vec()));
        Ok(())
    }

    /// The whole list, once.
    pub fn take(&mut self) -> Result<Option<Vec<u8>>, Reason> {
        if self.taken || !self.has_begun() || self.pieces.contains(&None) {
            return Ok(None);
        }
        self.taken = true;
        let bytes: Vec<u8> =
            self.pieces.iter_mut().flatten().flat_map(|(_, part)| std::mem::take(part)).collect();
        if digest(&bytes) == self.digest { Ok(Some(bytes)) } else { Err(Reason::BadList) }
    }
}
