//! `masond inspect`: lists the frames of a capture file.

mod message;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::SystemTime;

use serde::Serialize;

use self::message::Described;
use super::exit::Exit;
use super::input;
use crate::protocol::wire::Message;
use crate::radio::{CaptureReader, Entry, Frame, FrameType, Packet, Radiotap};

/// List the frames of a capture file, with their signal and any Mason message.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Example:
  masond inspect round.pcap
  masond inspect round.pcap --json | jq .rssi_dbm")]
pub struct Args {
    /// A pcap or pcapng file of 802.11 frames, gzipped or not. `-` is standard input.
    capture: PathBuf,
    /// Print one JSON object a line.
    #[arg(long)]
    json: bool,
}

/// One frame, as `--json` shows it.
#[derive(Serialize)]
struct Line {
    schema: u32,
    frame: u64,
    time: String,
    interface: u32,
    bytes: usize,
    /// As the driver gave it, possible or not.
    rssi_dbm: Option<i8>,
    chains_dbm: Vec<Option<i8>>,
    rate_mbps: Option<f64>,
    frequency_mhz: Option<u16>,
    sent: bool,
    /// Why it has no message.
    dropped: Option<String>,
    frame_type: Option<FrameType>,
    transmitter: Option<String>,
    message: Option<Described>,
}

impl Line {
    fn new(number: u64, packet: Packet<'_>, interface: u32, bytes: usize) -> Self {
        let (radiotap, _) = Radiotap::split(packet.bytes).unwrap_or_default();
        let chains = radiotap.chains.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        let decoded = Frame::decode(packet);
        let frame = decoded.ok();
        let message = (decoded.map_err(|reason| reason.to_string()))
            .and_then(|frame| Message::parse(frame.payload).map_err(|reason| reason.to_string()));
        Self {
            schema: 1,
            frame: number,
            time: humantime::format_rfc3339_nanos(packet.time).to_string(),
            interface,
            bytes,
            rssi_dbm: radiotap.signal,
            chains_dbm: radiotap.chains[..chains].to_vec(),
            rate_mbps: radiotap.rate.and_then(Radiotap::mbps),
            frequency_mhz: radiotap.frequency_mhz,
            sent: radiotap.sent,
            dropped: message.as_ref().err().cloned(),
            frame_type: frame.map(|frame| frame.frame_type),
            transmitter: frame.map(|frame| frame.transmitter.to_string()),
            message: message.ok().map(Described::from),
        }
    }

    fn write(&self, out: &mut impl Write, seconds: f64) -> io::Result<()> {
        let or_dash = |value: Option<String>| value.unwrap_or_else(|| "-".into());
        let signal = self.rssi_dbm.map(|dbm| dbm.to_string()).or(self.sent.then(|| "sent".into()));
        writeln!(
            out,
            "{:>6} {seconds:>11.6} {:>4} {:>4} {:>5}  {:<17}  {}",
            self.frame,
            or_dash(signal),
            or_dash(self.frequency_mhz.map(|mhz| mhz.to_string())),
            self.bytes,
            self.transmitter.as_deref().unwrap_or("-"),
            or_dash(self.message.as_ref().map(Described::to_string).or(self.dropped.clone())),
        )
    }
}

/// Runs the command.
pub fn run(args: &Args) -> Exit {
    let bad = |error| input::bad(&args.capture, error);
    let mut reader = CaptureReader::open(&args.capture).map_err(bad)?;
    let mut out = BufWriter::new(io::stdout().lock());
    if !args.json {
        writeln!(out, " FRAME     SECONDS  DBM  MHZ BYTES  TRANSMITTER        CONTENT")?;
    }
    let (mut number, mut start) = (0, None);
    let end = loop {
        let (packet, interface, length) = match reader.next_entry() {
            Ok(Some(Entry::Packet { packet, interface, length })) => (packet, interface, length),
            Ok(Some(Entry::Comment { .. })) => continue,
            end => break end.map(drop),
        };
        number += 1;
        let line = Line::new(number, packet, interface, length);
        if args.json {
            serde_json::to_writer(&mut out, &line).map_err(io::Error::from)?;
            writeln!(out)?;
        } else {
            line.write(&mut out, seconds_between(*start.get_or_insert(packet.time), packet.time))?;
        }
    };
    out.flush()?;
    end.map_err(bad).map(|()| ExitCode::SUCCESS)
}

/// Negative if the clock stepped back.
fn seconds_between(start: SystemTime, time: SystemTime) -> f64 {
    time.duration_since(start)
        .map_or_else(|back| -back.duration().as_secs_f64(), |d| d.as_secs_f64())
}
