//! The settings with which RocksDB is opened.

use std::path::Path;

use rocksdb::{
    BlockBasedOptions, Cache, ColumnFamily, DB, DBCompressionType, DBRecoveryMode, LogLevel,
    Options,
};
use tempfile::TempDir;

use crate::Result;

pub(super) const OBJECTS_FAMILY: &str = "objects";
/// The tables are in the family `default`.
pub(super) const FAMILIES: [&str; 2] = ["default", OBJECTS_FAMILY];

/// The format of RocksDB's sorted files. It is pinned, and they are not compressed, so that any
/// build of RocksDB opens what another wrote.
const SORTED_FILE_FORMAT: i32 = 5;
/// Many lookups are for something that is not stored yet. With RocksDB's customary 10 bits for each
/// key, the filter answers about 99% of those without reading the file.
const BLOOM_BITS_PER_KEY: f64 = 10.0;
/// A round figure for each family. It can be small, since the kernel caches the files too.
const BLOCK_CACHE_BYTES: usize = 32 << 20;
/// Half of the usual limit of 1024 descriptors, which leaves the rest to the server.
const MAX_OPEN_FILES: i32 = 512;

// On a full disk, weeding has only the reserve of 32 MiB to work in (see `upkeep/disk_space.rs`).
// These four sizes let a replay of the write-ahead log, and each step of a compaction, fit in it.
const WRITE_BUFFER_BYTES: usize = 12 << 20;
const MAX_WRITE_AHEAD_LOG_BYTES: u64 = 24 << 20;
const SORTED_FILE_BYTES: u64 = 8 << 20;
const MAX_COMPACTION_BYTES: u64 = 24 << 20;

/// A diagnostic log that lies outside the database is named after the database's whole path. That
/// path must leave space for a suffix, within the 255 bytes of a file's name.
const MAX_PATH_BYTES_IN_LOG_NAME: usize = 240;

pub(super) fn options() -> Options {
    let mut blocks = BlockBasedOptions::default();
    blocks.set_format_version(SORTED_FILE_FORMAT);
    blocks.set_bloom_filter(BLOOM_BITS_PER_KEY, false);
    blocks.set_block_cache(&Cache::new_lru_cache(BLOCK_CACHE_BYTES));

    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.set_compression_type(DBCompressionType::None);
    options.create_if_missing(true);
    options.create_missing_column_families(true);

    // After a power cut a prefix of the writes survives, across both families. So no record
    // outlives the object that it names.
    options.set_wal_recovery_mode(DBRecoveryMode::PointInTime);
    options.set_atomic_flush(true);

    options.set_write_buffer_size(WRITE_BUFFER_BYTES);
    options.set_max_total_wal_size(MAX_WRITE_AHEAD_LOG_BYTES);
    options.set_target_file_size_base(SORTED_FILE_BYTES);
    options.set_max_compaction_bytes(MAX_COMPACTION_BYTES);
    // RocksDB would set 4 MiB of the disk aside for a list of files that takes a few kilobytes.
    options.set_manifest_preallocation_size(0);
    options.set_max_open_files(MAX_OPEN_FILES);

    // Nothing reads the diagnostic log, so it is kept short, and old ones do not pile up.
    options.set_keep_log_file_num(2);
    options.set_log_level(LogLevel::Header);
    options
}

/// Opens the database in the directory `path`, making one if there is none.
pub(super) fn open_at(path: &Path) -> Result<DB> {
    let mut database_options = options();
    let log_directory = log_directory_for(path);
    if let Some(directory) = &log_directory {
        database_options.set_db_log_dir(directory);
    }
    let families = FAMILIES.map(|name| (name, options()));
    Ok(DB::open_cf_with_opts(&database_options, path, families)?)
}

/// RocksDB 7.8 aborts when it cannot write to its diagnostic log, as on a full disk. So that log
/// goes to a directory in memory, which is removed as soon as the database is open.
fn log_directory_for(database: &Path) -> Option<TempDir> {
    if database.as_os_str().len() >= MAX_PATH_BYTES_IN_LOG_NAME {
        return None;
    }
    tempfile::tempdir_in("/dev/shm").ok()
}

/// Opens the database in the directory `path` without taking its lock or changing its files.
pub(super) fn open_to_read(path: &Path) -> Result<DB> {
    let fails_if_log_exists = false;
    let opened = DB::open_cf_for_read_only(&options(), path, FAMILIES, fails_if_log_exists);
    Ok(opened?)
}

/// `name` must be one of [`FAMILIES`].
pub(super) fn family<'a>(database: &'a DB, name: &str) -> &'a ColumnFamily {
    database.cf_handle(name).expect("opened with this family")
}
