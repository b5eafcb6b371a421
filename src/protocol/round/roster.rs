//! The closed roster, and the seed that its members draw.

use crate::classify::Reason;
use crate::protocol::Id;
use crate::protocol::chain::{Checkpoint, Link, Purpose};
use crate::protocol::wire::{Body, Digest, Hello, Message, RoundId, Seat, entries, hash};

/// Everyone in the round, in the order of their keys.
#[derive(Debug)]
pub struct Roster {
    round: RoundId,
    members: Vec<Hello>,
    digest: Digest,
}

/// The outcome of a draw.
#[derive(Debug)]
pub struct Seed {
    pub draw: u8,
    /// Those whose values went in, in rising order. Only they get slots.
    pub seats: Vec<Seat>,
    pub value: Digest,
}

/// The messages of a list, each with its bytes, if all are of this round.
pub(super) fn messages(round: RoundId, list: &[u8]) -> Result<Vec<(Body<'_>, &[u8])>, Reason> {
    let parse =
        |bytes| Message::parse(bytes).ok().filter(|m| m.round == round).map(|m| (m.body, bytes));
    entries(list)
        .and_then(|entries| entries.into_iter().map(parse).collect())
        .ok_or(Reason::BadList)
}

impl Roster {
    /// Checks that each entry is a HELLO-I that its identity signed.
    pub fn read(
        round: RoundId,
        list: &[u8],
        mut is_signed_by: impl FnMut(&Id, &[u8]) -> bool,
    ) -> Result<Self, Reason> {
        let member = |(body, bytes)| match body {
            Body::Hello(hello) if is_signed_by(&hello.id, bytes) => Ok(hello),
            _ => Err(Reason::BadList),
        };
        let members =
            messages(round, list)?.into_iter().map(member).collect::<Result<Vec<_>, _>>()?;
        if !members.is_sorted_by(|a, b| a.id < b.id) {
            return Err(Reason::BadList);
        }
        Ok(Self { round, members, digest: hash("masond v1 roster", &[list]) })
    }

    pub fn members(&self) -> &[Hello] {
        &self.members
    }

    pub fn get(&self, seat: Seat) -> Option<&Hello> {
        self.members.get(seat.index())
    }

    pub fn seat_of(&self, id: &Id) -> Option<Seat> {
        self.members
            .binary_search_by_key(id, |member| member.id)
            .ok()
            .map(|index| Seat(index as u16))
    }

    /// Whether `value` is what this identity committed to for this draw.
    pub fn opens(&self, seat: Seat, draw: u8, value: Digest) -> bool {
        self.get(seat).is_some_and(|member| {
            let link = Link::new(Purpose::Seed, &self.round.0, &member.id);
            Checkpoint::new(link, member.seed_anchor).advanced(draw.into(), value).is_some()
        })
    }

    /// Checks that each entry opens its identity's commitment for one and the same draw.
    pub fn read_seed(&self, list: &[u8]) -> Result<Seed, Reason> {
        let openings = messages(self.round, list)?;
        let Some(&(Body::Open { draw: first, .. }, _)) = openings.first() else {
            return Err(Reason::BadSeed);
        };
        let seat = |(body, _)| match body {
            Body::Open { seat, draw, value } if draw == first && self.opens(seat, draw, value) => {
                Ok(seat)
            }
            _ => Err(Reason::BadSeed),
        };
        let seats = openings.into_iter().map(seat).collect::<Result<Vec<_>, _>>()?;
        // In any other order the same values would give another seed. And each new draw must cost
        // an identity its place, or the initiator could draw until it liked the order.
        if !seats.is_sorted_by(|a, b| a < b)
            || seats.len() + usize::from(first) > self.members.len() + 1
        {
            return Err(Reason::BadSeed);
        }
        Ok(Seed { draw: first, seats, value: hash("masond v1 seed", &[&self.digest, list]) })
    }
}
