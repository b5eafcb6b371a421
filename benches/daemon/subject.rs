//! The daemon under measurement, and what the kernel says that it has used.

use std::path::PathBuf;
use std::time::Duration;
use std::{fs, process};

use masond::daemon::control::{Client, Command, Reply};
use masond::protocol::Settings;
use serde_json::Value;
use tempfile::TempDir;
use toml::Table;

use crate::support::{PATIENCE, Running, masond, wait_for};

pub const IFACE: &str = "mon0";

pub struct Subject {
    process: Running,
    dir: TempDir,
}

impl Subject {
    /// Starts a participant, with more config.
    pub fn start(settings: &Settings, config: &str) -> Self {
        Self::start_as(masond(), settings, config)
    }

    /// The same with any release's binary, so only the settings that were changed are written.
    pub fn start_as(mut command: process::Command, settings: &Settings, config: &str) -> Self {
        let dir = TempDir::new().unwrap();
        let [mut changed, usual] =
            [settings, &Settings::default()].map(|settings| Table::try_from(settings).unwrap());
        changed.retain(|key, value| usual.get(key) != Some(value));
        fs::write(dir.path().join("config"), format!("{config}\n[protocol]\n{changed}")).unwrap();
        command.args(["--iface", IFACE, "--role", "participant", "--log", "warn"]);
        command.args(["--config", "config", "--state-dir", "."]).current_dir(&dir);
        let subject = Self { process: Running::spawn(&mut command), dir };
        subject.status();
        subject
    }

    pub fn status(&self) -> Value {
        let mut client =
            wait_for("the daemon", || Client::ask(self.dir.path(), Command::Status).ok());
        let Reply::Status(status) = client.reply(PATIENCE).unwrap() else { panic!("no status") };
        serde_json::to_value(status).unwrap()
    }

    /// A file that it has written.
    pub fn read(&self, file: &str) -> Option<String> {
        fs::read_to_string(self.dir.path().join(file)).ok()
    }

    /// Has it start a round.
    pub fn trigger(&self) -> Client {
        let mut client = Client::ask(self.dir.path(), Command::Trigger).unwrap();
        client.reply(PATIENCE).unwrap();
        client
    }

    /// Waits until it has classified this many rounds, the last with everyone in it, and gives how
    /// many that one accepted. Asking is work for the daemon, so it is asked seldom.
    pub fn wait_for_verdicts(&self, rounds: usize, identities: usize) -> usize {
        let status = wait_for("the verdicts", || {
            std::thread::sleep(Duration::from_millis(500));
            Some(self.status()).filter(|status| status["rounds"]["classified"] == rounds)
        });
        let count = |list| status["last_verdict"][list].as_array().unwrap().len();
        assert_eq!(count("identities"), identities - 1);
        count("accepted")
    }

    /// Time on a CPU, in all of its threads, the kernel's work for them included.
    pub fn cpu(&self) -> Duration {
        let nanoseconds = |stat: String| stat.split(' ').next().unwrap().parse::<u64>().unwrap();
        Duration::from_nanos(self.for_each_thread("schedstat").map(nanoseconds).sum())
    }

    /// How often any of its threads has gone to sleep.
    pub fn wake_ups(&self) -> u64 {
        self.for_each_thread("status").map(|status| field(&status, "voluntary_ctxt_switches")).sum()
    }

    /// One of the kernel's measures of its memory, in millions of bytes.
    pub fn mb(&self, measure: &str) -> f64 {
        field(&fs::read_to_string(self.proc("status")).unwrap(), measure) as f64 * 1024.0 / 1e6
    }

    pub fn descriptors(&self) -> usize {
        fs::read_dir(self.proc("fd")).unwrap().count()
    }

    fn proc(&self, file: &str) -> PathBuf {
        format!("/proc/{}/{file}", self.process.id()).into()
    }

    fn for_each_thread(&self, file: &str) -> impl Iterator<Item = String> {
        let threads = fs::read_dir(self.proc("task")).unwrap();
        threads.map(move |thread| fs::read_to_string(thread.unwrap().path().join(file)).unwrap())
    }
}

fn field(status: &str, name: &str) -> u64 {
    let line = status.lines().find(|line| line.starts_with(name)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}
