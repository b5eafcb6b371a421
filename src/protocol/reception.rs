//! Whether a node hears an initiator well enough to ask for a seat.
//!
//! A member that misses most frames can't keep up. The whole round waits for it, and it is of no use
//! to any other round meanwhile. While the initiator invites, it sends a REQUEST before each ACK,
//! and a gap in the ACKs' numbers shows what we missed.

/// Pairs of REQUEST and ACK that open a round, so that a node which hears them all decides at once.
pub const OPENING_PAIRS: u32 = 4;
/// The score at which a node asks. Each frame heard adds one.
const ENOUGH: u32 = 6;
/// What each ACK that was missed takes off. Any more keeps out nodes that lose only a fifth.
const MISSED: u32 = 1;

#[derive(Debug)]
pub struct Reception {
    score: u32,
    latest_ack: Option<u32>,
    /// Whether a REQUEST has come since that ACK.
    invited: bool,
}

impl Reception {
    /// After the first REQUEST.
    pub fn new() -> Self {
        Self { score: 1, latest_ack: None, invited: true }
    }

    pub fn hear_request(&mut self) {
        self.score += u32::from(!self.invited);
        self.invited = true;
    }

    /// Returns whether to ask now. Sequence numbers must rise.
    pub fn hear_ack(&mut self, sequence: u32) -> bool {
        let missed = self.latest_ack.replace(sequence).map_or(0, |latest| sequence - latest - 1);
        self.score = self.score.min(2 * ENOUGH).saturating_sub(missed.saturating_mul(MISSED)) + 1;
        std::mem::take(&mut self.invited) && self.score >= ENOUGH
    }
}
