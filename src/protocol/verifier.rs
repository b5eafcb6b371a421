//! Checks signatures, and bounds the work that a flood can cause.
//!
//! Probes are checked by hash, outside these budgets, so no flood stops a node from answering.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use ed25519_dalek::{Signature, VerifyingKey};

use super::bucket::Bucket;
use super::wire::{Digest, SIGNATURE_BYTES, signed_digest};
use super::{Dropped, Id, Time};

/// Signatures already found good. A message comes once from its author and again in a list, and
/// nodes in one process hear the same messages.
#[derive(Clone, Debug, Default)]
pub struct Memo(Rc<RefCell<BTreeSet<Digest>>>);

impl Memo {
    const CAPACITY: usize = 4096;

    /// Whether `signer` signed this message.
    pub fn is_signed_by(&self, signer: &Id, message: &[u8]) -> bool {
        let entry = blake3::keyed_hash(&signer.0, message).into();
        let mut known = self.0.borrow_mut();
        if known.contains(&entry) {
            return true;
        }
        let Some((unsigned, signature)) = message.split_last_chunk::<SIGNATURE_BYTES>() else {
            return false;
        };
        let good = VerifyingKey::from_bytes(&signer.0)
            .and_then(|key| {
                key.verify_strict(&signed_digest(unsigned), &Signature::from_bytes(signature))
            })
            .is_ok();
        if good {
            if known.len() == Self::CAPACITY {
                known.clear();
            }
            known.insert(entry);
        }
        good
    }
}

/// Checks that are rationed by time.
#[derive(Debug)]
pub struct Verifier {
    pub memo: Memo,
    /// Off for our own frames and for recordings, neither of which can flood us.
    pub rationed: bool,
    /// Slots are being called, so a burst of signature checks could cost us one.
    pub probing: bool,
    signatures: Bucket,
    signatures_while_probing: Bucket,
    hashes: Bucket,
}

impl Verifier {
    pub fn new() -> Self {
        Self {
            memo: Memo::default(),
            rationed: true,
            probing: false,
            signatures: Bucket::new(1000, Duration::from_micros(500)),
            signatures_while_probing: Bucket::new(8, Duration::from_millis(5)),
            hashes: Bucket::new(10_000, Duration::from_micros(5)),
        }
    }

    /// Passes if `signer` signed this message and the budget allowed finding out.
    pub fn check(&mut self, now: Time, signer: &Id, message: &[u8]) -> Result<(), Dropped> {
        if self.rationed {
            let budget = if self.probing {
                &mut self.signatures_while_probing
            } else {
                &mut self.signatures
            };
            budget.take(now, 1)?;
        }
        self.memo.is_signed_by(signer, message).then_some(()).ok_or(Dropped::NotAuthentic)
    }

    /// Passes if the budget allows a walk of this many links along a chain. A short walk, such as
    /// a few lost frames cause, is always allowed.
    pub fn allow_walk(&mut self, now: Time, links: u32) -> Result<(), Dropped> {
        if self.rationed && links > 128 { self.hashes.take(now, links) } else { Ok(()) }
    }
}
