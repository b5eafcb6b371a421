//! TAP devices with the radiotap link type, in a network namespace that the test has to itself.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::process::Command;
use std::{env, thread};

use masond::radio::Link;

use super::skip;

/// Runs `test` in a new network namespace, which the threads and processes that it starts share.
/// Call it once, as the whole body of a test or of a benchmark's `main`.
///
/// An ordinary user needs a user namespace too, which a process with threads can't enter, so the
/// test then runs again in a child process. Where neither works, it is skipped.
pub fn isolated(test: impl FnOnce()) {
    const RERUN: &str = "MASOND_TEST_IN_USER_NAMESPACE";
    if open_tun().is_err() {
        return skip("access to /dev/net/tun");
    }
    // SAFETY: the call takes no pointer, and moves only this thread.
    if unsafe { libc::unshare(libc::CLONE_NEWNET) } == 0 {
        return test();
    }
    let as_root = || {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--net"]).env(RERUN, "1");
        command
    };
    let allowed = || as_root().arg("true").output().is_ok_and(|run| run.status.success());
    if env::var_os(RERUN).is_some() || !allowed() {
        return skip("root or user namespaces");
    }
    let mut rerun = as_root();
    rerun.arg(env::current_exe().unwrap());
    match thread::current().name() {
        Some("main") | None => {
            assert!(rerun.args(env::args_os().skip(1)).status().unwrap().success())
        }
        Some(test) => {
            let run = rerun.args(["--exact", "--include-ignored", test]).output().unwrap();
            io::stderr().write_all(&run.stderr).unwrap();
            let said = String::from_utf8_lossy(&run.stdout);
            assert!(run.status.success() && said.contains(" 1 passed"), "{said}");
        }
    }
}

fn open_tun() -> io::Result<File> {
    File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")
}

/// The far side of an interface, which lasts as long as this does. Nothing here blocks.
pub struct Tap(File);

impl Tap {
    /// Makes a monitor interface, and brings it up.
    pub fn monitor(name: &str) -> Self {
        Self::new(name, libc::ARPHRD_IEEE80211_RADIOTAP)
    }

    /// Makes an interface that is not in monitor mode, and brings it up.
    pub fn ethernet(name: &str) -> Self {
        Self::new(name, libc::ARPHRD_ETHER)
    }

    fn new(name: &str, link_type: u16) -> Self {
        let file = open_tun().unwrap();
        let check = |status| assert_eq!(status, 0, "{name}: {}", io::Error::last_os_error());
        // SAFETY: `ifreq` is plain data, the first request takes one, and the second an integer.
        unsafe {
            let mut request: libc::ifreq = std::mem::zeroed();
            for (to, from) in request.ifr_name.iter_mut().zip(name.bytes()) {
                *to = libc::c_char::from_ne_bytes([from]);
            }
            request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as libc::c_short;
            check(libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request));
            check(libc::ioctl(file.as_raw_fd(), libc::TUNSETLINK, libc::c_ulong::from(link_type)));
        }
        Link::set_up(name, true).unwrap();
        Self(file)
    }

    /// The next packet that was injected on the interface.
    pub fn injected<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        (&self.0).read(buffer).ok().map(|length| &buffer[..length])
    }

    /// Makes the interface capture a packet of at least 14 bytes. While it is down, that is lost.
    pub fn deliver(&self, packet: &[u8]) {
        let _ = (&self.0).write(packet);
    }
}

impl AsRawFd for Tap {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
