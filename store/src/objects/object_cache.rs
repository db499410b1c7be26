//! Keeps in memory what took long to decode, and is likely to be wanted again soon.
//!
//! All bytes here have been checked, and an object's bytes never change. A chunk table can go out
//! of date, when packing replaces the file that it describes. The reader then fails to open that
//! file, forgets the table, and tries again.

use std::sync::Arc;

use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};

use super::chunk_table::{Chunk, ChunkTable};
use super::encoding::ObjectKind;
use crate::Digest;

/// Enough for a few of the largest differences, which the mount reads in many pieces. The kernel
/// caches what has been read through the mount, so more would seldom help.
const CACHED_BYTES: u64 = 24 << 20;
/// The tables of about 30 GiB of contents.
const CACHED_TABLE_BYTES: u64 = 16 << 20;
/// What an item costs besides its bytes, roughly. It keeps empty items from being free.
const ITEM_OVERHEAD_BYTES: u64 = 128;

pub(crate) type SharedBytes = Arc<Vec<u8>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum CachedPart {
    Whole(Digest, ObjectKind),
    /// The chunk that starts at this offset.
    Chunk(Digest, u64),
}

#[derive(Clone)]
pub(super) struct BySize;

impl Weighter<CachedPart, SharedBytes> for BySize {
    fn weight(&self, _: &CachedPart, bytes: &SharedBytes) -> u64 {
        bytes.len() as u64 + ITEM_OVERHEAD_BYTES
    }
}

impl Weighter<Digest, Arc<ChunkTable>> for BySize {
    fn weight(&self, _: &Digest, table: &Arc<ChunkTable>) -> u64 {
        // The mount reads a table for every request, so even the largest must be admitted.
        let bytes = (table.chunks.len() * size_of::<Chunk>()) as u64 + ITEM_OVERHEAD_BYTES;
        bytes.min(CACHED_TABLE_BYTES / 2)
    }
}

pub(crate) struct ObjectCache {
    pub(super) bytes: Cache<CachedPart, SharedBytes, BySize>,
    pub(super) tables: Cache<Digest, Arc<ChunkTable>, BySize>,
}

/// The cache has one shard, since an item must fit in a shard, and some items are large.
fn new_cache<K: Eq + std::hash::Hash, V: Clone>(bytes: u64) -> Cache<K, V, BySize>
where
    BySize: Weighter<K, V>,
{
    let options = OptionsBuilder::new()
        .shards(1)
        .estimated_items_capacity(1000)
        .weight_capacity(bytes)
        .build()
        .expect("the options are complete");
    let hasher = DefaultHashBuilder::default();
    Cache::with_options(options, BySize, hasher, DefaultLifecycle::default())
}

impl Default for ObjectCache {
    fn default() -> Self {
        ObjectCache {
            bytes: new_cache(CACHED_BYTES),
            tables: new_cache(CACHED_TABLE_BYTES),
        }
    }
}

impl ObjectCache {
    pub(crate) fn clear(&self) {
        self.bytes.clear();
        self.tables.clear();
    }
}
