//! Hands out the contents of files, and first fetches them if they are remote.

use crate::{Blob, Result, Store};

impl Store {
    /// Reads the whole contents into memory.
    pub fn read(&self, blob: Blob) -> Result<Vec<u8>> {
        self.read_range(blob, 0, blob.size as usize)
    }

    /// Hands the contents to `each`, piece by piece. Empty contents are one empty piece.
    pub fn read_chunks(&self, blob: Blob, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut has_begun = false;
        let read = self.reader().for_each_piece(blob, |piece| {
            has_begun = true;
            each(piece)
        });
        if read.is_err() && !has_begun && self.fetch_if_remote(blob)? {
            return self.reader().for_each_piece(blob, each);
        }
        read
    }

    /// Reads `length` bytes from `offset` on, or fewer if the contents end before that.
    pub fn read_range(&self, blob: Blob, offset: u64, length: usize) -> Result<Vec<u8>> {
        let start = offset.min(blob.size);
        let end = start.saturating_add(length as u64).min(blob.size);
        let read = self.reader().range(blob, start, end);
        if read.is_err() && self.fetch_if_remote(blob)? {
            return self.reader().range(blob, start, end);
        }
        read
    }

    /// Returns whether `blob` is remote, and so may have been missing only for that reason.
    fn fetch_if_remote(&self, blob: Blob) -> Result<bool> {
        if self.remote_blob_address(blob.digest)?.is_none() {
            return Ok(false);
        }
        self.fetch([blob])?;
        Ok(true)
    }
}
