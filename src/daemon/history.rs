//! What the node has published, kept on disk so that a restart doesn't make it fresh.
//!
//! The file is a line with the format's name and a hash, and then JSON. A file that is missing or
//! fails its hash stands for a node that may have published anything.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tracing::warn;

use super::atomic::{self, FileError, Readers};
use crate::classify::Freshness;
use crate::judge::freshness::{History, Levels, RssiTest};

const FILE: &str = "history";
const TAG: &str = "masond-history-1";
/// Several times the largest history.
const MAX_BYTES: u64 = 16 << 20;

/// A [`History`] and its file.
pub struct StoredHistory {
    path: PathBuf,
    test: RssiTest,
    current: History,
    /// What a restart would find, which lags while the disk can't be written.
    on_disk: History,
}

impl StoredHistory {
    /// Gives a new node the history of one that has never published. An existing file stays: the
    /// reports made under an earlier key were made from the same place.
    pub fn begin(state_dir: &Path) -> Result<(), FileError> {
        let path = state_dir.join(FILE);
        if path.symlink_metadata().is_ok() { Ok(()) } else { write(&path, &History::default()) }
    }

    pub fn open(state_dir: &Path, test: RssiTest) -> Self {
        let path = state_dir.join(FILE);
        let on_disk = read(&path).unwrap_or_else(|error| {
            warn!("cannot use {}: {error}; this node counts as stale", path.display());
            History::lost()
        });
        Self { path, test, current: on_disk.clone(), on_disk }
    }

    /// Whether what was published before says nothing about `now`.
    pub fn judge(&self, now: &Levels) -> Freshness {
        self.current.judge(now, &self.test)
    }

    /// Notes a report. After an error it must not be published, as a restart would forget it.
    pub fn publish(&mut self, levels: Levels) -> Result<(), FileError> {
        let covered = self.on_disk.covers(&levels, &self.test);
        let before = self.current.clone();
        self.current.publish(levels);
        let Err(error) = self.save() else { return Ok(()) };
        if covered {
            return Ok(());
        }
        // A full disk still lets a file go, and no file means stale.
        if atomic::remove(&self.path).is_ok() {
            warn!("{error}; a restart before it can be written will count as stale");
            self.on_disk = History::lost();
            return Ok(());
        }
        self.current = before;
        Err(error)
    }

    /// Notes whom a verdict accepted. If this isn't stored, a restart is only more often stale.
    pub fn vouch(&mut self, accepted: &[String]) -> Result<(), FileError> {
        self.current.vouch(accepted, &self.test);
        self.save()
    }

    /// Notes that the node moved. If this isn't stored, a restart is only more often stale.
    pub fn note_motion(&mut self) -> Result<(), FileError> {
        self.current.note_motion();
        self.save()
    }

    fn save(&mut self) -> Result<(), FileError> {
        if self.on_disk != self.current {
            write(&self.path, &self.current)?;
            self.on_disk = self.current.clone();
        }
        Ok(())
    }
}

fn header(json: &[u8]) -> String {
    format!("{TAG} {}\n", blake3::hash(json))
}

fn write(path: &Path, history: &History) -> Result<(), FileError> {
    atomic::replace(path, Readers::Owner, |out| {
        let json = serde_json::to_vec(history)?;
        out.write_all(header(&json).as_bytes())?;
        out.write_all(&json)
    })
}

fn read(path: &Path) -> io::Result<History> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
    match bytes.split_at_checked(header(&[]).len()) {
        Some((found, json)) if found == header(json).as_bytes() => {
            Ok(serde_json::from_slice(json)?)
        }
        _ => Err(io::Error::other("it is damaged")),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::classify::Dbm;

    fn place(step: i8) -> Levels {
        let mut levels = Levels::default();
        for id in 0..8 {
            levels.insert(id.to_string(), [Dbm::from_whole(-60 + step * id); 14]);
        }
        levels
    }

    fn restart(dir: &Path) -> StoredHistory {
        StoredHistory::open(dir, RssiTest::default())
    }

    fn published_at_home() -> tempfile::TempDir {
        let dir = tempfile::tempdir().unwrap();
        StoredHistory::begin(dir.path()).unwrap();
        let mut history = restart(dir.path());
        assert_eq!(history.judge(&place(0)), Freshness::Fresh);
        history.publish(place(0)).unwrap();
        assert_eq!(restart(dir.path()).judge(&place(0)), Freshness::Stale);
        history.vouch(&Vec::from_iter((0..8).map(|id| id.to_string()))).unwrap();
        dir
    }

    #[test]
    fn places_and_motion_survive_a_restart_and_a_new_key() {
        let dir = published_at_home();
        StoredHistory::begin(dir.path()).unwrap();
        let mut history = restart(dir.path());
        assert_eq!(history.judge(&place(0)), Freshness::Stale);
        assert_eq!(history.judge(&place(7)), Freshness::Fresh);
        assert_eq!(history.judge(&Levels::default()), Freshness::Stale);
        history.note_motion().unwrap();
        assert_eq!(restart(dir.path()).judge(&Levels::default()), Freshness::Fresh);
    }

    #[test]
    fn any_damage_counts_as_stale() {
        let dir = published_at_home();
        let path = dir.path().join(FILE);
        let good = fs::read(&path).unwrap();
        for at in 0..good.len() {
            let mut flipped = good.clone();
            flipped[at] ^= 1;
            for damaged in [&flipped, &good[..at]] {
                fs::write(&path, damaged).unwrap();
                assert_eq!(restart(dir.path()).judge(&place(7)), Freshness::Stale, "byte {at}");
            }
        }
        fs::remove_file(&path).unwrap();
        assert_eq!(restart(dir.path()).judge(&place(7)), Freshness::Stale);
    }
}
