//! Capture files: reading pcap and pcapng through libpcap.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use pcap::{Capture, Linktype, Offline};

use super::sys;

/// A packet as captured: a radiotap header and an 802.11 frame, neither of them checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    /// From 1970 to 2106, whatever the file says.
    pub time: SystemTime,
    pub bytes: &'a [u8],
}

/// For captures opened with nanosecond precision, which is then the unit of `tv_usec`.
impl<'a> From<pcap::Packet<'a>> for Packet<'a> {
    fn from(packet: pcap::Packet<'a>) -> Self {
        // The file's seconds are unsigned, but some versions of libpcap extend their sign.
        let seconds = packet.header.ts.tv_sec as u32;
        let nanoseconds = packet.header.ts.tv_usec.clamp(0, 999_999_999) as u32;
        Self { time: UNIX_EPOCH + Duration::new(seconds.into(), nanoseconds), bytes: packet.data }
    }
}

/// What is wrong with a capture file. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    #[error("{0}")]
    Open(#[from] io::Error),
    #[error("not a pcap or pcapng file ({0}); if it is compressed, unpack it first")]
    NotCapture(String),
    #[error("its link type is {0}, not radiotap; capture on an interface in monitor mode")]
    NotRadiotap(String),
    /// The frames before the cut were all read.
    #[error("the file is cut off after frame {after}")]
    CutOff { after: u64 },
    /// The frames before the damage were all read.
    #[error("the file cannot be read after frame {after}: {cause}")]
    Damaged { after: u64, cause: String },
}

/// Reads a pcap or pcapng file of radiotap frames.
pub struct CaptureReader {
    capture: Capture<Offline>,
    frames: u64,
}

impl CaptureReader {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self, CaptureError> {
        let file = match path.to_str() {
            Some("-") => File::from(io::stdin().as_fd().try_clone_to_owned()?),
            _ => File::open(path)?,
        };
        if file.metadata()?.is_dir() {
            return Err(io::Error::from(io::ErrorKind::IsADirectory).into());
        }
        let capture = sys::read_capture(file.into())
            .map_err(|error| CaptureError::NotCapture(cause(error)))?;
        match capture.get_datalink() {
            Linktype::IEEE802_11_RADIOTAP => Ok(Self { capture, frames: 0 }),
            other => Err(CaptureError::NotRadiotap(
                other.get_description().unwrap_or_else(|_| other.0.to_string()),
            )),
        }
    }

    /// The next packet, or `None` at the end. After an error there is nothing more to read.
    pub fn next_packet(&mut self) -> Result<Option<Packet<'_>>, CaptureError> {
        let after = self.frames;
        match self.capture.next_packet() {
            Ok(packet) => {
                self.frames += 1;
                Ok(Some(packet.into()))
            }
            Err(pcap::Error::NoMorePackets) => Ok(None),
            Err(error) => Err(match cause(error) {
                cause if cause.starts_with("truncated") => CaptureError::CutOff { after },
                cause => CaptureError::Damaged { after, cause },
            }),
        }
    }
}

fn cause(error: pcap::Error) -> String {
    match error {
        pcap::Error::PcapError(message) => message,
        other => other.to_string(),
    }
}

/// Writes a pcap file of radiotap frames, with nanosecond times, as tests need for their input.
#[derive(Debug)]
pub struct CaptureWriter<W> {
    out: W,
}

impl<W: Write> CaptureWriter<W> {
    /// Writes the file's header.
    pub fn new(mut out: W) -> io::Result<Self> {
        const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
        const VERSION_2_4: u32 = 0x0004_0002;
        const SNAPSHOT_BYTES: u32 = 0xffff;
        let link_type = Linktype::IEEE802_11_RADIOTAP.0.cast_unsigned();
        let header = [NANOSECOND_MAGIC, VERSION_2_4, 0, 0, SNAPSHOT_BYTES, link_type];
        out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { out })
    }

    /// Appends a packet: a live frame's [`bytes`](super::Frame::bytes), or what a
    /// [`Framer`](super::Framer) built.
    pub fn write(&mut self, time: SystemTime, bytes: &[u8]) -> io::Result<()> {
        let time = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let seconds = u32::try_from(time.as_secs()).unwrap_or(u32::MAX);
        let length = u16::try_from(bytes.len()).map_err(io::Error::other)?.into();
        let header = [seconds, time.subsec_nanos(), length, length];
        self.out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.out.write_all(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(bytes: &[u8]) -> Result<CaptureReader, CaptureError> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, bytes)?;
        CaptureReader::open(file.path())
    }

    fn file_of(packets: &[Packet]) -> Vec<u8> {
        let mut writer = CaptureWriter::new(Vec::new()).unwrap();
        packets.iter().for_each(|packet| writer.write(packet.time, packet.bytes).unwrap());
        writer.out
    }

    #[test]
    fn packets_come_back_to_the_nanosecond_even_after_2038() {
        let packets = [1_700_000_000, 3_000_000_000].map(|seconds| Packet {
            time: UNIX_EPOCH + Duration::new(seconds, 123_456_789),
            bytes: b"frame",
        });
        let mut reader = open(&file_of(&packets)).unwrap();
        for packet in packets {
            assert_eq!(reader.next_packet().unwrap(), Some(packet));
        }
        assert_eq!(reader.next_packet().unwrap(), None);
    }

    #[test]
    fn a_cut_off_file_gives_its_whole_frames_and_says_where_it_ends() {
        let file = file_of(&[Packet { time: UNIX_EPOCH, bytes: b"frame" }; 2]);
        for missing in 1..21 {
            let mut reader = open(&file[..file.len() - missing]).unwrap();
            assert!(reader.next_packet().unwrap().is_some());
            assert!(matches!(reader.next_packet(), Err(CaptureError::CutOff { after: 1 })));
        }
    }

    #[test]
    fn other_files_are_refused_by_name() {
        let mut ethernet = file_of(&[]);
        ethernet[20] = 1;
        assert!(matches!(open(&ethernet), Err(CaptureError::NotRadiotap(n)) if n == "Ethernet"));
        assert!(matches!(open(b""), Err(CaptureError::NotCapture(_))));
        assert!(matches!(open(b"transmitter,a,b,c"), Err(CaptureError::NotCapture(_))));
    }
}
