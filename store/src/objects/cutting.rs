//! Cuts large sources into chunks, and finds those that the repository has already.
//!
//! The cuts fall where the contents have a certain pattern (FastCDC), and not at fixed offsets. So
//! an insertion changes only the chunks that it touches, however far it moves the rest.
//!
//! # Invariants
//!
//! **A chunk is shared only after its stored copy has been read and compared.** The table `CHUNKS`
//! gives mere hints. So neither an outdated row nor a damaged base can spoil a new source.
//!
//! **Reading a chunk never goes in a circle.** A chunk is shared only with a source that has it in
//! its own file at that moment, and a stored source never gives up a chunk of its own.

use std::collections::HashMap;
use std::fs::File;

use fastcdc::v2020::{FastCDC, Normalization};

use super::chunk_file::{ChunkFile, HashedChunk};
use super::chunk_table::{Checksum, ChunkTable, MAX_CHUNK_BYTES};
use super::unpacking::own_chunk;
use crate::db::schema::CHUNKS;
use crate::{Blob, Digest, Result, Store};

/// Chunks of about 160 KiB compress nearly as well as a whole file, and take 0.03% of it to list.
/// The search for a cut skips the first [`MIN_CHUNK_BYTES`], so a high minimum makes it quick.
/// Other figures would still read every repository, but would share nothing with its old chunks.
const MIN_CHUNK_BYTES: usize = 128 << 10;
const USUAL_CHUNK_BYTES: usize = 130 << 10;

/// How many bases may be open at once. It bounds the descriptors, and the memory for their tables.
const MAX_OPEN_BASES: usize = 32;

/// Cuts chunks off the start of `bytes`. Unless they end the contents, it leaves a rest in which
/// the next cut may depend on what follows.
pub(crate) fn cut(bytes: &[u8], is_the_end: bool) -> Vec<HashedChunk<'_>> {
    // Past the usual size, this level finds a cut four times as readily, once in 32 KiB.
    let cuts = FastCDC::with_level(
        bytes,
        MIN_CHUNK_BYTES,
        USUAL_CHUNK_BYTES,
        MAX_CHUNK_BYTES,
        Normalization::Level2,
    );
    cuts.take_while(|cut| is_the_end || bytes.len() - cut.offset >= MAX_CHUNK_BYTES)
        .map(|cut| HashedChunk::new(&bytes[cut.offset..][..cut.length]))
        .collect()
}

/// A stored copy of a chunk.
pub(crate) struct FoundChunk {
    pub base: Blob,
    /// Where the chunk starts in the base's contents.
    pub offset: u64,
    /// What was read there. It has not been checked.
    pub bytes: Vec<u8>,
}

/// Looks chunks up among the stored sources.
pub(crate) struct ChunkFinder<'a> {
    store: &'a Store,
    /// The bases that have been tried, with `None` for those that are of no use.
    bases: HashMap<Digest, Option<(ChunkTable, File)>>,
}

impl<'a> ChunkFinder<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        ChunkFinder {
            store,
            bases: HashMap::new(),
        }
    }

    /// Reads what is stored as the chunk with `checksum`. Its base is then not weeded while the
    /// command runs. Any failure only means that the chunk is not found.
    pub(crate) fn find(&mut self, checksum: Checksum) -> Option<FoundChunk> {
        let store = self.store;
        let (base, offset) = CHUNKS.get(store, &checksum).ok()??;
        if self.bases.len() >= MAX_OPEN_BASES && !self.bases.contains_key(&base.digest) {
            self.bases.clear();
        }
        let opened = self.bases.entry(base.digest).or_insert_with(|| {
            store.leases.hold([base.into()]);
            let table = store.reader().table(base.digest).ok()??;
            let file = store.reader().open_file(base.digest, &table).ok()?;
            (table.is_source && table.size() == base.size).then_some((table, file))
        });
        let (table, file) = opened.as_ref()?;
        let chunk = table.chunk_at(offset)?;
        if chunk.start != offset || chunk.checksum != checksum {
            return None;
        }
        let bytes = own_chunk(file, chunk)?;
        Some(FoundChunk {
            base,
            offset,
            bytes,
        })
    }

    /// Adds `chunks` to `file`: as parts of stored sources where possible, and else as its own.
    pub(crate) fn add_all(&mut self, chunks: &[HashedChunk], file: &mut ChunkFile) -> Result<()> {
        for chunk in chunks {
            match self.find(chunk.checksum()) {
                Some(found) if found.bytes == chunk.bytes => {
                    let length = chunk.bytes.len() as u32;
                    file.add_shared(length, chunk.checksum(), found.base, found.offset);
                }
                _ => file.add_own(chunk)?,
            }
        }
        Ok(())
    }
}

/// A large source that is being cut and written.
pub(crate) struct SourceCutter<'a> {
    finder: ChunkFinder<'a>,
    pub file: ChunkFile<'a>,
}

impl<'a> SourceCutter<'a> {
    pub(crate) fn new(store: &'a Store) -> Result<Self> {
        let mut file = ChunkFile::new(store)?;
        file.table.is_source = true;
        let finder = ChunkFinder::new(store);
        Ok(SourceCutter { finder, file })
    }

    /// Takes whole chunks from the start of `bytes`, and returns how many bytes those were.
    pub(crate) fn take(&mut self, bytes: &[u8], is_the_end: bool) -> Result<usize> {
        let chunks = cut(bytes, is_the_end);
        self.finder.add_all(&chunks, &mut self.file)?;
        Ok(chunks.iter().map(|chunk| chunk.bytes.len()).sum())
    }
}
