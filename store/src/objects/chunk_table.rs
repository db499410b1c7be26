//! The list of the chunks of large contents, with the place where each one is stored.
//!
//! Each chunk has a checksum of its own, so that any part of the contents can be read and checked
//! without the rest. A chunk lies in the object's own file, or is a part of another object, its
//! *base*. A base is named by its digest and an offset in its contents, never by its file. So a
//! base can be compressed or mended without a change to the objects that use it.

use serde::{Deserialize, Serialize};

use crate::Blob;
use crate::digest::CHECKSUM_BYTES;

/// No chunk is longer. It bounds what a damaged table or another repository can make us allocate.
pub(crate) const MAX_CHUNK_BYTES: usize = 256 << 10;

pub(crate) type Checksum = [u8; CHECKSUM_BYTES];

/// The order of the fields, here and in the types below, is part of the format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ChunkTable {
    /// Tells this table's file from other files of the same contents. See [`super::large_files`].
    pub file_number: u64,
    /// Whether the contents were stored as a source, and so may be the base of others.
    pub is_source: bool,
    /// Whether the object's own chunks have been compressed, or found not to be worth it.
    pub is_packed: bool,
    pub bases: Vec<Blob>,
    pub chunks: Vec<Chunk>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Chunk {
    /// Where the chunk starts in the contents.
    pub start: u64,
    pub length: u32,
    /// The checksum of the chunk's plain bytes.
    pub checksum: Checksum,
    pub place: ChunkPlace,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum ChunkPlace {
    /// In the object's own file. It is a zstd frame if it takes less than the chunk's length.
    Own { offset: u64, stored_length: u32 },
    /// In the contents of the base with this index.
    Base { index: u32, offset: u64 },
}

impl Chunk {
    pub(crate) fn is_own(&self) -> bool {
        matches!(self.place, ChunkPlace::Own { .. })
    }
}

impl ChunkTable {
    /// The size of the contents.
    pub(crate) fn size(&self) -> u64 {
        let last = self.chunks.last();
        last.map_or(0, |chunk| chunk.start + u64::from(chunk.length))
    }

    /// The size of the object's own file.
    pub(crate) fn file_size(&self) -> u64 {
        let ends = self.chunks.iter().map(|chunk| match chunk.place {
            ChunkPlace::Own {
                offset,
                stored_length,
            } => offset.saturating_add(stored_length.into()),
            ChunkPlace::Base { .. } => 0,
        });
        ends.max().unwrap_or(0)
    }

    /// The chunk that holds the byte at `offset` of the contents.
    pub(crate) fn chunk_at(&self, offset: u64) -> Option<&Chunk> {
        let after = self.chunks.partition_point(|chunk| chunk.start <= offset);
        let chunk = &self.chunks[after.checked_sub(1)?];
        (offset - chunk.start < chunk.length.into()).then_some(chunk)
    }

    /// The base that holds `chunk`, or `None` if the object's own file does.
    pub(crate) fn base_of(&self, chunk: &Chunk) -> Option<Blob> {
        match chunk.place {
            ChunkPlace::Own { .. } => None,
            ChunkPlace::Base { index, .. } => Some(self.bases[index as usize]),
        }
    }

    /// Whether the chunks follow one another, keep to the limit, and name only listed bases. All
    /// other code takes that for granted.
    pub(super) fn is_well_formed(&self) -> bool {
        let mut end = 0;
        self.chunks.iter().all(|chunk| {
            let has_its_place = match chunk.place {
                ChunkPlace::Own { stored_length, .. } => stored_length <= chunk.length,
                ChunkPlace::Base { index, offset } => {
                    let base = self.bases.get(index as usize);
                    let left = base.and_then(|base| base.size.checked_sub(offset));
                    left.is_some_and(|left| left >= chunk.length.into())
                }
            };
            let follows = chunk.start == end;
            end += u64::from(chunk.length);
            has_its_place && follows && (1..=MAX_CHUNK_BYTES).contains(&(chunk.length as usize))
        })
    }
}
