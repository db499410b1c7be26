//! Storing the contents of files: small ones in the database, large ones as files beside it.

use std::fs;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;

use rocksdb::DBPinnableSlice;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::repository::sync_directory;
use crate::{Context, Digest, FileKind, Fingerprint, Node, Result, Store};

/// Contents up to this size live in the database. It is part of the format.
pub(crate) const INLINE_BYTES: u64 = 256 << 10;
/// A large file has a checksum for each piece of this size, so that any part of it can be checked alone.
pub(crate) const CHUNK_BYTES: usize = 128 << 10;
pub(crate) const SUM_BYTES: usize = 16;

/// The first byte of an object's record. The contents follow.
pub(crate) const INLINE: u8 = b'i';
/// The entries follow.
pub(crate) const TREE: u8 = b't';
/// The size and the checksums follow.
pub(crate) const LARGE: u8 = b'l';

static CONTENT: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("content"));

/// Names the contents of a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Blob {
    pub digest: Digest,
    pub size: u64,
}

impl Blob {
    pub fn of(bytes: &[u8]) -> Blob {
        Blob {
            digest: CONTENT.clone().raw(bytes).finish(),
            size: bytes.len() as u64,
        }
    }

    /// Names what `reader` holds, without storing it.
    pub fn of_stream(reader: impl Read) -> Result<Blob> {
        let (mut hash, mut size) = (CONTENT.clone(), 0);
        for_each_chunk(reader, "a file", |chunk| {
            hash.raw(chunk);
            size += chunk.len() as u64;
            Ok(())
        })?;
        Ok(Blob {
            digest: hash.finish(),
            size,
        })
    }
}

impl From<Blob> for Node {
    fn from(blob: Blob) -> Node {
        Node::File(FileKind::Plain, blob)
    }
}

pub(crate) fn checksum(bytes: &[u8]) -> [u8; SUM_BYTES] {
    *blake3::hash(bytes)
        .as_bytes()
        .first_chunk()
        .expect("a hash is longer")
}

fn for_each_chunk(
    mut reader: impl Read,
    what: &str,
    mut each: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    loop {
        chunk.clear();
        reader
            .by_ref()
            .take(CHUNK_BYTES as u64)
            .read_to_end(&mut chunk)
            .doing(format_args!("read {what}"))?;
        each(&chunk)?;
        if chunk.len() < CHUNK_BYTES {
            return Ok(());
        }
    }
}

/// Stores contents of any size, piece by piece, in bounded memory.
pub struct BlobWriter<'a> {
    store: &'a Store,
    hash: Fingerprint,
    size: u64,
    /// What is not in `spill` yet.
    buffer: Vec<u8>,
    spill: Option<NamedTempFile>,
    sums: Vec<u8>,
}

impl BlobWriter<'_> {
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.hash.raw(bytes);
        self.size += bytes.len() as u64;
        self.buffer.extend_from_slice(bytes);
        if self.size <= INLINE_BYTES {
            Ok(())
        } else {
            self.write_out(self.buffer.len() / CHUNK_BYTES * CHUNK_BYTES)
        }
    }

    fn write_out(&mut self, length: usize) -> Result<()> {
        let scratch = self.store.scratch();
        let spill = match &mut self.spill {
            Some(spill) => spill,
            empty => empty.insert(NamedTempFile::new_in(&scratch).at("write in", &scratch)?),
        };
        self.sums
            .extend(self.buffer[..length].chunks(CHUNK_BYTES).flat_map(checksum));
        spill
            .as_file_mut()
            .write_all(self.buffer.drain(..length).as_slice())
            .at("write in", &scratch)
    }

    /// Contents that are stored already, but damaged, are mended by this.
    pub fn finish(mut self) -> Result<Blob> {
        let (store, blob) = (
            self.store,
            Blob {
                digest: self.hash.finish(),
                size: self.size,
            },
        );
        store.leases.hold([blob.into()]);
        if self.size <= INLINE_BYTES {
            return store
                .put_object(blob.digest, &[&[INLINE], &self.buffer[..]].concat())
                .map(|()| blob);
        }
        let path = store.large_path(blob.digest);
        let shard = path.parent().expect("objects lie in shards");
        let sync_name = || shard.ancestors().take(2).try_for_each(sync_directory);
        if store.has(blob.into()).unwrap_or(false) && store.read_chunks(blob, |_| Ok(())).is_ok() {
            // Whoever mended it may have been killed before this step.
            return sync_name().map(|()| blob);
        }
        self.write_out(self.buffer.len())?;
        let spill = self.spill.expect("just written");
        // The file is on disk before the database can mention it.
        spill.as_file().sync_all().at("write", &path)?;
        fs::create_dir_all(shard).at("create", shard)?;
        spill.persist(&path).at("write", &path)?;
        sync_name()?;
        store.growth.fetch_add(blob.size, Relaxed);
        store
            .put_object(
                blob.digest,
                &[&[LARGE], &blob.size.to_le_bytes()[..], &self.sums].concat(),
            )
            .map(|()| blob)
    }
}

impl Store {
    pub fn blob_writer(&self) -> BlobWriter<'_> {
        BlobWriter {
            store: self,
            hash: CONTENT.clone(),
            size: 0,
            buffer: Vec::new(),
            spill: None,
            sums: Vec::new(),
        }
    }

    pub fn put_bytes(&self, bytes: &[u8]) -> Result<Blob> {
        let mut writer = self.blob_writer();
        bytes
            .chunks(CHUNK_BYTES)
            .try_for_each(|chunk| writer.write(chunk))?;
        writer.finish()
    }

    /// Stores all that `reader` holds. `what` names it in errors.
    pub fn put_stream(&self, reader: impl Read, what: &str) -> Result<Blob> {
        let mut writer = self.blob_writer();
        for_each_chunk(reader, what, |chunk| writer.write(chunk))?;
        writer.finish()
    }

    /// How many files and directories are stored, and their bytes.
    pub fn object_usage(&self) -> Result<(u64, u64)> {
        let (mut count, mut bytes) = (0, 0);
        self.for_each_object(|_, record| {
            (count, bytes) = (count + 1, bytes + size_of_object(record))
        })?;
        Ok((count, bytes))
    }

    pub(crate) fn for_each_object(&self, mut each: impl FnMut(Digest, &[u8])) -> Result<()> {
        let mut rows = self.db.raw_iterator_cf(self.objects());
        rows.seek_to_first();
        while let Some((key, record)) = rows.item() {
            key.try_into()
                .into_iter()
                .for_each(|digest| each(Digest(digest), record));
            rows.next();
        }
        Ok(rows.status()?)
    }

    pub(crate) fn object(&self, digest: Digest) -> Result<Option<DBPinnableSlice<'_>>> {
        Ok(self.db.get_pinned_cf(self.objects(), digest.as_bytes())?)
    }

    /// The caller holds the object, so that no weeding comes between the test and the write.
    pub(crate) fn put_object(&self, digest: Digest, record: &[u8]) -> Result<()> {
        if self
            .object(digest)
            .ok()
            .flatten()
            .is_none_or(|stored| *stored != *record)
        {
            self.growth.fetch_add(record.len() as u64, Relaxed);
            self.change(|db| db.put_cf(self.objects(), digest.as_bytes(), record))?;
        }
        Ok(())
    }

    pub(crate) fn large_path(&self, digest: Digest) -> PathBuf {
        let hex = digest.to_string();
        self.objects_directory().join(&hex[..2]).join(&hex[2..])
    }
}

/// The size of the contents, from the object's record.
pub(crate) fn size_of_object(record: &[u8]) -> u64 {
    match record {
        [LARGE, rest @ ..] => rest
            .first_chunk()
            .map_or(0, |size| u64::from_le_bytes(*size)),
        _ => record.len().saturating_sub(1) as u64,
    }
}
