//! Reading the contents of files. No byte is handed over before it has been checked.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;

use rocksdb::DBPinnableSlice;

use crate::objects::writing::{CHUNK_BYTES, INLINE, INLINE_BYTES, LARGE, SUM_BYTES, checksum};
use crate::{Blob, Context, Digest, Error, Result, Store};

/// In a large object's record, after its tag and its size.
const FIRST_SUM: usize = 9;

struct LargeFile<'a> {
    blob: Blob,
    file: File,
    record: DBPinnableSlice<'a>,
}

impl LargeFile<'_> {
    /// Appends the chunk that starts at `start` to `bytes`.
    fn read_chunk(&self, start: u64, bytes: &mut Vec<u8>) -> Result<()> {
        let before = bytes.len();
        bytes.resize(
            before + (self.blob.size - start).min(CHUNK_BYTES as u64) as usize,
            0,
        );
        let sum = self
            .record
            .get(FIRST_SUM + start as usize / CHUNK_BYTES * SUM_BYTES..)
            .and_then(<[u8]>::first_chunk);
        let read = self.file.read_exact_at(&mut bytes[before..], start);
        if read.is_ok() && sum == Some(&checksum(&bytes[before..])) {
            Ok(())
        } else {
            Err(altered(self.blob.digest))
        }
    }
}

impl Store {
    pub fn read(&self, blob: Blob) -> Result<Vec<u8>> {
        self.read_range(blob, 0, blob.size as usize)
    }

    /// Hands the contents over piece by piece.
    pub fn read_chunks(&self, blob: Blob, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        if blob.size <= INLINE_BYTES {
            return each(&self.inline(blob)?[1..]);
        }
        let (large, mut chunk) = (self.open_large(blob)?, Vec::new());
        (0..blob.size).step_by(CHUNK_BYTES).try_for_each(|start| {
            chunk.clear();
            large
                .read_chunk(start, &mut chunk)
                .and_then(|()| each(&chunk))
        })
    }

    /// Up to `length` bytes from `offset` on.
    pub fn read_range(&self, blob: Blob, offset: u64, length: usize) -> Result<Vec<u8>> {
        let start = offset.min(blob.size);
        let length = length.min((blob.size - start) as usize);
        if blob.size <= INLINE_BYTES {
            return Ok(self.inline(blob)?[1 + start as usize..][..length].to_vec());
        }
        let (large, mut bytes, skipped) = (
            self.open_large(blob)?,
            Vec::new(),
            start as usize % CHUNK_BYTES,
        );
        for chunk in (start - skipped as u64..start + length as u64).step_by(CHUNK_BYTES) {
            large.read_chunk(chunk, &mut bytes)?;
        }
        bytes.truncate(skipped + length);
        bytes.drain(..skipped);
        Ok(bytes)
    }

    fn record_of(&self, blob: Blob) -> Result<Option<DBPinnableSlice<'_>>> {
        match self.object(blob.digest)? {
            None => self.fetch([blob]).and_then(|()| self.object(blob.digest)),
            found => Ok(found),
        }
    }

    fn inline(&self, blob: Blob) -> Result<DBPinnableSlice<'_>> {
        let record = self.record_of(blob)?.ok_or_else(|| missing(blob.digest))?;
        let is_intact =
            matches!(&record[..], [INLINE, contents @ ..] if Blob::of(contents) == blob);
        if is_intact {
            Ok(record)
        } else {
            Err(altered(blob.digest))
        }
    }

    fn open_large(&self, blob: Blob) -> Result<LargeFile<'_>> {
        let record = self
            .record_of(blob)?
            .filter(|record| record.first() == Some(&LARGE));
        let (record, path) = (
            record.ok_or_else(|| missing(blob.digest))?,
            self.large_path(blob.digest),
        );
        match File::open(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(missing(blob.digest)),
            other => Ok(LargeFile {
                blob,
                file: other.at("read", &path)?,
                record,
            }),
        }
    }
}

pub(crate) fn missing(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} is missing"))
}

pub(crate) fn altered(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} does not match its digest"))
}
