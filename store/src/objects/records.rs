//! Keeps the records of objects in the database, each under its object's digest.
//!
//! A record is opaque here. [`super::encoding`] says what is in one.

use super::encoding::content_size;
use crate::{Digest, Error, Node, Result, Store};

impl Store {
    /// Whether the object of `node` is stored here, as that of a remote blob is not. It does not
    /// look below a directory. If the object is here, it is not weeded while the command runs.
    pub fn has(&self, node: Node) -> Result<bool> {
        self.leases.hold([node]);
        self.contains_object(node.digest())
    }

    /// Like [`Store::has`], but it does not keep the object from being weeded.
    pub(crate) fn contains_object(&self, digest: Digest) -> Result<bool> {
        Ok(self.db.object(digest)?.is_some())
    }

    /// Stores a record, unless the same bytes are there already. Different bytes under the same
    /// digest can only be damage, so they are replaced.
    ///
    /// The caller must hold the object (see [`crate::upkeep::leases`]). Otherwise weeding could
    /// delete the record just after this function has found it there.
    pub(crate) fn put_object(&self, digest: Digest, record: &[u8]) -> Result<()> {
        if let Ok(Some(stored)) = self.db.object(digest)
            && *stored == *record
        {
            return Ok(());
        }
        self.add_growth(record.len() as u64);
        self.db.put_object(digest, record)
    }

    /// Returns how many objects are stored, and the total size of their contents and entries.
    pub fn object_usage(&self) -> Result<(u64, u64)> {
        let mut count = 0;
        let mut bytes = 0;
        self.db.for_each_object(|_, record| {
            count += 1;
            bytes += content_size(record);
        })?;
        Ok((count, bytes))
    }
}

/// The error for an object that something names, and that is not stored.
pub(super) fn missing(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} is missing"))
}

/// The error for an object that is not what was stored.
pub(super) fn altered(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} does not match its digest"))
}
