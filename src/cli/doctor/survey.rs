//! A few seconds on the air: hears everyone's frames for their RSSI, and pings `masond` peers.

use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use super::peers::Peers;
use super::signal::Signals;
use crate::protocol::Pinger;
use crate::protocol::wire::{Body, Message};
use crate::radio::{Device, Error, Frame, FrameType, Framer, Monitor, Radiotap};

/// Well within what a peer answers in a burst, so that a second run sees no false loss.
const PINGS: usize = 40;
const BETWEEN_PINGS: Duration = Duration::from_millis(40);
/// A channel with no frame of a round for this long has no round.
const QUIET: Duration = Duration::from_millis(500);
/// Peers don't answer during a round. This is how long we wait for rounds to end.
const MAX_WAIT: Duration = Duration::from_secs(30);

pub struct Survey {
    pub signals: Signals,
    pub peers: Peers,
    pinger: Pinger,
    start: Instant,
    round_heard: Instant,
}

impl Survey {
    /// Pings with the radio's frame type and, if no one answers, with the other. Where it may not
    /// send it only listens, because the kernel can't be relied on to stop it.
    pub fn run(iface: &str, mut radio: Monitor, may_send: bool) -> Result<Self, Error> {
        let start = Instant::now();
        let mut survey = Self {
            signals: Signals::default(),
            peers: Peers::default(),
            pinger: Pinger::new(rand::random()),
            start,
            round_heard: start,
        };
        if !may_send {
            let mut poll = watch(iface, &radio)?;
            return survey.listen(&mut radio, &mut poll, 3 * QUIET).map(|()| survey);
        }
        let framer = *radio.framer();
        survey.ping(iface, radio)?;
        if survey.peers.is_empty() {
            let frame_type = match framer.frame_type {
                FrameType::Data => FrameType::Action,
                FrameType::Action => FrameType::Data,
            };
            survey.peers = Peers { fallback: Some(frame_type), pings: 0, ..survey.peers };
            survey.pinger = Pinger::new(rand::random());
            survey
                .ping(iface, Monitor::open_unfiltered(iface, Framer { frame_type, ..framer })?)?;
        }
        Ok(survey)
    }

    fn ping(&mut self, iface: &str, mut radio: Monitor) -> Result<(), Error> {
        let mut poll = watch(iface, &radio)?;
        while self.peers.pings < PINGS {
            let may_ask = self.round_heard.elapsed() >= QUIET || self.start.elapsed() >= MAX_WAIT;
            if may_ask && let Some(ping) = self.pinger.ping(self.start.elapsed()) {
                self.peers.pings += 1;
                if let Err(error) = radio.send(&ping) {
                    self.peers.refused = Some(error);
                }
            }
            self.listen(&mut radio, &mut poll, BETWEEN_PINGS)?;
        }
        self.listen(&mut radio, &mut poll, QUIET)?;
        radio.check()
    }

    fn listen(
        &mut self,
        radio: &mut Monitor,
        poll: &mut Poll,
        time: Duration,
    ) -> Result<(), Error> {
        let (end, own) = (Instant::now() + time, radio.framer().transmitter);
        let mut events = Events::with_capacity(1);
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            let Some(packet) = radio.capture()? else {
                // An interrupted wait only brings the next look forward.
                let _ = poll.poll(&mut events, Some(left));
                continue;
            };
            match Frame::decode(packet) {
                Ok(frame) if frame.sent || frame.transmitter == own => continue,
                Ok(frame) => self.hear(&frame),
                Err(_) => {}
            }
            if let Some((header, _)) = Radiotap::split(packet.bytes) {
                self.signals.add(&header);
            }
        }
        Ok(())
    }

    fn hear(&mut self, frame: &Frame<'_>) {
        self.peers.mason_heard = true;
        match Message::parse(frame.payload).map(|message| message.body) {
            Ok(Body::Pong { .. }) => {
                if let Ok(echo) = self.pinger.handle_frame(self.start.elapsed(), frame.payload) {
                    self.peers.add(echo, frame.signal);
                }
            }
            Ok(Body::Ping { .. }) | Err(_) => {}
            Ok(_) => self.round_heard = Instant::now(),
        }
    }
}

fn watch(iface: &str, radio: &Monitor) -> Result<Poll, Error> {
    let source = &mut SourceFd(&radio.as_raw_fd());
    let register =
        |poll: Poll| poll.registry().register(source, Token(0), Interest::READABLE).map(|()| poll);
    Poll::new().and_then(register).map_err(|error| Error::other(iface, error))
}
