//! What a node checks as each list closes: that it is authentic, and that nobody was left off it.

use super::probes::Probes;
use super::reports::Reports;
use super::roster::Roster;
use super::tokens::Tokens;
use super::{MIN_IDENTITIES, Round, Viewpoint};
use crate::classify::Reason;
use crate::protocol::verifier::Verifier;
use crate::protocol::wire::{Bits, List, ListPiece, entries};
use crate::protocol::{Id, Payload, Time};

impl Round {
    /// Takes a piece that the initiator signed, and reads each list that is now whole.
    pub(super) fn list_piece(
        &mut self,
        now: Time,
        piece: &ListPiece<'_>,
        frame: &Payload,
        verifier: &mut Verifier,
    ) -> Result<(), Reason> {
        if !self.list(piece.list).has_begun() {
            self.stepped(now);
        }
        self.last_sign = self.last_sign.max(now);
        self.lists[piece.list as usize].add(piece, frame)?;
        if let Some(list) = self.lists[List::Roster as usize].take()? {
            self.close_roster(&list, verifier)?;
        }
        if let Some(roster) = &self.roster
            && let Some(list) = self.lists[List::Openings as usize].take()?
        {
            let seed = roster.read_seed(&list)?;
            // Our value makes the seed unpredictable only if the other values in it were settled
            // before we opened ours. Otherwise the initiator chooses among its Sybils' subsets.
            let taken = (seed.draw, seed.seats.iter().map(|seat| seat.index()).collect::<Bits>());
            if self.seat().is_some_and(|seat| {
                !taken.1.contains(seat.index()) || self.draw != Some(taken.clone())
            }) {
                return Err(Reason::BadSeed);
            }
            let tokens = std::mem::replace(&mut self.tokens, Tokens::new(&self.request));
            let (called, seated) = ((&self.request, tokens), (roster, self.seat()));
            self.probes = Some(Probes::new(now, called, seated, &seed, &self.settings));
        }
        if piece.list == List::Commitments {
            self.end_probes(now)?;
        }
        match self.lists[List::Commitments as usize].take()? {
            Some(list) => self.close_commitments(now, &list, verifier),
            None => Ok(()),
        }
    }

    fn close_roster(&mut self, list: &[u8], verifier: &mut Verifier) -> Result<(), Reason> {
        let is_signed_by = |id: &Id, hello: &[u8]| {
            let checked = self.hellos.get(id).is_some_and(|overheard| **overheard == *hello);
            checked || verifier.is_signed_by(id, hello)
        };
        let roster = Roster::read(self.id, list, is_signed_by)?;
        if roster.members().len() > self.settings.max_identities.into() {
            return Err(Reason::TooManyIdentities);
        }
        match self.viewpoint {
            // It must be the HELLO-I that we sent this time: an older one's values are known.
            Viewpoint::Member(me) => {
                let listed = |ours: &Payload| {
                    entries(list).is_some_and(|entries| entries.contains(&&ours[..]))
                };
                if !listed(self.hellos.get(&me).ok_or(Reason::InitiatorLost)?) {
                    return Err(Reason::RosterIncomplete);
                }
            }
            Viewpoint::Listener(Some(me)) if roster.seat_of(&me).is_some() => {
                return Err(Reason::BadList);
            }
            Viewpoint::Listener(_) => {}
        }
        let too_few = roster.members().len() < MIN_IDENTITIES;
        self.roster = Some(roster);
        if too_few { Err(Reason::TooFewNeighbours) } else { Ok(()) }
    }

    fn close_commitments(
        &mut self,
        now: Time,
        list: &[u8],
        verifier: &mut Verifier,
    ) -> Result<(), Reason> {
        let (Some(roster), Some(probes), Some(shape)) = (&self.roster, &self.probes, self.shape())
        else {
            return Err(Reason::InitiatorLost);
        };
        let reports =
            Reports::read(self.id, roster, shape, &probes.seed, list, &self.commits, verifier)?;
        if self.seat().is_some_and(|seat| !reports.lists(seat)) {
            self.doubt.get_or_insert(Reason::CommitmentsIncomplete);
        }
        self.presence.unchecked |=
            self.commits.unchecked().any(|seat| !reports.lists(seat) && !reports.refuses(seat));
        self.completed = reports.are_complete().then_some(now);
        self.reports = Some(reports);
        Ok(())
    }
}
