//! The order of the probes, which every node derives from the seed.
//!
//! The schedule is one fresh shuffle of the identities for each probe number. That spreads each
//! identity's probes over the whole round, and brings any two identities close together as often
//! as one shuffle of all the probes would.

use super::wire::{Digest, Seat, Slot};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    order: Vec<Seat>,
    identities: usize,
}

impl Schedule {
    /// `seats` are in rising order, and are at most as many as a roster holds.
    pub fn new(seed: &Digest, seats: &[Seat], probes: u8) -> Self {
        let mut stream =
            blake3::Hasher::new_derive_key("masond v1 schedule").update(seed).finalize_xof();
        let mut order = Vec::with_capacity(seats.len() * usize::from(probes));
        for _ in 0..probes {
            let start = order.len();
            order.extend_from_slice(seats);
            for last in (1..seats.len()).rev() {
                let mut random = [0; 8];
                stream.fill(&mut random);
                // The remainder's bias is below 2^-55.
                let other = u64::from_be_bytes(random) % (last as u64 + 1);
                order.swap(start + last, start + other as usize);
            }
        }
        Self { order, identities: seats.len() }
    }

    /// Whose each slot is.
    pub fn order(&self) -> &[Seat] {
        &self.order
    }

    /// Whose a slot is, and which of its probes it holds, from 0.
    pub fn get(&self, slot: Slot) -> Option<(Seat, u16)> {
        let slot = usize::from(slot.0);
        self.order.get(slot).map(|&seat| (seat, (slot / self.identities) as u16))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_identity_has_one_slot_for_each_probe() {
        let seats = [Seat(0), Seat(2), Seat(3), Seat(7)];
        let schedule = Schedule::new(&[5; 32], &seats, 14);
        let mut slots: Vec<_> = (0..).map_while(|slot| schedule.get(Slot(slot))).collect();
        slots.sort();
        let expected: Vec<_> =
            seats.iter().flat_map(|&seat| (0..14).map(move |probe| (seat, probe))).collect();
        assert_eq!(slots, expected);
        assert_ne!(schedule, Schedule::new(&[6; 32], &seats, 14));
    }

    #[test]
    fn every_order_is_about_as_likely() {
        let mut counts = std::collections::BTreeMap::<Vec<Seat>, u32>::new();
        for seed in 0..=255 {
            for order in
                Schedule::new(&[seed; 32], &[Seat(0), Seat(1), Seat(2)], 30).order().chunks(3)
            {
                *counts.entry(order.to_vec()).or_default() += 1;
            }
        }
        assert_eq!(counts.len(), 6);
        assert!(counts.values().all(|count| count.abs_diff(1280) < 130), "{counts:?}");
    }
}
