//! Makes a new database from what can still be read of a damaged one.
//!
//! A database cannot be replaced while it is open. So whoever finds damage only requests a salvage,
//! by leaving a marker file, and the next opening does the work. The marker is removed last, so a
//! salvage that is interrupted is taken up again. The old database is set aside, never deleted.

use std::fs;
use std::path::{Path, PathBuf};

use rocksdb::{DB, DBRawIterator, ReadOptions};

use super::open::{FAMILIES, OBJECTS_FAMILY, family, open_at, open_to_read, options};
use super::schema::JOURNAL_APPLIED;
use super::table::TableId;
use crate::files::{readable_entries, sync_directory};
use crate::format::{DAMAGED_DIRECTORY, DATABASE_DIRECTORY, SALVAGE_FILE, SCRATCH_DIRECTORY};
use crate::{Context, Result};

/// The other tables only save time, and one that has lost records might mislead.
const SALVAGED_TABLES: [TableId; 7] = [
    TableId::Uids,
    TableId::ShortUids,
    TableId::Versions,
    TableId::VersionGroups,
    TableId::Packages,
    TableId::Tags,
    TableId::Server,
];

/// Asks for the database of the repository at `root` to be salvaged when it is next opened.
pub(crate) fn request(root: &Path) -> Result<()> {
    fs::write(root.join(SALVAGE_FILE), "").at("write in", root)
}

pub(crate) fn is_requested(root: &Path) -> bool {
    root.join(SALVAGE_FILE).exists()
}

/// Replaces the database if that was requested, or if opening it as it is would destroy data.
pub(super) fn salvage_if_due(root: &Path) -> Result<()> {
    let path = root.join(DATABASE_DIRECTORY);
    if has_lost_current_file(&path) {
        request(root)?;
    }
    if !is_requested(root) {
        return Ok(());
    }
    let fresh = root.join("db.new");
    // If the old database is gone, an interrupted salvage had already finished the new one.
    if path.exists() {
        let _ = fs::remove_dir_all(&fresh);
        copy_what_is_readable(&open_damaged(root)?, &open_at(&fresh)?)?;
        fs::rename(&path, unused_path_aside(root)?).at("set aside", &path)?;
    }
    fs::rename(&fresh, &path).at("write", &path)?;
    sync_directory(root)?;
    let marker = root.join(SALVAGE_FILE);
    fs::remove_file(&marker).at("remove", &marker)
}

/// Without its file `CURRENT`, RocksDB would start afresh and delete the sorted files that it has.
fn has_lost_current_file(database: &Path) -> bool {
    let is_sorted_file = |path: PathBuf| path.extension().is_some_and(|ending| ending == "sst");
    !database.join("CURRENT").exists()
        && readable_entries(database).any(|entry| is_sorted_file(entry.path()))
}

/// Returns the first of `damaged/db-1`, `damaged/db-2` and so on that does not exist.
fn unused_path_aside(root: &Path) -> Result<PathBuf> {
    let aside = root.join(DAMAGED_DIRECTORY);
    fs::create_dir_all(&aside).at("create", &aside)?;
    let mut paths = (1..).map(|number| aside.join(format!("db-{number}")));
    let unused = paths.find(|path| !path.exists());
    Ok(unused.expect("the numbers do not end"))
}

/// Opens the damaged database without changing it.
fn open_damaged(root: &Path) -> Result<DB> {
    let path = root.join(DATABASE_DIRECTORY);
    if let Ok(database) = open_to_read(&path) {
        return Ok(database);
    }
    // RocksDB's own repair discards what it cannot read, so it works on a copy.
    let copy = root.join(SCRATCH_DIRECTORY).join("repaired");
    fs::create_dir_all(&copy).at("create", &copy)?;
    for entry in fs::read_dir(&path).at("read", root)?.flatten() {
        let _ = fs::copy(entry.path(), copy.join(entry.file_name()));
    }
    DB::repair(&options(), &copy)?;
    open_at(&copy)
}

fn copy_what_is_readable(old: &DB, new: &DB) -> Result<()> {
    for family_name in FAMILIES {
        copy_family(old, new, family_name)?;
    }
    Ok(new.flush_wal(true)?)
}

/// The keys are listed without checksums, so that the listing gets past most bad blocks. Each
/// record is then read again by its key, with checksums, so that nothing damaged is copied. Where
/// even the listing fails, it goes on from the nearest later key at which it works.
fn copy_family(old: &DB, new: &DB, family_name: &str) -> Result<()> {
    let source = family(old, family_name);
    let destination = family(new, family_name);
    let mut rows = unchecked_rows(old, family_name, b"");
    // It starts as two zero bytes, to give `keys_after` something to raise.
    let mut furthest_key = vec![0; 2];
    loop {
        while let Some(key) = rows.key() {
            if let Ok(Some(record)) = old.get_pinned_cf(source, key) {
                if family_name == OBJECTS_FAMILY || is_salvaged_row(key) {
                    new.put_cf(destination, key, record)?;
                }
                furthest_key = furthest_key.max(key.to_vec());
            }
            rows.next();
        }
        if rows.status().is_ok() {
            return Ok(());
        }
        let resumed = keys_after(&furthest_key)
            .map(|key| (unchecked_rows(old, family_name, &key), key))
            .find(|(rows, _)| rows.valid());
        let Some((later_rows, later_key)) = resumed else {
            return Ok(());
        };
        rows = later_rows;
        furthest_key = later_key;
    }
}

/// The journal's applied length is left behind, so that the whole journal is replayed, and brings
/// back any version that could not be read.
fn is_salvaged_row(row_key: &[u8]) -> bool {
    let Some((&letter, key)) = row_key.split_first() else {
        return false;
    };
    SALVAGED_TABLES.iter().any(|table| table.letter() == letter) && key != JOURNAL_APPLIED.key()
}

fn unchecked_rows<'a>(database: &'a DB, family_name: &str, start: &[u8]) -> DBRawIterator<'a> {
    let mut unchecked = ReadOptions::default();
    unchecked.set_verify_checksums(false);
    // A bad block must not get into the cache, where a checked read would trust it.
    unchecked.fill_cache(false);
    let mut rows = database.raw_iterator_cf_opt(family(database, family_name), unchecked);
    rows.seek(start);
    rows
}

/// Keys to try after `key`, the nearest first. Each is a prefix of `key` with its last byte raised.
fn keys_after(key: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..key.len()).rev().flat_map(move |position| {
        (key[position]..u8::MAX).map(move |byte| [&key[..position], &[byte + 1]].concat())
    })
}
