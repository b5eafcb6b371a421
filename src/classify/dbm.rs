//! Signal strength.

use std::fmt;
use std::num::NonZeroI16;

/// A received signal strength: above -128 dBm and below 0 dBm, to a hundredth of a decibel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dbm(NonZeroI16);

impl Dbm {
    /// `None` for a value that no receiver measures. Drivers use 0 and -128 for "unknown".
    pub fn new(dbm: f32) -> Option<Self> {
        let hundredths = (dbm * 100.0).round();
        let possible = hundredths > -12_800.0 && hundredths < 0.0;
        NonZeroI16::new(hundredths as i16).filter(|_| possible).map(Self)
    }

    /// As [`Dbm::new`], from the whole decibels that adapters report.
    pub fn from_whole(dbm: i8) -> Option<Self> {
        let possible = dbm > i8::MIN && dbm < 0;
        NonZeroI16::new(i16::from(dbm) * 100).filter(|_| possible).map(Self)
    }

    /// The value in dBm.
    pub fn get(self) -> f32 {
        f32::from(self.0.get()) / 100.0
    }

    pub(super) fn hundredths(self) -> i16 {
        self.0.get()
    }

    /// The nearest whole value that [`Dbm::from_whole`] takes.
    pub fn whole(self) -> i8 {
        ((self.0.get() - 50) / 100).clamp(-127, -1) as i8
    }
}

impl fmt::Display for Dbm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}
