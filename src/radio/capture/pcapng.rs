//! The pcapng format: sections of blocks. Each section has its own byte order and interfaces, and
//! each interface its own link type and clock.

use std::time::Duration;

use super::Found;
use super::link::LinkType;
use super::source::{Fault, Order, Source};

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const PACKET: u32 = 6;

const BYTE_ORDER: u32 = 0x1a2b_3c4d;
const COMMENT: u16 = 1;
const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;

const MAX_INTERFACES: usize = 1 << 16;

pub(super) fn starts_with(magic: [u8; 4]) -> bool {
    magic == SECTION.to_le_bytes()
}

/// The section that is being read.
#[derive(Default)]
pub(super) struct Pcapng {
    order: Order,
    interfaces: Vec<Interface>,
}

struct Interface {
    link: LinkType,
    ticks_per_second: u128,
    offset_s: i64,
}

impl Pcapng {
    pub fn links(&self) -> impl Iterator<Item = LinkType> {
        self.interfaces.iter().map(|interface| interface.link)
    }

    /// Leaves a packet's block in `block`, or else a comment's text.
    pub fn next(
        &mut self,
        source: &mut Source,
        block: &mut Vec<u8>,
    ) -> Result<Option<Found>, Fault> {
        while !source.is_at_end()? {
            let kind = self.read_block(source, block)?;
            let length = block.len() as u64;
            block.truncate(block.len() - 4);
            let damaged = |what| Fault::Damaged(format!("the block of {what} makes no sense"));
            let found = match kind {
                INTERFACE => {
                    self.add_interface(block).map(|()| None).ok_or(damaged("an interface"))?
                }
                PACKET | OLD_PACKET | SIMPLE_PACKET => {
                    Some(self.packet(kind, block).ok_or_else(|| damaged("a packet"))?)
                }
                STATISTICS => self.comment(block),
                _ => None,
            };
            source.whole += length;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Every block starts with its kind and length, and ends with its length again.
    fn read_block(&mut self, source: &mut Source, block: &mut Vec<u8>) -> Result<u32, Fault> {
        block.clear();
        source.fill(block, 12)?;
        let kind = self.order.u32(block, 0).unwrap_or_default();
        if kind == SECTION {
            let order =
                Order::BOTH.into_iter().find(|order| order.u32(block, 8) == Some(BYTE_ORDER));
            let order =
                order.ok_or_else(|| source.senseless(block, "a section has no byte order"))?;
            *self = Self { order, interfaces: Vec::new() };
        }
        let length = self.order.u32(block, 4).unwrap_or_default();
        source.fill(block, length as usize)?;
        if length < 12 || self.order.u32(block, block.len() - 4) != Some(length) {
            return Err(source.senseless(block, "a block's length is wrong"));
        }
        Ok(kind)
    }

    fn add_interface(&mut self, block: &[u8]) -> Option<()> {
        let link = LinkType(self.order.u16(block, 8)?);
        let mut interface = Interface { link, ticks_per_second: 1_000_000, offset_s: 0 };
        for (code, value) in self.options(block.get(16..)?) {
            match (code, value) {
                (TIME_RESOLUTION, &[resolution]) => {
                    let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((resolution & 0x7f).into());
                }
                (TIME_OFFSET, _) => interface.offset_s = self.order.i64(value, 0).unwrap_or(0),
                _ => {}
            }
        }
        (self.interfaces.len() < MAX_INTERFACES).then(|| self.interfaces.push(interface))
    }

    fn packet(&self, kind: u32, block: &[u8]) -> Option<Found> {
        let word = |at| self.order.u32(block, at);
        let interface = match kind {
            PACKET => word(8)?,
            OLD_PACKET => self.order.u16(block, 8)?.into(),
            _ => 0,
        };
        let link = self.interfaces.get(interface as usize)?.link;
        let (time, bytes) = match kind {
            SIMPLE_PACKET => {
                (Duration::ZERO, 12..block.len().min((word(8)? as usize).saturating_add(12)))
            }
            _ => (self.time(interface, block)?, 28..(word(20)? as usize).checked_add(28)?),
        };
        (bytes.end <= block.len()).then_some(Found::Packet { time, interface, link, bytes })
    }

    /// An option holds at most 64 kB, so a block's comments are joined into one.
    fn comment(&self, block: &mut Vec<u8>) -> Option<Found> {
        let time = self.time(self.order.u32(block, 8)?, block)?;
        let comments = self.options(block.get(20..)?).filter(|(code, _)| *code == COMMENT);
        *block = comments.flat_map(|(_, text)| text).copied().collect();
        (!block.is_empty()).then_some(Found::Comment { time })
    }

    fn time(&self, interface: u32, block: &[u8]) -> Option<Duration> {
        let Interface { ticks_per_second, offset_s, .. } =
            *self.interfaces.get(interface as usize)?;
        let (high, low) = (self.order.u32(block, 12)?, self.order.u32(block, 16)?);
        let ticks = u128::from(high) << 32 | u128::from(low);
        let seconds = ((ticks / ticks_per_second) as u64).saturating_add_signed(offset_s);
        let nanoseconds = ticks % ticks_per_second * 1_000_000_000 / ticks_per_second;
        Some(Duration::new(seconds, nanoseconds as u32))
    }

    /// Each option's code and value, for as long as they make sense.
    fn options<'a>(&self, mut rest: &'a [u8]) -> impl Iterator<Item = (u16, &'a [u8])> + use<'a> {
        let order = self.order;
        std::iter::from_fn(move || {
            let (code, length) = (order.u16(rest, 0)?, usize::from(order.u16(rest, 2)?));
            let value = rest.get(4..4 + length).filter(|_| code != 0)?;
            rest = rest.get(4 + length.next_multiple_of(4)..).unwrap_or_default();
            Some((code, value))
        })
    }
}
