//! Gets an object's bytes back from its record, in whichever form it is stored. No byte is handed
//! over before it has been checked.
//!
//! An object that lies in the database is rebuilt whole, and compared with its digest. That would
//! be too slow for a short read of a large file, so there each chunk is compared with its checksum.
//!
//! Reading takes no lock. Packing may therefore replace an object's file between the reading of the
//! record and the opening of the file. So a read that fails is tried again with the record as it is
//! by then.

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Deref;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use super::blob::BlobHasher;
use super::chunk_table::{Chunk, ChunkPlace, ChunkTable};
use super::compression::decompress;
use super::encoding::{MAX_DELTA_BYTES, ObjectKind, ObjectRecord, fits_inline};
use super::large_files;
use super::object_cache::{CachedPart, ObjectCache, SharedBytes};
use super::records::{altered, missing};
use crate::db::database::{Database, StoredBytes};
use crate::digest::checksum;
use crate::{Blob, Context, Digest, Error, Result, Store};

/// Packing makes no chain of more than 28 differences, and a chunk lies in its base's own file. But
/// a base that is lost and stored again may come back with a base of its own, which lengthens the
/// chains through it. So these limits are far higher, and serve only to end a cycle of damage.
pub(crate) const MAX_CHAIN_LENGTH: usize = 1000;
const MAX_CHUNK_HOPS: usize = 50;

/// A file is replaced at most twice in quick succession: when it is compressed, and when it is
/// found in a version.
const READ_ATTEMPTS: usize = 3;

/// Reads the objects of one repository, which need not be the open one.
#[derive(Clone, Copy)]
pub(crate) struct ObjectReader<'a> {
    pub db: &'a Database,
    pub root: &'a Path,
    pub cache: &'a ObjectCache,
}

/// Checked bytes.
pub(crate) enum ObjectBytes<'a> {
    /// The end of a plain record, from this offset on. This spares the usual read a copy.
    InRecord(StoredBytes<'a>, usize),
    Unpacked(SharedBytes),
}

impl Deref for ObjectBytes<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            ObjectBytes::InRecord(record, start) => &record[*start..],
            ObjectBytes::Unpacked(bytes) => bytes,
        }
    }
}

/// Whether a read goes on through the contents, or may come back to the same chunk.
#[derive(Clone, Copy, PartialEq)]
enum Access {
    Once,
    /// The caller wants the bytes up to this offset, and a later read may want those after it.
    UpTo(u64),
}

impl Store {
    pub(crate) fn reader(&self) -> ObjectReader<'_> {
        ObjectReader {
            db: &self.db,
            root: self.root(),
            cache: &self.object_cache,
        }
    }
}

fn with_retries<T>(mut read: impl FnMut() -> Result<T>) -> Result<T> {
    for _ in 1..READ_ATTEMPTS {
        match read() {
            Err(error) if error.is_damage() => {}
            outcome => return outcome,
        }
    }
    read()
}

impl<'a> ObjectReader<'a> {
    pub(crate) fn record(&self, digest: Digest) -> Result<StoredBytes<'a>> {
        self.db.object(digest)?.ok_or_else(|| missing(digest))
    }

    /// Reads a directory, or contents of at most [`MAX_DELTA_BYTES`].
    pub(crate) fn whole(&self, digest: Digest, kind: ObjectKind) -> Result<ObjectBytes<'a>> {
        with_retries(|| self.try_whole(digest, kind))
    }

    /// Whether [`Self::whole`] succeeds for an object that has a record. Each `advance` asks this of
    /// every directory, so a directory that was read stays in the cache.
    pub(super) fn can_unpack(&self, digest: Digest, kind: ObjectKind) -> bool {
        let key = CachedPart::Whole(digest, kind);
        if self.cache.bytes.get(&key).is_some() {
            return true;
        }
        match self.whole(digest, kind) {
            Ok(ObjectBytes::Unpacked(bytes)) if kind == ObjectKind::Directory => {
                self.cache.bytes.insert(key, bytes);
                true
            }
            read => read.is_ok(),
        }
    }

    fn try_whole(&self, digest: Digest, kind: ObjectKind) -> Result<ObjectBytes<'a>> {
        // Follow the bases to one that needs no other, and then apply the differences in reverse.
        let mut deltas = Vec::new();
        let mut current = digest;
        let mut bytes = loop {
            let record = if current == digest {
                self.record(digest)?
            } else {
                let base = self.db.object_in_passing(current)?;
                base.ok_or_else(|| lacks_base(digest, current))?
            };
            let base = match ObjectRecord::decode(&record) {
                Some(ObjectRecord::Plain(_, bytes)) => {
                    let start = record.len() - bytes.len();
                    break ObjectBytes::InRecord(record, start);
                }
                Some(ObjectRecord::Packed(packed)) => match packed.base() {
                    Some(base) => base,
                    None => break unpacked(packed.unpack(b""), current)?,
                },
                Some(ObjectRecord::Large(table)) if table.size() <= MAX_DELTA_BYTES => {
                    let mut bytes = Vec::with_capacity(table.size() as usize);
                    for chunk in &table.chunks {
                        bytes.extend(self.chunk(current, &table, chunk)?);
                    }
                    break ObjectBytes::Unpacked(Arc::new(bytes));
                }
                Some(ObjectRecord::Large(_)) | None => return Err(altered(current)),
            };
            if let Some(cached) = self.cache.bytes.get(&CachedPart::Whole(current, kind)) {
                if deltas.is_empty() {
                    return Ok(ObjectBytes::Unpacked(cached));
                }
                break ObjectBytes::Unpacked(cached);
            }
            if deltas.len() == MAX_CHAIN_LENGTH {
                return Err(altered(digest));
            }
            deltas.push((current, record));
            current = base;
        };
        let check = |bytes: &[u8], expected| match kind.digest_of(bytes) == expected {
            true => Ok(()),
            false => Err(altered(digest)),
        };
        if deltas.is_empty() {
            check(&bytes, digest)?;
        }
        for (link, record) in deltas.iter().rev() {
            let Some(ObjectRecord::Packed(delta)) = ObjectRecord::decode(record) else {
                return Err(altered(digest));
            };
            let next = Arc::new(delta.unpack(&bytes).ok_or_else(|| altered(digest))?);
            // `log` and `blame` go back through history, and so want a directory's bases next.
            if *link == digest || kind == ObjectKind::Directory {
                check(&next, *link)?;
                let key = CachedPart::Whole(*link, kind);
                self.cache.bytes.insert(key, next.clone());
            }
            bytes = ObjectBytes::Unpacked(next);
        }
        Ok(bytes)
    }

    /// Hands all the contents to `each`, piece by piece. Empty contents are one empty piece.
    pub(crate) fn for_each_piece(
        &self,
        blob: Blob,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut offset = 0;
        loop {
            let (start, piece) = with_retries(|| self.piece_at(blob, offset, Access::Once, 0))?;
            each(&piece[(offset - start) as usize..])?;
            offset = start + piece.len() as u64;
            if offset >= blob.size {
                return Ok(());
            }
        }
    }

    /// Reads the bytes from `start` to `end`, which must lie within the contents.
    pub(crate) fn range(&self, blob: Blob, start: u64, end: u64) -> Result<Vec<u8>> {
        with_retries(|| self.try_range(blob, start, end, Access::UpTo(end), 0))
    }

    fn try_range(
        &self,
        blob: Blob,
        mut offset: u64,
        end: u64,
        access: Access,
        hops: usize,
    ) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        loop {
            // Even an empty range reads a piece, so that it fails if the contents are missing.
            let within = offset.min(blob.size.saturating_sub(1));
            let (start, piece) = self.piece_at(blob, within, access, hops)?;
            let piece_end = end.min(start + piece.len() as u64);
            bytes
                .extend_from_slice(&piece[(offset - start) as usize..(piece_end - start) as usize]);
            offset = piece_end;
            if offset >= end {
                return Ok(bytes);
            }
        }
    }

    /// Reads the chunk that holds the byte at `offset`, or all the contents if they have no chunks.
    /// Returns where that piece starts, and its bytes.
    fn piece_at(
        &self,
        blob: Blob,
        offset: u64,
        access: Access,
        hops: usize,
    ) -> Result<(u64, ObjectBytes<'a>)> {
        let digest = blob.digest;
        let Some(table) = self.cached_table(blob)? else {
            let bytes = self.try_whole(digest, ObjectKind::Contents)?;
            if bytes.len() as u64 != blob.size {
                return Err(altered(digest));
            }
            return Ok((0, bytes));
        };
        let chunk = table.chunk_at(offset).ok_or_else(|| altered(digest))?;
        let key = CachedPart::Chunk(digest, chunk.start);
        if access != Access::Once
            && let Some(bytes) = self.cache.bytes.get(&key)
            && bytes.len() == chunk.length as usize
        {
            return Ok((chunk.start, ObjectBytes::Unpacked(bytes)));
        }
        let read = self.checked_chunk(digest, &table, chunk, hops);
        let bytes = Arc::new(read.inspect_err(|_| self.forget_table(digest))?);
        if matches!(access, Access::UpTo(end) if end < chunk.start + u64::from(chunk.length)) {
            self.cache.bytes.insert(key, bytes.clone());
        }
        Ok((chunk.start, ObjectBytes::Unpacked(bytes)))
    }

    /// The chunks of `blob`, or `None` if it is stored in the database.
    fn cached_table(&self, blob: Blob) -> Result<Option<Arc<ChunkTable>>> {
        if fits_inline(blob.size) {
            return Ok(None);
        }
        let mut table = self.cache.tables.get(&blob.digest);
        if table.is_none() {
            table = self.table(blob.digest)?.map(Arc::new);
            if let Some(table) = &table {
                self.cache.tables.insert(blob.digest, table.clone());
            }
        }
        match table {
            Some(table) if table.size() != blob.size => Err(altered(blob.digest)),
            table => Ok(table),
        }
    }

    /// The chunks of the object `digest` as they are now, or `None` if it has none.
    pub(crate) fn table(&self, digest: Digest) -> Result<Option<ChunkTable>> {
        match ObjectRecord::decode(&self.record(digest)?) {
            Some(ObjectRecord::Large(table)) => Ok(Some(table)),
            _ => Ok(None),
        }
    }

    pub(crate) fn forget_table(&self, digest: Digest) {
        self.cache.tables.remove(&digest);
    }

    /// Reads and checks `chunk`, which is one of `table`, which is that of the object `digest`.
    pub(crate) fn chunk(
        &self,
        digest: Digest,
        table: &ChunkTable,
        chunk: &Chunk,
    ) -> Result<Vec<u8>> {
        with_retries(|| self.checked_chunk(digest, table, chunk, 0))
    }

    fn checked_chunk(
        &self,
        digest: Digest,
        table: &ChunkTable,
        chunk: &Chunk,
        hops: usize,
    ) -> Result<Vec<u8>> {
        let bytes = match chunk.place {
            ChunkPlace::Own { .. } => own_chunk(&self.open_file(digest, table)?, chunk),
            ChunkPlace::Base { .. } if hops == MAX_CHUNK_HOPS => None,
            ChunkPlace::Base { index, offset } => {
                let base = table.bases[index as usize];
                let end = offset + u64::from(chunk.length);
                Some(self.try_range(base, offset, end, Access::Once, hops + 1)?)
            }
        };
        let checked = bytes.filter(|bytes| checksum(bytes) == chunk.checksum);
        checked.ok_or_else(|| altered(digest))
    }

    pub(crate) fn open_file(&self, digest: Digest, table: &ChunkTable) -> Result<File> {
        let path = large_files::path(self.root, digest, table.file_number);
        match File::open(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(missing(digest)),
            opened => opened.at("read", &path),
        }
    }

    /// Whether the object `digest` can be read, and has that digest. This hashes all of it.
    pub(crate) fn is_intact(&self, digest: Digest) -> bool {
        let Ok(record) = self.record(digest) else {
            return false;
        };
        match ObjectRecord::decode(&record) {
            Some(ObjectRecord::Large(table)) => {
                let size = table.size();
                let blob = Blob { digest, size };
                let mut hasher = BlobHasher::new();
                self.forget_table(digest);
                let read = self.for_each_piece(blob, |piece| {
                    hasher.add(piece);
                    Ok(())
                });
                read.is_ok() && hasher.finish() == blob
            }
            Some(small) => self.whole(digest, small.kind()).is_ok(),
            None => false,
        }
    }
}

/// The plain bytes of a chunk that lies in `file`. They have not been checked.
pub(crate) fn own_chunk(file: &File, chunk: &Chunk) -> Option<Vec<u8>> {
    let ChunkPlace::Own {
        offset,
        stored_length,
    } = chunk.place
    else {
        return None;
    };
    let mut stored = vec![0; stored_length as usize];
    file.read_exact_at(&mut stored, offset).ok()?;
    if stored_length == chunk.length {
        return Some(stored);
    }
    decompress(&stored, b"", chunk.length as usize)
}

fn unpacked<'a>(bytes: Option<Vec<u8>>, digest: Digest) -> Result<ObjectBytes<'a>> {
    let bytes = bytes.ok_or_else(|| altered(digest))?;
    Ok(ObjectBytes::Unpacked(Arc::new(bytes)))
}

fn lacks_base(digest: Digest, base: Digest) -> Error {
    Error::damaged(format_args!(
        "object {digest} is stored as a difference from object {base}, which is missing"
    ))
}
