//! Changes a few keys of a config file, and leaves its other keys and its comments as they are.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use toml_edit::{DocumentMut, Item, Value};

use super::Config;
use super::file::{self, Error};
use crate::daemon::atomic::{self, FileError, Readers};

/// A config file with changes that are yet to be saved.
pub struct Draft {
    path: PathBuf,
    document: DocumentMut,
}

impl Draft {
    /// A missing file is an empty one.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let mut document = DocumentMut::new();
        if path.exists() {
            Config::load(path)?;
            let text = file::read(path).map_err(|fault| fault.of(path))?;
            document = text.parse().map_err(|error| file::Fault::unplaced(&error).of(path))?;
        }
        // A link to the file stays a link.
        Ok(Self { path: path.canonicalize().unwrap_or_else(|_| path.to_owned()), document })
    }

    /// Sets a key such as `radio.channel`, or with `None` returns it to its default.
    pub fn set(&mut self, key: &str, value: Option<impl Into<Value>>) {
        let (table, name) = match key.split_once('.') {
            Some((table, name)) => (self.document[table].or_insert(toml_edit::table()), name),
            None => (self.document.as_item_mut(), key),
        };
        let Some(table) = table.as_table_like_mut() else { return };
        match (value.map(Into::into), table.get_mut(name)) {
            (Some(mut new), Some(Item::Value(old))) => {
                *new.decor_mut() = old.decor().clone();
                *old = new;
            }
            (Some(new), _) => drop(table.insert(name, Item::Value(new))),
            (None, _) => drop(table.remove(name)),
        }
    }

    /// The settings that the changed file gives.
    pub fn config(&self) -> Result<Config, Error> {
        file::parse(&Config::default(), &self.document.to_string()).map_err(|f| f.of(&self.path))
    }

    /// Replaces the file, with the owner and mode that it had. Anyone may read a new one, since
    /// the service runs as a user of its own.
    pub fn save(&self) -> Result<(), FileError> {
        let dir = atomic::directory_of(&self.path);
        fs::create_dir_all(dir).map_err(FileError::of("make", dir))?;
        let old = self.path.metadata().ok();
        atomic::replace(&self.path, Readers::Anyone, |out| {
            if let Some(old) = &old {
                // Only root may give a file away.
                let _ = fchown(out.get_ref(), Some(old.uid()), Some(old.gid()));
            }
            let mode = old.map_or(Permissions::from_mode(0o644), |old| old.permissions());
            out.get_ref().set_permissions(mode)?;
            out.write_all(self.document.to_string().as_bytes())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_keys_change_however_the_table_is_written() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("masond.toml");
        let forms = [
            "iface = 'mon0'\n# mine\nlabel = 'pi'\n",
            "# mine\nlabel = 'pi'\nradio.adapter = 'wlan1'\n",
            "# mine\nlabel = 'pi'\nradio = { adapter = 'wlan1', force = true }\n",
            "\u{feff}label = 'pi'\r\n[radio]\r\nadapter = 'wlan1' # mine\r\n[motion]\r\n",
        ];
        for text in forms {
            fs::write(&path, text).unwrap();
            let mut draft = Draft::open(&path).unwrap();
            draft.set("radio.adapter", Some("usb:1-2"));
            draft.set("radio.force", None::<bool>);
            draft.set("iface", None::<&str>);
            draft.save().unwrap();
            let expected = ["label=pi", "radio.adapter=usb:1-2"].map(String::from);
            assert_eq!(Config::load(&path).unwrap(), Config::default().with(&expected).unwrap());
            assert!(fs::read_to_string(&path).unwrap().contains("# mine"), "{text}");
        }
    }
}
