//! Bytes and RSSI to and from an interface or a capture file. Knows nothing of rounds.
//!
//! A payload travels in one broadcast 802.11 frame, which `docs/framing.md` specifies. [`Framer`]
//! builds such frames and [`Frame::decode`] reads them, whether they come from a live [`Monitor`]
//! or from a [`CaptureReader`].

mod capture;
mod device;
mod error;
mod frame;
mod framer;
mod link;
mod monitor;
mod radiotap;
#[allow(unsafe_code)]
mod sys;

pub use capture::{CaptureError, CaptureReader, CaptureWriter, Packet};
pub use device::{Device, Incoming, SendError};
pub use error::Error;
pub use frame::{Dropped, Frame, FrameType, MAX_PAYLOAD, Mac};
pub use framer::{Framer, Rate};
pub use link::Link;
pub use monitor::Monitor;
pub use radiotap::Radiotap;
