//! Writes the file and the table of large contents, chunk by chunk.

use std::collections::HashMap;
use std::io::Write;

use tempfile::NamedTempFile;

use super::chunk_table::{Checksum, Chunk, ChunkPlace, ChunkTable};
use super::compression::{Effort, compress, is_worthwhile};
use super::encoding::{MAX_DELTA_BYTES, encode_chunked};
use super::large_files::{self, Replacing};
use super::records::missing;
use super::unpacking::own_chunk;
use crate::db::database::Batch;
use crate::db::schema::CHUNKS;
use crate::{Blob, Context, Digest, Result, Store, Uid};

/// A chunk's plain bytes, with their hash.
pub(crate) struct HashedChunk<'a> {
    pub bytes: &'a [u8],
    hash: blake3::Hash,
}

impl<'a> HashedChunk<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        let hash = blake3::hash(bytes);
        HashedChunk { bytes, hash }
    }

    /// The same as [`crate::digest::checksum`] gives.
    pub(crate) fn checksum(&self) -> Checksum {
        let start = self.hash.as_bytes().first_chunk();
        *start.expect("a hash is longer")
    }
}

/// Large contents on their way into the repository.
pub(crate) struct ChunkFile<'a> {
    store: &'a Store,
    file: NamedTempFile,
    file_size: u64,
    pub table: ChunkTable,
    /// Where each distinct chunk is in the file, so that one that comes again is not written again.
    /// This trusts the hash without comparing bytes, so it takes the whole hash.
    own_places: HashMap<blake3::Hash, ChunkPlace>,
    base_indexes: HashMap<Blob, u32>,
}

impl<'a> ChunkFile<'a> {
    /// Starts an empty file. It compresses its chunks if `table.is_packed` is set before the first.
    pub(crate) fn new(store: &'a Store) -> Result<Self> {
        let scratch = store.scratch();
        let random = Uid::fresh_source()?.digest.0;
        let random = u64::from_le_bytes(*random.first_chunk().expect("a digest is longer"));
        Ok(ChunkFile {
            store,
            file: NamedTempFile::new_in(&scratch).at("write in", &scratch)?,
            file_size: 0,
            table: ChunkTable {
                file_number: random.max(large_files::PLAIN_FILE + 1),
                ..ChunkTable::default()
            },
            own_places: HashMap::new(),
            base_indexes: HashMap::new(),
        })
    }

    /// Adds a chunk to the object's own file.
    pub(crate) fn add_own(&mut self, chunk: &HashedChunk) -> Result<()> {
        let place = match self.own_places.get(&chunk.hash) {
            Some(place) => *place,
            None => self.append(chunk.bytes)?,
        };
        self.own_places.insert(chunk.hash, place);
        self.add(chunk.bytes.len() as u32, chunk.checksum(), place);
        Ok(())
    }

    fn append(&mut self, plain: &[u8]) -> Result<ChunkPlace> {
        let mut frame = None;
        if self.table.is_packed {
            let effort = match self.table.is_source {
                true => Effort::Thorough,
                false => Effort::Quick,
            };
            frame = Some(compress(plain, b"", effort))
                .filter(|frame| is_worthwhile(frame.len(), plain.len()));
        }
        let stored = frame.as_deref().unwrap_or(plain);
        let written = self.file.as_file_mut().write_all(stored);
        written.at("write in", &self.store.scratch())?;
        let offset = self.file_size;
        self.file_size += stored.len() as u64;
        Ok(ChunkPlace::Own {
            offset,
            stored_length: stored.len() as u32,
        })
    }

    /// Adds a chunk that `base` has at `offset`.
    pub(crate) fn add_shared(&mut self, length: u32, checksum: Checksum, base: Blob, offset: u64) {
        let bases = &mut self.table.bases;
        let index = *self.base_indexes.entry(base).or_insert_with(|| {
            bases.push(base);
            bases.len() as u32 - 1
        });
        self.add(length, checksum, ChunkPlace::Base { index, offset });
    }

    fn add(&mut self, length: u32, checksum: Checksum, place: ChunkPlace) {
        self.table.chunks.push(Chunk {
            start: self.table.size(),
            length,
            checksum,
            place,
        });
    }

    /// Makes a copy that has every chunk in its own file. `digest` is that of the contents.
    pub(super) fn without_bases(&self, digest: Digest) -> Result<ChunkFile<'a>> {
        let mut copy = ChunkFile::new(self.store)?;
        copy.table.is_source = self.table.is_source;
        for chunk in &self.table.chunks {
            let bytes = match own_chunk(self.file.as_file(), chunk) {
                Some(bytes) => bytes,
                None => self.store.reader().chunk(digest, &self.table, chunk)?,
            };
            copy.add_own(&HashedChunk::new(&bytes))?;
        }
        Ok(copy)
    }

    /// Makes this the stored form of the contents `digest`.
    pub(crate) fn install(self, digest: Digest, replacing: Replacing) -> Result<()> {
        let store = self.store;
        for base in &self.table.bases {
            // A server that mended the base may have been killed before it synced the file's name.
            store.sync_file_name(base.digest)?;
        }
        let record = encode_chunked(&self.table);
        if store.replace_record(digest, &record, Some(self.file), replacing)? {
            store.index_chunks(digest, &self.table)?;
        }
        Ok(())
    }
}

impl Store {
    /// Gives the object `digest` a new file, with the chunks and the flags that `table` has, if its
    /// record is still `record`. `own_bytes` returns the bytes of each chunk that is to be in the
    /// new file, and `None` for one that is to stay in its base.
    pub(crate) fn rewrite_chunks(
        &self,
        digest: Digest,
        record: &[u8],
        table: &ChunkTable,
        mut own_bytes: impl FnMut(&Chunk) -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let mut file = ChunkFile::new(self)?;
        file.table.is_source = table.is_source;
        file.table.is_packed = table.is_packed;
        for chunk in &table.chunks {
            match (own_bytes(chunk)?, chunk.place) {
                (Some(bytes), _) => file.add_own(&HashedChunk::new(&bytes))?,
                (None, ChunkPlace::Base { index, offset }) => {
                    let base = table.bases[index as usize];
                    file.add_shared(chunk.length, chunk.checksum, base, offset);
                }
                (None, ChunkPlace::Own { .. }) => return Err(missing(digest)),
            }
        }
        file.install(digest, Replacing::Only(record))
    }

    /// Lets later sources find the chunks that the object `digest` has in its own file.
    pub(crate) fn index_chunks(&self, digest: Digest, table: &ChunkTable) -> Result<()> {
        let size = table.size();
        if !table.is_source || size <= MAX_DELTA_BYTES {
            return Ok(());
        }
        let mut batch = Batch::default();
        for chunk in table.chunks.iter().filter(|chunk| chunk.is_own()) {
            let place = (Blob { digest, size }, chunk.start);
            CHUNKS.put_in(&mut batch, &chunk.checksum, &place);
        }
        self.db.write(batch)
    }
}
