//! Where a config has the daemon's results go: files and hooks.

use std::path::{self, Path, PathBuf};
use std::time::Duration;

use super::archive::Archive;
use super::config::Config;
use super::hook::Hook;
use super::inbox::{News, Outbox};
use super::list::ListFiles;
use super::{Error, atomic};
use crate::classify::Verdict;

pub struct Outlets {
    pub config: Config,
    pub archive: Archive,
    pub list: ListFiles,
    pub on_verdict: Hook,
    on_neighbours: Hook,
    /// The list that `on_neighbours` was last given.
    announced: Option<Verdict>,
}

impl Outlets {
    pub fn open(config: &Config, state_dir: &Path, outbox: &Outbox) -> Result<Self, Error> {
        // Hooks are given a path that they can use from anywhere.
        let out = path::absolute(config.out())?;
        let limit = Duration::from_secs(config.on_verdict_timeout_s.into());
        let [on_verdict, on_neighbours] = config.hooks().map(|(key, command)| {
            let to_loop = outbox.clone();
            Hook::start(key, command, limit, move |problem| {
                to_loop.send(News::Problem(problem));
            })
        });
        Ok(Self {
            config: config.clone(),
            archive: Archive::open(&out, config.keep_rounds)?,
            list: ListFiles::new(state_dir, &out),
            on_verdict: on_verdict?,
            on_neighbours: on_neighbours?,
            announced: None,
        })
    }

    /// Becomes the outlets of a reloaded config, without waiting for a hook that is running.
    pub fn give_way_to(&mut self, mut new: Self) {
        new.on_verdict.queue_behind(&mut self.on_verdict);
        new.on_neighbours.queue_behind(&mut self.on_neighbours);
        *self = new;
    }

    /// Removes what a killed daemon left half written.
    pub fn sweep(&self) {
        atomic::sweep(&self.config.out());
        self.config.metrics_file.iter().for_each(|file| atomic::sweep(atomic::directory_of(file)));
    }

    /// Runs `on_neighbours`, unless it has had this list.
    pub fn announce_list(&mut self, list: &Verdict, file: Option<PathBuf>) {
        if self.announced.as_ref() != Some(list) {
            self.on_neighbours.call(list, file);
            self.announced = Some(list.clone());
        }
    }
}
