//! The contents of files: small ones in the database, large ones as files beside it.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use rocksdb::DBPinnableSlice;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::repository::sync_directory;
use crate::{Context, Digest, Error, Fingerprint, Result, Store};

/// Contents up to this size live in the database. It is part of the format.
const INLINE_BYTES: u64 = 256 << 10;
const CHUNK_BYTES: usize = 128 << 10;

static CONTENT: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("content"));

/// Names the contents of a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Blob {
    pub digest: Digest,
    pub size: u64,
}

impl Blob {
    pub fn of(bytes: &[u8]) -> Blob {
        Blob { digest: CONTENT.clone().raw(bytes).finish(), size: bytes.len() as u64 }
    }

    /// Names what `reader` holds, without storing it.
    pub(crate) fn of_stream(reader: impl Read, mut each: impl FnMut(&[u8]) -> Result<()>, what: &str) -> Result<Blob> {
        let (mut hash, mut size) = (CONTENT.clone(), 0);
        for_each_chunk(reader, what, |chunk| {
            hash.raw(chunk);
            size += chunk.len() as u64;
            each(chunk)
        })?;
        Ok(Blob { digest: hash.finish(), size })
    }
}

fn for_each_chunk(mut reader: impl Read, what: &str, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    loop {
        chunk.clear();
        reader.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut chunk).doing(format_args!("read {what}"))?;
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
    buffer: Vec<u8>,
    spill: Option<NamedTempFile>,
}

impl BlobWriter<'_> {
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.hash.raw(bytes);
        self.size += bytes.len() as u64;
        if self.size <= INLINE_BYTES {
            self.buffer.extend_from_slice(bytes);
            return Ok(());
        }
        let scratch = self.store.scratch();
        let spill = match &mut self.spill {
            Some(spill) => spill,
            empty => empty.insert(NamedTempFile::new_in(&scratch).at("write in", &scratch)?),
        };
        let file = spill.as_file_mut();
        file.write_all(&std::mem::take(&mut self.buffer)).and_then(|()| file.write_all(bytes)).at("write in", &scratch)
    }

    pub fn finish(self) -> Result<Blob> {
        let blob = Blob { digest: self.hash.finish(), size: self.size };
        if self.store.object(blob.digest)?.is_some() {
            return Ok(blob);
        }
        if let Some(spill) = self.spill {
            // The file is on disk before the database can mention it.
            let path = self.store.large_path(blob.digest);
            let shard = path.parent().expect("objects lie in shards");
            spill.as_file().sync_all().at("write", &path)?;
            fs::create_dir_all(shard).at("create", shard)?;
            spill.persist(&path).at("write", &path)?;
            shard.ancestors().take(2).try_for_each(sync_directory)?;
        }
        self.store.db.put_cf(self.store.objects(), blob.digest.as_bytes(), &self.buffer)?;
        Ok(blob)
    }
}

impl Store {
    pub fn blob_writer(&self) -> BlobWriter<'_> {
        BlobWriter { store: self, hash: CONTENT.clone(), size: 0, buffer: Vec::new(), spill: None }
    }

    pub fn put_bytes(&self, bytes: &[u8]) -> Result<Blob> {
        let mut writer = self.blob_writer();
        writer.write(bytes)?;
        writer.finish()
    }

    /// Stores all that `reader` holds. `what` names it in errors.
    pub fn put_stream(&self, reader: impl Read, what: &str) -> Result<Blob> {
        let mut writer = self.blob_writer();
        for_each_chunk(reader, what, |chunk| writer.write(chunk))?;
        writer.finish()
    }

    pub fn read(&self, blob: Blob) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(blob.size as usize);
        self.read_chunks(blob, |chunk| {
            bytes.extend_from_slice(chunk);
            Ok(())
        })?;
        Ok(bytes)
    }

    /// Hands the contents over piece by piece, and fails at the end if they were damaged.
    pub fn read_chunks(&self, blob: Blob, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        if blob.size <= INLINE_BYTES {
            return each(&self.inline(blob)?);
        }
        let read = Blob::of_stream(self.open_large(blob)?, each, "the repository")?;
        if read == blob { Ok(()) } else { Err(altered(blob.digest)) }
    }

    /// Up to `length` bytes from `offset` on.
    pub fn read_range(&self, blob: Blob, offset: u64, length: usize) -> Result<Vec<u8>> {
        let start = offset.min(blob.size);
        let length = length.min((blob.size - start) as usize);
        if blob.size <= INLINE_BYTES {
            return Ok(self.inline(blob)?[start as usize..][..length].to_vec());
        }
        let mut bytes = vec![0; length];
        self.open_large(blob)?.read_exact_at(&mut bytes, start).at("read", &self.large_path(blob.digest))?;
        Ok(bytes)
    }

    /// How many files and directories are stored, and their bytes.
    pub fn object_usage(&self) -> Result<(u64, u64)> {
        let (mut count, mut bytes) = (0, 0);
        for row in self.db.iterator_cf(self.objects(), rocksdb::IteratorMode::Start) {
            let (key, inline) = row?;
            let digest = key.first_chunk().map(|digest| Digest(*digest)).filter(|_| inline.is_empty());
            let large = digest.and_then(|digest| self.large_path(digest).metadata().ok());
            (count, bytes) = (count + 1, bytes + large.map_or(inline.len() as u64, |file| file.len()));
        }
        Ok((count, bytes))
    }

    pub(crate) fn object(&self, digest: Digest) -> Result<Option<DBPinnableSlice<'_>>> {
        Ok(self.db.get_pinned_cf(self.objects(), digest.as_bytes())?)
    }

    fn inline(&self, blob: Blob) -> Result<DBPinnableSlice<'_>> {
        let bytes = self.object(blob.digest)?.ok_or_else(|| missing(blob.digest))?;
        if Blob::of(&bytes) == blob { Ok(bytes) } else { Err(altered(blob.digest)) }
    }

    fn open_large(&self, blob: Blob) -> Result<File> {
        let path = self.large_path(blob.digest);
        match File::open(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Err(missing(blob.digest)),
            other => other.at("read", &path),
        }
    }

    fn large_path(&self, digest: Digest) -> PathBuf {
        let hex = digest.to_string();
        self.root().join("objects").join(&hex[..2]).join(&hex[2..])
    }
}

pub(crate) fn missing(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} is missing"))
}

pub(crate) fn altered(digest: Digest) -> Error {
    Error::damaged(format_args!("object {digest} does not match its digest"))
}
