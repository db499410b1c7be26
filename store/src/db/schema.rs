//! The tables that the store owns, each with the types of its keys and values.
//!
//! These types are the repository's format. Values are serialised by position, so to reorder the
//! fields or the variants of one of them is to change the format. [`TableId`] also lists the tables
//! that the crates above declare.

use std::path::Path;

use serde_bytes::ByteBuf;

use super::keys::RowKey;
use super::table::TableId;
use super::typed_table::{NamedRecord, TypedTable};
use crate::objects::chunk_table::Checksum;
use crate::workdir::export::Manifest;
use crate::workdir::stat_cache::StatCache;
use crate::{Address, Blob, Bound, Digest, PackageName, Results, Tag, Uid, Version, VersionName};

/// What each UID is bound to. A row lasts as long as the contents that it names.
pub(crate) const UIDS: TypedTable<Uid, Bound> = TypedTable::new(TableId::Uids);

/// Binds the UIDs of packed files and directories. See [`crate::db::short_uids`].
pub(crate) const SHORT_UIDS: TypedTable<[u8], ()> = TypedTable::new(TableId::ShortUids);

/// Every version that is not in [`VERSION_GROUPS`] yet. Only the journal adds rows here.
pub(crate) const VERSIONS: TypedTable<VersionName, Version> = TypedTable::new(TableId::Versions);

/// The other versions. See [`super::version_groups`].
pub(crate) const VERSION_GROUPS: TypedTable<VersionName, ByteBuf> =
    TypedTable::new(TableId::VersionGroups);

/// How many versions each package has. Only the journal writes here.
pub(crate) const PACKAGES: TypedTable<PackageName, u64> = TypedTable::new(TableId::Packages);

/// Every tag, by its whole name, such as `zlib/v1.3`. Only the journal writes here.
pub(crate) const TAGS: TypedTable<[u8], Tag> = TypedTable::new(TableId::Tags);

/// The derived UID of each output of a tool, by the digest of the output's [`crate::Node::uid`].
pub(crate) const DERIVED_NAMES: TypedTable<Digest, Uid> = TypedTable::new(TableId::DerivedNames);

/// What the last build of each version made. Its rows are disposable.
pub(crate) const RESULTS: TypedTable<VersionName, Results> = TypedTable::new(TableId::Results);

/// The directories that were snapshotted. A row is disposable, and keeps its directory from being
/// weeded, so that work which never became a version can be had back for a while.
pub(crate) const SNAPSHOTS: TypedTable<Digest, ()> = TypedTable::new(TableId::Snapshots);

/// What the last snapshot saw in each directory on disk.
pub(crate) const STAT_CACHE: TypedTable<Path, StatCache> = TypedTable::new(TableId::StatCache);

/// What was shipped to each directory on disk.
pub(crate) const SHIPMENTS: TypedTable<Path, Manifest> = TypedTable::new(TableId::Shipments);

/// The addresses that were worked out for objects, so that none is hashed with SHA-256 twice.
pub(crate) const ADDRESSES: TypedTable<Digest, Address> = TypedTable::new(TableId::Addresses);

/// Where a shared cache has each remote blob. A row stays after its blob has been fetched.
pub(crate) const REMOTE_BLOBS: TypedTable<Digest, Address> = TypedTable::new(TableId::RemoteBlobs);

/// For each chunk of a large source, that source and the chunk's offset in it. A row is only a hint.
pub(crate) const CHUNKS: TypedTable<Checksum, (Blob, u64)> = TypedTable::new(TableId::Chunks);

/// How many of each package's versions have been packed.
pub(crate) const PACKED_VERSIONS: TypedTable<PackageName, u64> =
    TypedTable::new(TableId::PackedVersions);

/// When each disposable record was last used, in microseconds since 1970.
pub(crate) const USES: TypedTable<RowKey, u64> = TypedTable::new(TableId::Uses);

/// The entries for tools' runs. Its rows are disposable.
pub(crate) const TOOL_CACHE: CacheTable = CacheTable::new(TableId::ToolCache);

/// The entries for calls and for checks of models. Its rows are disposable.
pub(crate) const FUNCTION_CACHE: CacheTable = CacheTable::new(TableId::FunctionCache);

/// How many bytes of the journal the database has applied.
pub(crate) const JOURNAL_APPLIED: NamedRecord<u64> = NamedRecord::new("journal");

/// Whether anything has been stored since the last packing.
pub(crate) const HAS_UNPACKED: NamedRecord<bool> = NamedRecord::new("unpacked");

/// Whether the repository had format 1, and has not been packed in full since.
pub(crate) const MIGRATING: NamedRecord<bool> = NamedRecord::new("migrating");

/// Is written only to find out whether the database still takes writes.
pub(crate) const WRITE_PROBE: NamedRecord<()> = NamedRecord::new("probe");

/// The table of either cache.
pub(crate) type CacheTable = TypedTable<Digest, EncodedCacheRecord>;

/// The value type of a [`CacheTable`]. A cache record is decoded only as far as a lookup needs, and
/// the same bytes go to shared caches. So such a table takes and gives bytes, which only
/// [`crate::cache`] makes.
pub(crate) enum EncodedCacheRecord {}
