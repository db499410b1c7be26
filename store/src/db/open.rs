//! Opening the database, and saving what can be saved of a damaged one.

use std::fs;
use std::path::Path;

use rocksdb::{
    BlockBasedOptions, Cache, DB, DBCompressionType, DBRecoveryMode, LogLevel, Options, ReadOptions,
};

use crate::db::journal::APPLIED;
use crate::files::sync_directory;
use crate::{Context, Result, Table};

pub(crate) const OBJECTS: &str = "objects";
const FAMILIES: [&str; 2] = ["default", OBJECTS];
/// While a file of this name is in the repository, opening it makes the database anew.
pub(crate) const SALVAGE: &str = "salvage";
/// Where damaged things are set aside. Vesta never reads or deletes them.
pub(crate) const DAMAGED: &str = "damaged";
/// A log that lies elsewhere is named after the database's whole path.
const MAX_LOG_NAME_BYTES: usize = 240;
/// The other tables only save time, and one that has lost records might mislead.
const SALVAGED_TABLES: [Table; 4] = [Table::Uids, Table::Versions, Table::Packages, Table::Server];

fn options() -> Options {
    let mut blocks = BlockBasedOptions::default();
    // Pinned, and uncompressed, so that any build of RocksDB opens what another wrote.
    blocks.set_format_version(5);
    blocks.set_bloom_filter(10.0, false);
    blocks.set_block_cache(&Cache::new_lru_cache(32 << 20));
    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.set_compression_type(DBCompressionType::None);
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    // After a power cut a prefix of the writes survives, so no record outlives what it points at.
    options.set_wal_recovery_mode(DBRecoveryMode::PointInTime);
    options.set_atomic_flush(true);
    // Replaying the log, and each step of a compaction, must fit in the reserve.
    options.set_write_buffer_size(12 << 20);
    options.set_max_total_wal_size(24 << 20);
    options.set_target_file_size_base(8 << 20);
    options.set_max_compaction_bytes(24 << 20);
    options.set_max_open_files(512);
    options.set_keep_log_file_num(2);
    options.set_log_level(LogLevel::Header);
    options
}

fn open_at(path: &Path) -> Result<DB> {
    // RocksDB 7.8 aborts when it cannot write to its own log. So that is kept off the disk, and then thrown away.
    let log = tempfile::tempdir_in("/dev/shm")
        .ok()
        .filter(|_| path.as_os_str().len() < MAX_LOG_NAME_BYTES);
    let mut whole = options();
    log.iter()
        .for_each(|directory| whole.set_db_log_dir(directory));
    Ok(DB::open_cf_with_opts(
        &whole,
        path,
        FAMILIES.map(|name| (name, options())),
    )?)
}

pub(crate) fn open_to_read(path: &Path) -> Result<DB> {
    Ok(DB::open_cf_for_read_only(
        &options(),
        path,
        FAMILIES,
        false,
    )?)
}

pub(crate) fn plan_salvage(root: &Path) -> Result<()> {
    fs::write(root.join(SALVAGE), "").at("write in", root)
}

pub(crate) fn open(root: &Path) -> Result<DB> {
    let (path, marker) = (root.join("db"), root.join(SALVAGE));
    // Without this file RocksDB would start afresh, and delete the tables.
    let is_table = |entry: fs::DirEntry| {
        entry
            .path()
            .extension()
            .is_some_and(|extension| extension == "sst")
    };
    if !path.join("CURRENT").exists()
        && fs::read_dir(&path)
            .into_iter()
            .flatten()
            .flatten()
            .any(is_table)
    {
        plan_salvage(root)?;
    }
    if !marker.exists() {
        return open_at(&path);
    }
    let fresh = root.join("db.new");
    if path.exists() {
        let _ = fs::remove_dir_all(&fresh);
        copy_what_is_readable(&open_somehow(root)?, &open_at(&fresh)?)?;
        let aside = root.join(DAMAGED);
        fs::create_dir_all(&aside).at("create", &aside)?;
        let unused = (1..)
            .map(|number| aside.join(format!("db-{number}")))
            .find(|path| !path.exists());
        fs::rename(&path, unused.unwrap_or(aside)).at("set aside", &path)?;
    }
    fs::rename(&fresh, &path).at("write", &path)?;
    sync_directory(root)?;
    fs::remove_file(&marker).at("remove", &marker)?;
    open_at(&path)
}

/// RocksDB's own repair discards what it cannot read, so it works on a copy.
fn open_somehow(root: &Path) -> Result<DB> {
    open_to_read(&root.join("db")).or_else(|_| {
        let copy = root.join("tmp/repaired");
        fs::create_dir_all(&copy).at("create", &copy)?;
        for entry in fs::read_dir(root.join("db")).at("read", root)?.flatten() {
            let _ = fs::copy(entry.path(), copy.join(entry.file_name()));
        }
        DB::repair(&options(), &copy)?;
        open_at(&copy)
    })
}

fn copy_what_is_readable(old: &DB, new: &DB) -> Result<()> {
    for name in FAMILIES {
        let [from, to] = [old, new].map(|db| db.cf_handle(name).expect("opened with this family"));
        // Unchecked, so that it gets past a bad block. Each record is then read again, checked.
        let rows_from = |start: &[u8]| {
            let mut unchecked = ReadOptions::default();
            unchecked.set_verify_checksums(false);
            unchecked.fill_cache(false);
            let mut rows = old.raw_iterator_cf_opt(from, unchecked);
            rows.seek(start);
            rows
        };
        let (mut rows, mut last) = (rows_from(b""), vec![0; 2]);
        loop {
            while let Some(key) = rows.key() {
                let is_kept = |table: &Table| key.first() == Some(&(*table as u8));
                let is_wanted = name == OBJECTS
                    || (SALVAGED_TABLES.iter().any(is_kept) && key[1..] != *APPLIED);
                if let Some(record) = old.get_pinned_cf(from, key).ok().flatten() {
                    is_wanted.then(|| new.put_cf(to, key, record)).transpose()?;
                    last = key.to_vec().max(last);
                }
                rows.next();
            }
            let mut onwards = keys_after(&last)
                .filter(|_| rows.status().is_err())
                .map(|key| (rows_from(&key), key));
            let Some(resumed) = onwards.find(|(rows, _)| rows.valid()) else {
                break;
            };
            drop(onwards);
            (rows, last) = resumed;
        }
    }
    Ok(new.flush_wal(true)?)
}

/// Places to try after `key`, the nearest first.
fn keys_after(key: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let raised =
        move |at: usize| (key[at]..u8::MAX).map(move |byte| [&key[..at], &[byte + 1]].concat());
    (0..key.len()).rev().flat_map(raised)
}
