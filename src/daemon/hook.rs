//! A hook: the command in `on_verdict` or `on_neighbours`. Each runs with no shell, one run at a
//! time, on a thread of its own.

use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::unix::pipe;
use rustix::process::{Pid, Signal, kill_process_group};

use super::config::Config;
use crate::classify::Verdict;

/// How often a running command is looked at.
const POLL: Duration = Duration::from_millis(10);

/// Runs a command for each verdict. Dropping it waits for the last.
pub struct Hook {
    command: Vec<String>,
    limit: Duration,
    running: Option<(Sender<Call>, JoinHandle<()>)>,
}

struct Call {
    command: Command,
    limit: Duration,
    verdict: Verdict,
    file: Option<PathBuf>,
}

impl Hook {
    /// `command`, the config's `key`, is a program and its arguments, or empty for none. `failed`
    /// is told of each run that goes wrong.
    pub fn start(
        key: &'static str,
        command: &[String],
        limit: Duration,
        failed: impl Fn(String) + Send + 'static,
    ) -> io::Result<Self> {
        let (calls, queue) = mpsc::channel();
        let work = move || {
            while let Ok(call) = queue.recv() {
                // Of the verdicts that came during the last run, only the newest still holds.
                let mut call: Call = queue.try_iter().last().unwrap_or(call);
                if let Err(error) = run(&mut call) {
                    failed(format!("{key} `{}`: {error}", call.command.get_program().display()));
                }
            }
        };
        let running = match command {
            [] => None,
            _ => Some((calls, thread::Builder::new().name(key.to_owned()).spawn(work)?)),
        };
        Ok(Self { command: command.to_vec(), limit, running })
    }

    /// Takes over the thread of the hook that this one replaces, so that runs stay in order.
    pub fn queue_behind(&mut self, old: &mut Self) {
        if old.running.is_some() {
            std::mem::swap(&mut self.running, &mut old.running);
        }
    }

    /// Queues a run, and returns at once. `file` is the verdict's, if it could be written.
    pub fn call(&self, verdict: &Verdict, file: Option<PathBuf>) {
        if let (Some((calls, _)), [program, arguments @ ..]) = (&self.running, &self.command[..]) {
            let mut command = Command::new(program);
            command.args(arguments);
            let _ = calls.send(Call { command, limit: self.limit, verdict: verdict.clone(), file });
        }
    }
}

impl Drop for Hook {
    fn drop(&mut self) {
        if let Some((calls, thread)) = self.running.take() {
            drop(calls);
            let _ = thread.join();
        }
    }
}

/// Says which of a config's hooks names no program that could be run.
pub fn check(config: &Config) -> Result<(), String> {
    let runs = |path: &Path| {
        path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    let folders = std::env::var_os("PATH").unwrap_or("/bin:/usr/bin".into());
    for (key, command) in config.hooks() {
        let Some(program) = command.first() else { continue };
        let path = Path::new(program);
        let fault = match program.contains('/') {
            true if runs(path) => continue,
            false if std::env::split_paths(&folders).any(|dir| runs(&dir.join(path))) => continue,
            true if path.exists() => "is not an executable file",
            _ if program.contains(' ') => {
                "doesn't exist; give each argument as a string of its own"
            }
            true => "doesn't exist",
            false => "is not on the PATH",
        };
        return Err(format!("`{key}` runs `{program}`, which {fault}"));
    }
    Ok(())
}

fn run(call: &mut Call) -> io::Result<()> {
    let limit = call.limit;
    let json = serde_json::to_string(&call.verdict)? + "\n";
    let deadline = Instant::now() + limit;
    let mut child = call
        .command
        .env("MASOND_STATUS", call.verdict.status.to_string())
        .env("MASOND_VERDICT", call.file.clone().unwrap_or_default())
        .env_remove("NOTIFY_SOCKET")
        .stdin(Stdio::piped())
        // Our own standard output is for verdicts alone.
        .stdout(io::stderr())
        // So that the time limit reaches whatever it starts.
        .process_group(0)
        .spawn()?;
    // A command that never reads its input must not hold us past the limit.
    let mut input = child.stdin.take().map(pipe::Sender::from);
    input = input.filter(|pipe| pipe.set_nonblocking(true).is_ok());
    let mut unsent = json.as_bytes();
    loop {
        match input.as_mut().map(|pipe| pipe.write(unsent)) {
            Some(Ok(sent)) if sent < unsent.len() => unsent = &unsent[sent..],
            Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
            _ => input = None,
        }
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => return Err(io::Error::other(status.to_string())),
            None if Instant::now() < deadline => thread::sleep(POLL),
            None => {
                kill_process_group(Pid::from_child(&child), Signal::KILL)
                    .or_else(|_| child.kill())?;
                child.wait()?;
                return Err(io::Error::other(format!("killed at its limit of {limit:?}")));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::classify::Options;

    /// Larger than a pipe holds.
    fn large_verdict() -> Verdict {
        Verdict::empty(&"$(x)".repeat(50_000), &Options::default())
    }

    fn failures(command: &[&str], limit: Duration) -> Vec<String> {
        let (failed, failures) = mpsc::channel();
        let command: Vec<_> = command.iter().map(ToString::to_string).collect();
        let hook = Hook::start("on_verdict", &command, limit, move |why| failed.send(why).unwrap())
            .unwrap();
        hook.call(&large_verdict(), Some("/a file.json".into()));
        drop(hook);
        failures.iter().collect()
    }

    #[test]
    fn the_command_gets_the_verdict_and_its_arguments_untouched() {
        let dir = tempfile::tempdir().unwrap();
        let out = dir.path().join("$HOME; *");
        let script = r#"echo "$MASOND_STATUS $MASOND_VERDICT" > "$0"; cat >> "$0""#;
        let command = ["sh", "-c", script, out.to_str().unwrap()];
        assert_eq!(failures(&command, Duration::from_secs(60)), [""; 0]);
        let text = fs::read_to_string(out).unwrap();
        let json = text.strip_prefix("classified /a file.json\n").unwrap();
        assert!(serde_json::from_str::<Verdict>(json).unwrap() == large_verdict());
    }

    #[test]
    fn a_new_hook_runs_after_the_old_one_and_nothing_else_waits_for_that() {
        let dir = tempfile::tempdir().unwrap();
        let (log, go) = (dir.path().join("log"), dir.path().join("log.go"));
        let hook = |script: &str| {
            let command = ["sh", "-c", script, log.to_str().unwrap()].map(str::to_owned);
            Hook::start("on_verdict", &command, Duration::from_secs(20), drop).unwrap()
        };
        let mut old =
            hook(r#": > "$0"; until [ -e "$0.go" ]; do sleep 0.01; done; echo old >> "$0""#);
        old.call(&large_verdict(), None);
        assert!((0..2000).any(|_| (thread::sleep(POLL), log.exists()).1));
        let mut new = hook(r#"echo new >> "$0""#);
        new.queue_behind(&mut old);
        drop(old);
        new.call(&large_verdict(), None);
        fs::write(go, "").unwrap();
        drop(new);
        assert_eq!(fs::read_to_string(log).unwrap(), "old\nnew\n");
    }

    #[test]
    fn a_command_that_fails_or_is_missing_is_reported() {
        let limit = Duration::from_secs(60);
        assert_eq!(failures(&["false"], limit), ["on_verdict `false`: exit status: 1"]);
        assert!(failures(&["/no/such program"], limit)[0].contains("No such file"));
    }

    #[test]
    fn the_limit_ends_a_command_that_ignores_its_input_and_whatever_it_started() {
        let dir = tempfile::tempdir().unwrap();
        let lock = dir.path().join("lock");
        let script = r#"exec 9> "$0"; flock 9; sleep 600 & wait"#;
        let failed =
            failures(&["sh", "-c", script, lock.to_str().unwrap()], Duration::from_secs(1));
        assert!(failed[0].contains("killed at its limit"), "{failed:?}");
        // The lock is free only once `sleep` is dead too.
        let freed = Command::new("flock").args(["--wait", "30"]).arg(lock).arg("true").status();
        assert!(freed.unwrap().success());
    }
}
