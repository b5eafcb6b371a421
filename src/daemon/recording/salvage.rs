//! Makes an earlier recording fit to be added to.
//!
//! A daemon that was killed leaves half a block at the end, and a power cut may leave zeros there.
//! Either would hide all that came after it, and neither may keep the daemon from starting.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

use tracing::warn;

use super::{Note, pcapng};
use crate::radio::{CaptureError, CaptureReader, Entry};
use crate::text::printable;

/// More than is left of any block that was cut off.
const MAX_TORN_BYTES: u64 = 128 << 10;

/// Cuts the file back to its sound part, and gives that part's length. Anything beyond it that may
/// hold frames is moved to a file of its own. A file that is no recording is refused, untouched.
pub fn salvage(mut file: &File, path: &Path) -> io::Result<u64> {
    let refusal = || {
        let advice = "it exists, and is not a recording; name a new file";
        io::Error::new(ErrorKind::AlreadyExists, advice)
    };
    if !file.metadata()?.is_file() || !starts_as_ours(file)? {
        return Err(refusal());
    }
    let (sound, fault) = sound_part(file)?.ok_or_else(refusal)?;
    if matches!(fault, Some(CaptureError::Damaged { .. }))
        || written_after(file, sound)? > MAX_TORN_BYTES
    {
        let aside = path.with_added_extension(format!("damaged-{:08x}", rand::random::<u32>()));
        let mut copy = File::create_new(&aside)?;
        file.seek(SeekFrom::Start(sound))?;
        io::copy(&mut file, &mut copy).and_then(|_| copy.sync_all())?;
        let aside = aside.to_string_lossy();
        warn!("the recording is damaged after byte {sound}; the rest is in {}", printable(&aside));
    }
    file.set_len(sound).map(|()| sound)
}

/// Whether the file starts with our section header, or with some of it and then only zeros.
fn starts_as_ours(file: &File) -> io::Result<bool> {
    let (mut ours, mut start) = (Vec::new(), Vec::new());
    pcapng::section(&mut ours, 1);
    file.take(ours.len() as u64).read_to_end(&mut start)?;
    let same = start.iter().zip(&ours).take_while(|(found, ours)| found == ours).count();
    Ok(same == ours.len() || written_after(file, same as u64)? == 0)
}

/// The length of the whole blocks, and what is wrong after them. `None` if the first entry is not
/// a note of ours.
fn sound_part(mut file: &File) -> io::Result<Option<(u64, Option<CaptureError>)>> {
    file.rewind()?;
    let mut reader = match CaptureReader::new(file.try_clone()?) {
        Ok(reader) => reader,
        Err(CaptureError::Open(error)) => return Err(error),
        Err(_) => return Ok(Some((0, None))),
    };
    match reader.next_entry() {
        Ok(Some(Entry::Comment { text, .. }))
            if matches!(Note::from_comment(text), Some(Ok(_))) => {}
        Ok(Some(_)) => return Ok(None),
        unfinished => return Ok(Some((0, unfinished.err()))),
    }
    loop {
        match reader.next_entry().map(|entry| entry.is_some()) {
            Ok(true) => {}
            end => return Ok(Some((reader.whole_bytes(), end.err()))),
        }
    }
}

/// How many bytes follow `offset`, not counting zeros at the end.
fn written_after(mut file: &File, offset: u64) -> io::Result<u64> {
    file.seek(SeekFrom::Start(offset))?;
    let mut written = 0;
    for (count, byte) in (1..).zip(BufReader::new(file).bytes()) {
        written = if byte? == 0 { written } else { count };
        if written > MAX_TORN_BYTES {
            break;
        }
    }
    Ok(written)
}
