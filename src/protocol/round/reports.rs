//! Phase III's reports: how one is cut up and committed to, and which pieces have arrived.

use super::commits::Commits;
use super::roster::{Roster, messages};
use crate::classify::Reason;
use crate::protocol::verifier::Verifier;
use crate::protocol::wire::{
    Bits, Body, Digest, Message, REPORT_PIECE_VALUES, ReportPiece, RoundId, Seat, hash,
};
use crate::protocol::{Dropped, Id, Payload};

/// The shape of every report in a round: one value for each probe of each seat.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub values: usize,
}

impl Shape {
    pub fn pieces(self) -> usize {
        self.values.div_ceil(REPORT_PIECE_VALUES)
    }

    /// The values in every piece but the last.
    pub fn piece_values(self) -> usize {
        self.values.div_ceil(self.pieces())
    }

    fn values_in(self, piece: usize) -> usize {
        self.piece_values().min(self.values.saturating_sub(piece * self.piece_values()))
    }
}

/// The commitment to a piece. The salt hides values that are easy to guess, and the author's key
/// makes a copied commitment impossible to open.
pub fn commitment(round: RoundId, author: &Id, piece: &ReportPiece<'_>) -> Digest {
    hash("masond v1 report", &[&round.0, &author.0, &[piece.index], &piece.salt, piece.values])
}

/// The closed list of commitments, and the pieces that have opened them. Piece `i` of seat `s` is
/// numbered `s * pieces + i`.
#[derive(Debug)]
pub struct Reports {
    round: RoundId,
    shape: Shape,
    commitments: Vec<Option<Digest>>,
    frames: Vec<Option<Payload>>,
    missing: usize,
    /// Seats whose commitments are on the list, and may have been made after a reveal.
    refused: Vec<Seat>,
}

impl Reports {
    /// Checks that each entry is a commitment that its identity signed for this seed.
    pub fn read(
        round: RoundId,
        roster: &Roster,
        shape: Shape,
        seed: &Digest,
        list: &[u8],
        overheard: &Commits,
        verifier: &mut Verifier,
    ) -> Result<Self, Reason> {
        let mut commitments = vec![None; roster.members().len() * shape.pieces()];
        let mut listed = Vec::new();
        for (body, bytes) in messages(round, list)? {
            let Body::Commit { seat, seed: signed_seed, pieces } = body else {
                return Err(Reason::BadList);
            };
            let checked = overheard.get(seat).is_some_and(|frame| **frame == *bytes);
            let signed = checked
                || roster.get(seat).is_some_and(|author| verifier.is_signed_by(&author.id, bytes));
            let first = seat.index() * shape.pieces();
            if !signed
                || signed_seed != *seed
                || pieces.len() != shape.pieces()
                || commitments[first].is_some()
            {
                return Err(Reason::BadList);
            }
            commitments.splice(first..first + pieces.len(), pieces.into_iter().map(Some));
            listed.push((seat, bytes));
        }
        let first_reveal = overheard.first_reveal(commitments.iter().flatten());
        listed.retain(|&(seat, bytes)| !overheard.counts(seat, bytes, first_reveal));
        let refused: Vec<Seat> = listed.into_iter().map(|(seat, _)| seat).collect();
        for seat in &refused {
            commitments[seat.index() * shape.pieces()..][..shape.pieces()].fill(None);
        }
        let missing = commitments.iter().flatten().count();
        Ok(Self {
            round,
            shape,
            frames: vec![None; commitments.len()],
            commitments,
            missing,
            refused,
        })
    }

    pub fn refuses(&self, seat: Seat) -> bool {
        self.refused.contains(&seat)
    }

    /// Whether this seat has a commitment on the list that counts.
    pub fn lists(&self, seat: Seat) -> bool {
        matches!(self.commitments.get(seat.index() * self.shape.pieces()), Some(Some(_)))
    }

    pub(super) fn add(
        &mut self,
        author: &Id,
        piece: &ReportPiece<'_>,
        frame: &Payload,
    ) -> Result<(), Dropped> {
        let index = usize::from(piece.index);
        if !self.lists(piece.seat)
            || index >= self.shape.pieces()
            || piece.values.len() != self.shape.values_in(index)
        {
            return Err(Dropped::Unexpected);
        }
        let number = piece.seat.index() * self.shape.pieces() + index;
        if self.frames[number].is_some() {
            return Err(Dropped::Duplicate);
        }
        if self.commitments[number] != Some(commitment(self.round, author, piece)) {
            return Err(Dropped::NotAuthentic);
        }
        self.frames[number] = Some(frame.clone());
        self.missing -= 1;
        Ok(())
    }

    /// Pieces that have arrived, and pieces on the list.
    pub fn progress(&self) -> (usize, usize) {
        let listed = self.commitments.iter().flatten().count();
        (listed - self.missing, listed)
    }

    pub fn are_complete(&self) -> bool {
        self.missing == 0
    }

    /// Every piece's frame, by number.
    pub fn frames(&self) -> &[Option<Payload>] {
        &self.frames
    }

    pub fn frames_of(&self, seat: Seat) -> &[Option<Payload>] {
        self.frames.chunks(self.shape.pieces()).nth(seat.index()).unwrap_or_default()
    }

    /// The pieces that we don't want to be sent.
    pub fn held(&self) -> Bits {
        let refused = |number: usize| self.refuses(Seat((number / self.shape.pieces()) as u16));
        (0..self.frames.len()).filter(|&n| self.frames[n].is_some() || refused(n)).collect()
    }

    /// The values in each piece of a report, if all of it has arrived.
    pub(super) fn whole(&self, seat: Seat) -> Option<Vec<&[u8]>> {
        let pieces = self.frames_of(seat).iter().map(|frame| {
            match Message::parse(frame.as_ref()?).ok()?.body {
                Body::Report(piece) => Some(piece.values),
                _ => None,
            }
        });
        pieces.collect()
    }
}
