//! Stores the contents of files: small ones in the database, and large ones as files beside it.

use std::io::{Read, Write};

use tempfile::NamedTempFile;

use super::blob::{BlobHasher, PIECE_BYTES, for_each_piece};
use super::encoding::{self, ChunkChecksums};
use super::large_files;
use crate::{Blob, Context, Result, Store};

/// Stores contents of any size, piece by piece, in bounded memory.
///
/// The contents gather in memory for as long as they could be stored inline. After that they go to
/// a temporary file, since their name is not known until the last byte has been hashed.
pub struct BlobWriter<'a> {
    store: &'a Store,
    hasher: BlobHasher,
    /// The bytes that are not in `file` yet.
    buffer: Vec<u8>,
    file: Option<NamedTempFile>,
    /// The checksums of what is in `file`.
    checksums: ChunkChecksums,
}

impl BlobWriter<'_> {
    /// Appends `bytes` to the contents.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.add(bytes);
        self.buffer.extend_from_slice(bytes);
        if encoding::fits_inline(self.hasher.size()) {
            return Ok(());
        }
        // An unfinished chunk stays in the buffer, because its checksum cannot be made yet.
        let whole_chunks = encoding::chunk_start(self.buffer.len() as u64);
        self.move_to_file(whole_chunks as usize)
    }

    /// Moves the first `length` bytes of the buffer to the temporary file.
    fn move_to_file(&mut self, length: usize) -> Result<()> {
        let scratch = self.store.scratch();
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(NamedTempFile::new_in(&scratch).at("write in", &scratch)?),
        };
        self.checksums.add(&self.buffer[..length]);
        file.as_file_mut()
            .write_all(self.buffer.drain(..length).as_slice())
            .at("write in", &scratch)
    }

    /// Stores the contents, and returns their name. If they are stored already but damaged, this
    /// mends them.
    pub fn finish(self) -> Result<Blob> {
        let blob = self.hasher.finish();
        self.store.leases.hold([blob.into()]);
        if encoding::fits_inline(blob.size) {
            let record = encoding::encode_inline(&self.buffer);
            self.store.put_object(blob.digest, &record)?;
        } else {
            self.finish_large(blob)?;
        }
        Ok(blob)
    }

    fn finish_large(mut self, blob: Blob) -> Result<()> {
        let store = self.store;
        let path = large_files::path(store.root(), blob.digest);
        let is_stored = store.has(blob.into()).unwrap_or(false);
        if is_stored && store.read_chunks(blob, |_| Ok(())).is_ok() {
            // A server that mended this file may have been killed before it synced the name.
            return large_files::sync_name(&path);
        }
        self.move_to_file(self.buffer.len())?;
        // The file must be on disk before the database mentions it.
        large_files::install(self.file.expect("just written"), &path)?;
        store.add_growth(blob.size);
        let record = encoding::encode_large(blob.size, &self.checksums);
        store.put_object(blob.digest, &record)
    }
}

impl Store {
    /// Starts to store contents that will arrive piece by piece.
    pub fn blob_writer(&self) -> BlobWriter<'_> {
        BlobWriter {
            store: self,
            hasher: BlobHasher::new(),
            buffer: Vec::new(),
            file: None,
            checksums: ChunkChecksums::default(),
        }
    }

    /// Stores `bytes`, and returns their name.
    pub fn put_bytes(&self, bytes: &[u8]) -> Result<Blob> {
        let mut writer = self.blob_writer();
        // In pieces, so that the writer's buffer never holds a second copy of large contents.
        for piece in bytes.chunks(PIECE_BYTES) {
            writer.write(piece)?;
        }
        writer.finish()
    }

    /// Stores all that `reader` holds. `what` names the reader in errors.
    pub fn put_stream(&self, reader: impl Read, what: &str) -> Result<Blob> {
        let mut writer = self.blob_writer();
        for_each_piece(reader, what, |piece| writer.write(piece))?;
        writer.finish()
    }
}
