//! The system calls that no safe wrapper covers. This is the only module with `unsafe`.

use std::io;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};
use std::process::Child;
use std::time::Duration;

use pcap::{Capture, Offline, Precision};
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

/// Runs an interface `ioctl` on the named interface of this thread's network namespace.
fn request(code: libc::c_ulong, name: &str, flags: libc::c_short) -> io::Result<libc::ifreq> {
    // The kernel would cut a longer name short, and reads what follows a colon as an alias.
    if name.len() >= libc::IFNAMSIZ || name.contains(['\0', ':']) {
        return Err(io::Error::from_raw_os_error(libc::ENODEV));
    }
    // SAFETY: `ifreq` is plain data, for which all zeroes is a value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, from) in request.ifr_name.iter_mut().zip(name.bytes()) {
        *to = libc::c_char::from_ne_bytes([from]);
    }
    request.ifr_ifru.ifru_flags = flags;
    // Any socket will do, and this kind needs no privilege.
    let socket = Socket::new(Domain::UNIX, Type::DGRAM, None)?;
    // SAFETY: every request in this module reads and writes one `ifreq` and nothing else.
    match unsafe { libc::ioctl(socket.as_raw_fd(), code as libc::Ioctl, &raw mut request) } {
        0 => Ok(request),
        _ => Err(io::Error::last_os_error()),
    }
}

pub fn index(name: &str) -> io::Result<u32> {
    // SAFETY: the union is zeroed plain data, and this request fills this member.
    Ok(unsafe { request(libc::SIOCGIFINDEX, name, 0)?.ifr_ifru.ifru_ifindex }.cast_unsigned())
}

/// The `ARPHRD_*` type of the link.
pub fn hardware_type(name: &str) -> io::Result<u16> {
    // SAFETY: as in `index`.
    Ok(unsafe { request(libc::SIOCGIFHWADDR, name, 0)?.ifr_ifru.ifru_hwaddr.sa_family })
}

/// The `IFF_*` flags.
pub fn flags(name: &str) -> io::Result<libc::c_short> {
    // SAFETY: as in `index`.
    Ok(unsafe { request(libc::SIOCGIFFLAGS, name, 0)?.ifr_ifru.ifru_flags })
}

pub fn set_flags(name: &str, flags: libc::c_short) -> io::Result<()> {
    request(libc::SIOCSIFFLAGS, name, flags).map(drop)
}

/// The address that binds a packet socket to an interface. Its protocol is 0, so the socket
/// receives nothing.
pub fn send_only_address(index: u32) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of the types that the storage is made to hold, and the family
    // and length given are its own.
    unsafe {
        let address = storage.view_as::<libc::sockaddr_ll>();
        address.sll_family = libc::AF_PACKET as libc::sa_family_t;
        address.sll_ifindex = index.cast_signed();
        SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as libc::socklen_t)
    }
}

/// Has libpcap read a capture from an open file.
pub fn read_capture(file: OwnedFd) -> Result<Capture<Offline>, pcap::Error> {
    // SAFETY: we own the descriptor, and give it up here.
    unsafe { Capture::from_raw_fd_with_precision(file.into_raw_fd(), Precision::Nano) }
}

/// libpcap leaves its socket open across `exec`, which would hand it to every command that we run.
pub fn close_on_exec(descriptor: &impl AsRawFd) -> io::Result<()> {
    // SAFETY: this request takes an integer and touches no memory.
    match unsafe { libc::fcntl(descriptor.as_raw_fd(), libc::F_SETFD, libc::FD_CLOEXEC) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// The time since boot, counting any spent suspended, which `Instant` leaves out.
pub fn since_boot() -> Duration {
    // SAFETY: `timespec` is plain data, and the call writes one. Every kernel has this clock.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_BOOTTIME, &raw mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Kills the process group that a child leads. The child must not have been waited for.
pub fn kill_group(leader: &Child) -> io::Result<()> {
    // SAFETY: the call takes integers and touches no memory.
    match unsafe { libc::killpg(leader.id().cast_signed(), libc::SIGKILL) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
