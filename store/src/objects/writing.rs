//! Stores the contents of files: small ones in the database, and large ones as files beside it.
//!
//! Nothing is compressed here, since a build or an `advance` is waiting. Packing does that later.
//! But a very large source is cut into chunks at once, so that a new version of it never takes the
//! space of a whole copy, even for a while.

use std::io::{Read, Write};

use tempfile::NamedTempFile;

use super::blob::{BlobHasher, PIECE_BYTES, for_each_piece};
use super::cutting::SourceCutter;
use super::encoding::{self, ChunkChecksums, MAX_DELTA_BYTES, ObjectKind, PLAIN_CHUNK_BYTES};
use super::large_files::Replacing;
use crate::{Blob, Context, Lease, Result, Store};

/// What contents are stored as.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// A file that may become part of a version, and that probably resembles a stored one.
    Source,
    /// Anything else, such as a tool's output.
    Other,
}

/// Stores contents of any size, piece by piece, in bounded memory.
///
/// The contents gather in memory for as long as their form depends on their size. After that they
/// go to a temporary file, since their name is not known until the last byte has been hashed.
pub struct BlobWriter<'a> {
    store: &'a Store,
    purpose: Purpose,
    /// Has taken in all but the `buffer`.
    hasher: BlobHasher,
    buffer: Vec<u8>,
    destination: Option<Destination<'a>>,
}

enum Destination<'a> {
    PlainFile(NamedTempFile, ChunkChecksums),
    /// The lease keeps the bases of the chunks from being weeded.
    Chunks(Box<SourceCutter<'a>>, Lease<'a>),
}

impl<'a> BlobWriter<'a> {
    /// Appends `bytes` to the contents.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        let buffered = self.buffer.len() as u64;
        match self.purpose {
            Purpose::Source if buffered > MAX_DELTA_BYTES => self.move_to_chunks(false),
            Purpose::Other if !encoding::fits_inline(self.hasher.size() + buffered) => {
                // An unfinished chunk stays in the buffer, because its checksum cannot be made yet.
                let unfinished = self.buffer.len() % PLAIN_CHUNK_BYTES;
                self.move_to_plain_file(self.buffer.len() - unfinished)
            }
            Purpose::Source | Purpose::Other => Ok(()),
        }
    }

    /// Moves the first `length` bytes of the buffer to the temporary file.
    fn move_to_plain_file(&mut self, length: usize) -> Result<()> {
        let scratch = self.store.scratch();
        if self.destination.is_none() {
            let file = NamedTempFile::new_in(&scratch).at("write in", &scratch)?;
            self.destination = Some(Destination::PlainFile(file, ChunkChecksums::default()));
        }
        let Some(Destination::PlainFile(file, checksums)) = &mut self.destination else {
            unreachable!("contents that are cut into chunks never come here");
        };
        let moved = self.buffer.drain(..length);
        self.hasher.add(moved.as_slice());
        checksums.add(moved.as_slice());
        let written = file.as_file_mut().write_all(moved.as_slice());
        written.at("write in", &scratch)
    }

    /// Moves the whole chunks that the buffer has to the file of chunks.
    fn move_to_chunks(&mut self, is_the_end: bool) -> Result<()> {
        if self.destination.is_none() {
            let cutter = Box::new(SourceCutter::new(self.store)?);
            self.destination = Some(Destination::Chunks(cutter, self.store.lease()));
        }
        let Some(Destination::Chunks(cutter, _lease)) = &mut self.destination else {
            unreachable!("contents that go to a plain file never come here");
        };
        // The hasher may be ahead of the chunks, by the rest that the last call left.
        let hashed = (self.hasher.size() - cutter.file.table.size()) as usize;
        let (taken, ()) = rayon::join(
            || cutter.take(&self.buffer, is_the_end),
            || self.hasher.add(&self.buffer[hashed..]),
        );
        self.buffer.drain(..taken?);
        Ok(())
    }

    /// Stores the contents, and returns their name. If they are stored already but damaged, this
    /// mends them.
    pub fn finish(mut self) -> Result<Blob> {
        let store = self.store;
        match self.destination {
            None if encoding::fits_inline(self.buffer.len() as u64) => {
                let blob = Blob::of(&self.buffer);
                store.leases.hold([blob.into()]);
                store.put_plain(blob.digest, ObjectKind::Contents, &self.buffer)?;
                return Ok(blob);
            }
            None | Some(Destination::PlainFile(..)) => {
                self.move_to_plain_file(self.buffer.len())?
            }
            Some(Destination::Chunks(..)) => self.move_to_chunks(true)?,
        }
        let blob = self.hasher.finish();
        store.put_large(blob, self.destination.expect("just written to"))?;
        store.note_readable(blob.digest);
        Ok(blob)
    }
}

impl Store {
    fn put_large(&self, blob: Blob, written: Destination) -> Result<()> {
        let digest = blob.digest;
        self.leases.hold([blob.into()]);
        let old_record = self.db.object(digest).unwrap_or(None);
        if old_record.is_some() && self.reader().for_each_piece(blob, |_| Ok(())).is_ok() {
            // A server that mended this file may have been killed before it synced the name.
            return self.sync_file_name(digest);
        }
        match written {
            Destination::PlainFile(file, checksums) => {
                let record = encoding::encode_plain_file(blob.size, &checksums);
                self.replace_record(digest, &record, Some(file), Replacing::Anything)?;
                self.add_growth(blob.size);
            }
            Destination::Chunks(cutter, _lease) => {
                let mut file = cutter.file;
                // Some of the chunks were found in the very copy that is about to be replaced.
                if old_record.is_some() || file.table.bases.contains(&blob) {
                    file = file.without_bases(digest)?;
                }
                self.add_growth(file.table.file_size());
                file.install(digest, Replacing::Anything)?;
            }
        }
        self.note_unpacked(Some(digest));
        Ok(())
    }

    /// Starts to store contents that will arrive piece by piece.
    pub fn blob_writer(&self) -> BlobWriter<'_> {
        self.writer_for(Purpose::Other)
    }

    pub(crate) fn writer_for(&self, purpose: Purpose) -> BlobWriter<'_> {
        BlobWriter {
            store: self,
            purpose,
            hasher: BlobHasher::new(),
            buffer: Vec::new(),
            destination: None,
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
        self.put_stream_for(Purpose::Other, reader, what)
    }

    pub(crate) fn put_stream_for(
        &self,
        purpose: Purpose,
        reader: impl Read,
        what: &str,
    ) -> Result<Blob> {
        let mut writer = self.writer_for(purpose);
        for_each_piece(reader, what, |piece| writer.write(piece))?;
        writer.finish()
    }
}
