//! Keeps the records of objects in the database, each under its object's digest.
//!
//! [`super::encoding`] says what is in a record.

use super::encoding::{ObjectKind, ObjectRecord, encode_plain};
use crate::{Digest, Error, Node, Result, Store};

impl Store {
    /// Whether the object of `node` is stored here, as that of a remote blob is not. It does not
    /// look below a directory. If the object is here, it is not weeded while the command runs.
    pub fn has(&self, node: Node) -> Result<bool> {
        self.leases.hold([node]);
        self.contains_object(node.digest())
    }

    /// Like [`Store::has`], but it does not keep the object from being weeded. An object that the
    /// last verification could not read does not count.
    pub(crate) fn contains_object(&self, digest: Digest) -> Result<bool> {
        Ok(self.db.object(digest)?.is_some() && !self.unreadable.read().contains(&digest))
    }

    /// Stores an object that fits in its record, unless it is stored already in any form. A stored
    /// record that cannot be read is replaced.
    ///
    /// The caller must hold the object (see [`crate::upkeep::leases`]). Otherwise weeding could
    /// delete the record just after this function has found it there.
    pub(super) fn put_plain(&self, digest: Digest, kind: ObjectKind, bytes: &[u8]) -> Result<()> {
        let record = encode_plain(kind, bytes);
        let is_stored = match self.db.object(digest) {
            Ok(Some(stored)) => *stored == *record || self.reader().can_unpack(digest, kind),
            Ok(None) | Err(_) => false,
        };
        if !is_stored {
            self.add_growth(record.len() as u64);
            self.db.put_object(digest, &record)?;
            self.note_unpacked(Some(digest));
        }
        self.note_readable(digest);
        Ok(())
    }

    /// Notes that an object has just been stored or read in full.
    pub(crate) fn note_readable(&self, digest: Digest) {
        if self.unreadable.read().contains(&digest) {
            self.unreadable.write().remove(&digest);
        }
    }

    /// Returns how many objects are stored, and the total size of their contents and entries.
    pub fn object_usage(&self) -> Result<(u64, u64)> {
        let mut count = 0;
        let mut bytes = 0;
        self.db.for_each_object(|_, record| {
            count += 1;
            bytes += ObjectRecord::decode(record).map_or(0, |record| record.size());
        })?;
        Ok((count, bytes))
    }
}

/// The error for an object that something names, and that is not stored.
pub(crate) fn missing(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} is missing"))
}

/// The error for an object that is not what was stored.
pub(crate) fn altered(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} does not match its digest"))
}
