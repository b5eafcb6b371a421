//! The system calls that no safe wrapper covers. This is the only module with `unsafe`.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, IntoRawFd};
use std::time::Duration;
use std::{ptr, slice};

use pcap::{Activated, Capture, Precision};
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

unsafe extern "C" {
    fn pcap_next_ex(pcap: *mut c_void, header: *mut *const u8, bytes: *mut *const u8) -> c_int;
    fn pcap_geterr(pcap: *mut c_void) -> *const c_char;
}

/// libpcap's `pcap_pkthdr`, where each part of a time is a `T`.
#[repr(C)]
struct Header<T> {
    time: [T; 2],
    captured: u32,
    length: u32,
}

/// The layout of a packet's header in this machine's libpcap.
///
/// On a 32-bit system that depends on how libpcap was built: times have 32 bits in Debian 12, and
/// 64 in Debian 13. The `pcap` crate settles on one when it is compiled, so we read headers here.
#[derive(Clone, Copy)]
pub struct HeaderLayout {
    wide: bool,
}

impl HeaderLayout {
    /// Finds it out by having libpcap read a packet whose time we know.
    pub fn find() -> io::Result<Self> {
        const NANOSECOND_PCAP: [u32; 6] = [0xa1b2_3c4d, 0x0004_0002, 0, 0, 64, 127];
        const EMPTY_PACKET: [u32; 4] = [1, 2, 0, 0];
        let (reader, mut writer) = io::pipe()?;
        let file = NANOSECOND_PCAP.into_iter().chain(EMPTY_PACKET).flat_map(u32::to_le_bytes);
        writer.write_all(&file.collect::<Vec<_>>())?;
        drop(writer);
        // SAFETY: we own the descriptor, and give it up here.
        let opened =
            unsafe { Capture::from_raw_fd_with_precision(reader.into_raw_fd(), Precision::Nano) };
        let mut capture = opened.map_err(io::Error::other)?;
        let (header, _) = next_raw(&mut capture)?.ok_or(io::ErrorKind::UnexpectedEof)?;
        // SAFETY: the capture is still open, and either layout starts with 16 bytes of integers.
        let (wide, narrow) = unsafe {
            (header.cast::<[u64; 2]>().read_unaligned(), header.cast::<[u32; 4]>().read_unaligned())
        };
        match (wide, narrow) {
            ([1, 2], _) => Ok(Self { wide: true }),
            (_, EMPTY_PACKET) => Ok(Self { wide: false }),
            _ => Err(io::Error::other("this system's libpcap has times of an unknown size")),
        }
    }

    /// The time since 1970 and the bytes of the next packet, if one is waiting. The capture must
    /// have nanosecond precision.
    pub fn next_packet(
        self,
        capture: &mut Capture<impl Activated>,
    ) -> io::Result<Option<(Duration, &[u8])>> {
        let Some((header, bytes)) = next_raw(capture)? else { return Ok(None) };
        // SAFETY: only `find` makes a layout, so it is libpcap's. The header and the bytes that it
        // counts last until the capture's next use, which the borrow holds off.
        let ([seconds, nanoseconds], bytes) = unsafe {
            let (time, captured) = if self.wide {
                let header = header.cast::<Header<u64>>().read_unaligned();
                (header.time, header.captured)
            } else {
                let header = header.cast::<Header<u32>>().read_unaligned();
                (header.time.map(u64::from), header.captured)
            };
            (time, slice::from_raw_parts(bytes, captured as usize))
        };
        // The kernel's ring has 32 unsigned bits of seconds, which last until 2106.
        let seconds = u64::from(seconds as u32);
        Ok(Some((Duration::new(seconds, nanoseconds.min(999_999_999) as u32), bytes)))
    }
}

/// Where the next packet's header and bytes are, if one is waiting.
fn next_raw(capture: &mut Capture<impl Activated>) -> io::Result<Option<(*const u8, *const u8)>> {
    let (pcap, mut header, mut bytes) = (capture.as_ptr().cast(), ptr::null(), ptr::null());
    // SAFETY: the handle is open and ours alone. The first call writes two pointers, and the second
    // gives a string that the handle owns.
    unsafe {
        match pcap_next_ex(pcap, &raw mut header, &raw mut bytes) {
            1 => Ok(Some((header, bytes))),
            0 => Ok(None),
            _ => Err(io::Error::other(CStr::from_ptr(pcap_geterr(pcap)).to_string_lossy())),
        }
    }
}
