//! Reads the contents of files. No byte is handed over before it has been checked.
//!
//! Inline contents are hashed whole, and compared with their digest. That would be too slow for a
//! short read of a large file, so there each chunk is compared with its checksum in the record.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;

use super::encoding::{self, Chunk, LargeRecord, ObjectRecord};
use super::large_files;
use super::records::{altered, missing};
use crate::db::database::StoredBytes;
use crate::{Blob, Context, Digest, Result, Store};

/// Stored contents that are ready to be read.
enum OpenBlob<'a> {
    /// These bytes have been checked already.
    Inline(&'a [u8]),
    Large(LargeFile<'a>),
}

/// An open file of `objects/`, with the record that has its checksums.
struct LargeFile<'a> {
    digest: Digest,
    file: File,
    record: LargeRecord<'a>,
}

impl LargeFile<'_> {
    /// Appends `chunk` to `bytes`, and checks it.
    fn read_chunk(&self, chunk: Chunk, bytes: &mut Vec<u8>) -> Result<()> {
        let start = bytes.len();
        bytes.resize(start + chunk.length, 0);
        let added = &mut bytes[start..];
        let read = self.file.read_exact_at(added, chunk.offset);
        if read.is_err() || !self.record.matches(chunk, added) {
            return Err(altered(self.digest));
        }
        Ok(())
    }
}

impl Store {
    /// Reads the whole contents into memory.
    pub fn read(&self, blob: Blob) -> Result<Vec<u8>> {
        self.read_range(blob, 0, blob.size as usize)
    }

    /// Hands the contents to `each`, piece by piece. Empty contents are one empty piece.
    pub fn read_chunks(&self, blob: Blob, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let record = self.record_of(blob)?;
        match self.open_blob(blob, &record)? {
            OpenBlob::Inline(contents) => each(contents),
            OpenBlob::Large(file) => {
                let mut bytes = Vec::new();
                for chunk in encoding::chunks_covering(0..blob.size, blob.size) {
                    bytes.clear();
                    file.read_chunk(chunk, &mut bytes)?;
                    each(&bytes)?;
                }
                Ok(())
            }
        }
    }

    /// Reads `length` bytes from `offset` on, or fewer if the contents end before that.
    pub fn read_range(&self, blob: Blob, offset: u64, length: usize) -> Result<Vec<u8>> {
        let start = offset.min(blob.size);
        let length = length.min((blob.size - start) as usize);
        let record = self.record_of(blob)?;
        match self.open_blob(blob, &record)? {
            OpenBlob::Inline(contents) => Ok(contents[start as usize..][..length].to_vec()),
            OpenBlob::Large(file) => {
                let mut bytes = Vec::new();
                for chunk in encoding::chunks_covering(start..start + length as u64, blob.size) {
                    file.read_chunk(chunk, &mut bytes)?;
                }
                // Only whole chunks can be checked, so there may be a surplus at both ends.
                let surplus = (start - encoding::chunk_start(start)) as usize;
                bytes.truncate(surplus + length);
                bytes.drain(..surplus);
                Ok(bytes)
            }
        }
    }

    /// The record of `blob`. If the blob is remote, this fetches it.
    fn record_of(&self, blob: Blob) -> Result<StoredBytes<'_>> {
        if let Some(record) = self.db.object(blob.digest)? {
            return Ok(record);
        }
        self.fetch([blob])?;
        self.db
            .object(blob.digest)?
            .ok_or_else(|| missing(blob.digest))
    }

    /// Fails unless `record` is of the kind in which contents of that size are stored.
    fn open_blob<'a>(&self, blob: Blob, record: &'a [u8]) -> Result<OpenBlob<'a>> {
        let is_small = encoding::fits_inline(blob.size);
        match ObjectRecord::decode(record) {
            Some(ObjectRecord::Inline(contents)) if is_small && Blob::of(contents) == blob => {
                Ok(OpenBlob::Inline(contents))
            }
            Some(ObjectRecord::Large(record)) if !is_small => {
                Ok(OpenBlob::Large(self.open_large(blob.digest, record)?))
            }
            Some(ObjectRecord::Inline(_) | ObjectRecord::Large(_) | ObjectRecord::Directory(_))
            | None => {
                if is_small {
                    Err(altered(blob.digest))
                } else {
                    Err(missing(blob.digest))
                }
            }
        }
    }

    fn open_large<'a>(&self, digest: Digest, record: LargeRecord<'a>) -> Result<LargeFile<'a>> {
        let path = large_files::path(self.root(), digest);
        let file = match File::open(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Err(missing(digest)),
            opened => opened.at("read", &path)?,
        };
        Ok(LargeFile {
            digest,
            file,
            record,
        })
    }

    /// Whether the object whose record is `record` still has `digest`. This hashes all of it.
    pub(crate) fn is_intact(&self, digest: Digest, record: &[u8]) -> bool {
        match ObjectRecord::decode(record) {
            Some(ObjectRecord::Inline(contents)) => Blob::of(contents).digest == digest,
            Some(ObjectRecord::Directory(directory)) => directory.digest() == digest,
            Some(ObjectRecord::Large(LargeRecord { size, .. })) => {
                let Ok(file) = File::open(large_files::path(self.root(), digest)) else {
                    return false;
                };
                Blob::of_stream(file).is_ok_and(|found| found == Blob { digest, size })
            }
            None => false,
        }
    }
}
