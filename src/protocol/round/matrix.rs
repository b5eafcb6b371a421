//! The observation matrix of a round: the members' reports beside our own readings.
//!
//! A reading can be compared with ours only if both are of one transmission. A sender can make two,
//! at different powers. So readings that may be of another transmission than ours are left out.

use super::Round;
use super::reports::Reports;
use super::roster::Roster;
use crate::classify::{Dbm, Observations};
use crate::protocol::wire::Seat;

/// A difference between two observers that changes by this much is not noise.
const GROSS_DB: f32 = 8.0;
/// Readings of one link that may be put down to a lost copy. More would hide a mover.
const LOST_COPIES: usize = 2;

/// One probe, with a value for each observer.
type Row = Vec<Option<Dbm>>;

impl Round {
    /// The members' columns come first, then ours if we only listened, and then our antennas'.
    pub(super) fn matrix(
        &self,
        me: &str,
        roster: &Roster,
        reports: &Reports,
    ) -> Option<Observations> {
        let (probes, per_piece) = (self.probes.as_ref()?, self.shape()?.piece_values());
        let names: Vec<String> =
            roster.members().iter().map(|member| member.id.to_string()).collect();
        let own = self.seat().map_or(names.len(), Seat::index);
        let mut observers = names.clone();
        observers.resize(observers.len().max(own + 1), me.to_owned());
        let (radios, antennas) = (observers.len(), probes.readings.antennas());
        observers.extend((0..antennas.len()).map(|antenna| format!("{me}#{antenna}")));

        let seats = || (0..names.len() as u16).map(Seat);
        let columns: Vec<_> = seats().map(|seat| reports.whole(seat)).collect();
        let slots = probes.slots();
        let last_heard = |seat| {
            let heard = probes.numbers(seat).rfind(|&probe| probes.readings.came_in_time(probe));
            heard.and_then(|probe| slots[probe])
        };
        let last_heard: Vec<_> = seats().map(last_heard).collect();

        let mut matrix = Observations::new(observers).ok()?;
        for (seat, name) in seats().zip(&names) {
            let row = |probe: usize| {
                let (piece, offset) = (probe / per_piece, probe % per_piece);
                let reported = columns
                    .iter()
                    .map(|pieces| Dbm::from_whole(pieces.as_ref()?[piece][offset].cast_signed()));
                let mut row: Row = reported.collect();
                row.resize(radios, None);
                row[own] = probes.readings.rssi(probe);
                row.extend(antennas.iter().map(|antenna| antenna[probe]));
                // No radio hears itself, whatever it reports.
                row[seat.index()] = None;
                row
            };
            let mut rows: Vec<Row> = probes.numbers(seat).map(row).collect();
            for (observer, last) in last_heard.iter().enumerate().filter(|(o, _)| *o != own) {
                let sure = slots[probes.numbers(seat)].partition_point(|slot| slot < last);
                drop_unsure(&mut rows, sure, observer, own);
                drop_mismatched(&mut rows, observer, own);
            }
            rows.iter().try_for_each(|row| matrix.push_probe(name, row)).ok()?;
        }
        Some(matrix)
    }
}

/// How much stronger an observer heard a probe than we did.
fn offset(row: &Row, observer: usize, own: usize) -> Option<f32> {
    Some(row[observer]?.get() - row[own]?.get())
}

/// The initiator can end the probes early for a near observer, and send the last ones again, louder,
/// for us. A later probe of that observer's shows that it was still listening, so the rows before
/// its last are `sure`. Any other counts only if its offset lies among theirs.
fn drop_unsure(rows: &mut [Row], sure: usize, observer: usize, own: usize) {
    let (sure, unsure) = rows.split_at_mut(sure);
    for row in unsure {
        let Some(claimed) = offset(row, observer, own) else { continue };
        let known = || sure.iter().filter_map(|row| offset(row, observer, own));
        if !(known().any(|low| low <= claimed) && known().any(|high| high >= claimed)) {
            row[observer] = None;
        }
    }
}

/// If we lose the loud copy of a probe we measure the quiet one, and one such row moves every mean
/// offset. It shows as a gross rise in the offset while the observer's own reading stays put. If the
/// observer's reading changes instead, the classifier sees an unsteady link, and needs the row.
fn drop_mismatched(rows: &mut [Row], observer: usize, own: usize) {
    let offsets = || rows.iter().filter_map(|row| offset(row, observer, own));
    if offsets().fold(f32::MIN, f32::max) - offsets().fold(f32::MAX, f32::min) < GROSS_DB {
        return;
    }
    let levels = rows.iter().filter(|row| row[own].is_some()).filter_map(|row| row[observer]);
    let (usual_offset, usual_level) = (median(offsets()), median(levels.map(Dbm::get)));
    let is_mismatched = |row: &Row| {
        offset(row, observer, own).zip(row[observer]).is_some_and(|(offset, level)| {
            let rise = offset - usual_offset;
            rise >= GROSS_DB && 2.0 * (level.get() - usual_level).abs() < rise
        })
    };
    if rows.iter().filter(|row| is_mismatched(row)).count() <= LOST_COPIES {
        rows.iter_mut().filter(|row| is_mismatched(row)).for_each(|row| row[observer] = None);
    }
}

fn median(values: impl Iterator<Item = f32>) -> f32 {
    let mut values: Vec<f32> = values.collect();
    values.sort_by(f32::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rows in which the observer's cell is left. Each pair is its reading and ours.
    fn left(readings: &[(i8, i8)], clean: impl Fn(&mut [Row])) -> Vec<usize> {
        let row = |&(theirs, ours): &(i8, i8)| vec![Dbm::from_whole(theirs), Dbm::from_whole(ours)];
        let mut rows: Vec<Row> = readings.iter().map(row).collect();
        clean(&mut rows);
        (0..rows.len()).filter(|&k| rows[k][0].is_some()).collect()
    }

    #[test]
    fn an_unsure_reading_can_not_take_the_offset_beyond_the_sure_ones() {
        let readings = [(-60, -50), (-62, -50), (-71, -60), (-63, -50), (-59, -50), (-30, 0)];
        assert_eq!(left(&readings, |rows| drop_unsure(rows, 2, 0, 1)), [0, 1, 2, 5]);
        assert_eq!(left(&readings, |rows| drop_unsure(rows, 0, 0, 1)), [5]);
    }

    #[test]
    fn a_row_goes_if_we_alone_heard_it_otherwise() {
        // Then the sender is quieter for both, the observer alone hears it so, and we alone do.
        let readings = [(-60, -50), (-61, -50), (-60, -51), (-80, -70), (-80, -50), (-60, -70)];
        assert_eq!(left(&readings, |rows| drop_mismatched(rows, 0, 1)), [0, 1, 2, 3, 4]);
    }

    #[test]
    fn rows_from_a_movers_other_place_stay() {
        let (here, quieter, louder) = ([(-60, -50); 7], [(-61, -65); 3], [(-61, -35); 1]);
        for there in [&quieter[..], &louder] {
            let readings = [&here, there].concat();
            assert_eq!(left(&readings, |rows| drop_mismatched(rows, 0, 1)).len(), readings.len());
        }
    }
}
