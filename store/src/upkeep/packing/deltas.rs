//! Compresses objects in their records, and stores those in versions as differences.
//!
//! The successive states of a path make a *chain*, and each has its position there. The first is
//! compressed by itself. Most others are differences from the state just before. But to keep reads
//! short, every 8th is a difference from the state 8 before it, every 64th from the one 64 before,
//! and so on. So a read applies as many differences as the octal digits of the position add up to.
//! After 4,096 states a new chain starts, and so that sum is at most 28. This takes less space than
//! starting afresh every 50 states, and its reads are shorter too.
//!
//! # Invariants
//!
//! **No chain goes in a circle.** An object becomes a difference only under the lock `chaining`,
//! and only after all the bases of its base have been followed and it is not among them.
//!
//! **A base stays as it is.** It has a position, and packing leaves such an object alone. So a
//! difference never comes to lie deeper than it did when it was written, unless a base is mended.

use super::Packer;
use crate::objects::compression::{Effort, compress, is_worthwhile};
use crate::objects::encoding::{
    ChainLink, MAX_DELTA_BYTES, ObjectKind, ObjectRecord, PackedRecord, fits_inline,
};
use crate::objects::large_files::Replacing;
use crate::objects::records::altered;
use crate::objects::unpacking::MAX_CHAIN_LENGTH;
use crate::{Digest, Node, Result};

/// Measured on Lua and libuv, 4 takes 7% more space and checks out little faster, while 16 takes 5%
/// less and checks out far slower.
const RADIX: u32 = 8;
const POSITIONS: u32 = RADIX.pow(4);

/// A difference of less than one part in this many of the object beats compressing it alone, as
/// good as always. So that is not even tried.
const CLEAR_GAIN: usize = 10;

/// The position of the base of the object at `position`, which must not be 0.
fn base_position(position: u32) -> u32 {
    let mut step = 1;
    while position.is_multiple_of(step * RADIX) {
        step *= RADIX;
    }
    position - step
}

impl Packer<'_> {
    /// Compresses an object that is in no version, as far as is known.
    pub(super) fn compress_in_record(
        &self,
        digest: Digest,
        record: &[u8],
        kind: ObjectKind,
    ) -> Result<()> {
        let bytes = self.store.reader().whole(digest, kind)?;
        if bytes.len() as u64 > MAX_DELTA_BYTES {
            return Ok(());
        }
        let packed = pack(digest, kind, &bytes, ChainLink::None, b"", Effort::Quick)?;
        if is_worthwhile(packed.len(), record.len()) {
            self.replace(digest, record, &packed)?;
        }
        Ok(())
    }

    /// Makes `node` the next in the chain of `previous`, or else the start of a chain.
    pub(super) fn add_to_chain(&self, node: Node, previous: Option<Node>) -> Result<()> {
        let reader = self.store.reader();
        let digest = node.digest();
        let kind = ObjectKind::of(node);
        let chaining = self.store.pack_queue.chaining.lock();
        let record = reader.record(digest)?;
        let decoded = ObjectRecord::decode(&record).ok_or_else(|| altered(digest))?;
        if decoded.position().is_some() {
            return Ok(());
        }
        let bytes = reader.whole(digest, kind)?;
        let alone = || {
            pack(
                digest,
                kind,
                &bytes,
                ChainLink::Start,
                b"",
                Effort::Thorough,
            )
        };

        let mut delta = None;
        if let Some(previous) = previous
            && let Some((position, base)) = self.choose_base(digest, previous.digest())
            && let Ok(base_bytes) = reader.whole(base, kind)
        {
            let link = ChainLink::Delta { position, base };
            let effort = Effort::Thorough;
            delta = Some(pack(digest, kind, &bytes, link, &base_bytes, effort)?);
        }
        // A long record would be copied by every compaction, so such contents keep their file.
        let delta = delta.filter(|delta| fits_inline(delta.len() as u64));
        let packed = match (delta, decoded) {
            (Some(delta), _) if delta.len() < bytes.len() / CLEAR_GAIN => delta,
            (_, ObjectRecord::Large(mut table)) => {
                drop(chaining);
                table.is_source = true;
                return self.compress_file(digest, &record, table);
            }
            (Some(delta), _) => std::cmp::min_by_key(alone()?, delta, Vec::len),
            (None, _) => alone()?,
        };
        self.replace(digest, &record, &packed)
    }

    /// Returns the position and the base for the object `digest`, which follows `previous`. Returns
    /// `None` if it is to start a chain.
    fn choose_base(&self, digest: Digest, previous: Digest) -> Option<(u32, Digest)> {
        let mut chain = Vec::new();
        let mut next = Some(previous);
        while let Some(link) = next {
            if link == digest || chain.len() == MAX_CHAIN_LENGTH / 2 {
                return None;
            }
            let record = self.store.reader().record(link).ok()?;
            let decoded = ObjectRecord::decode(&record)?;
            chain.push((decoded.position()?, link));
            next = decoded.bases().pop();
        }
        let position = chain[0].0.checked_add(1).filter(|next| *next < POSITIONS)?;
        let wanted = base_position(position);
        let (_, base) = chain.into_iter().find(|(other, _)| *other <= wanted)?;
        Some((position, base))
    }

    fn replace(&self, digest: Digest, old: &[u8], new: &[u8]) -> Result<()> {
        let store = self.store;
        store.replace_record(digest, new, None, Replacing::Only(old))?;
        store.pack_queue.add_replaced_bytes(old.len());
        Ok(())
    }
}

/// Makes a packed record. It is about to replace the only other copy, so it is first read back.
fn pack(
    digest: Digest,
    kind: ObjectKind,
    bytes: &[u8],
    link: ChainLink,
    base: &[u8],
    effort: Effort,
) -> Result<Vec<u8>> {
    let packed = PackedRecord {
        kind,
        size: bytes.len() as u32,
        link,
        frame: &compress(bytes, base, effort),
    };
    if packed.unpack(base).as_deref() != Some(bytes) {
        return Err(altered(digest));
    }
    Ok(packed.encode())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_read_applies_more_than_28_differences() {
        let depth = |position| {
            let step = |later: &u32| (*later > 0).then(|| base_position(*later));
            std::iter::successors(Some(position), step).count() - 1
        };
        assert_eq!([1, 7, 8, 9, 16, 64].map(depth), [1, 7, 1, 2, 2, 1]);
        assert_eq!((0..POSITIONS).map(depth).max(), Some(28));
    }
}
