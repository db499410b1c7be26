//! Opening a repository, and its tables of records.

use std::fs::{self, File, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rocksdb::{BlockBasedOptions, Cache, ColumnFamily, DB, DBCompressionType, DBPinnableSlice};
use rocksdb::{DBRecoveryMode, Direction, IteratorMode, Options};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::text::{show, show_path};
use crate::tree::TreeCache;
use crate::{Context, Error, Result, codec};

const FORMAT_PREFIX: &str = "vesta repository format ";
const FORMAT: u32 = 1;
const OBJECTS: &str = "objects";

/// A table of records. Its letter is the first byte of their keys.
#[derive(Debug, Clone, Copy)]
#[repr(u8)]
pub enum Table {
    Uids = b'u',
    DerivedNames = b'd',
    Versions = b'v',
    Packages = b'p',
    Results = b'r',
    StatCache = b's',
    Shipments = b'o',
    Resolutions = b'm',
    ToolCache = b't',
    FunctionCache = b'f',
    LastRuns = b'l',
    /// The server's own few records, by name.
    Server = b'c',
}

impl Table {
    pub(crate) fn key(self, key: &[u8]) -> Vec<u8> {
        [&[self as u8], key].concat()
    }
}

/// An open repository. One process at a time may hold it.
pub struct Store {
    pub(crate) db: DB,
    root: PathBuf,
    pub(crate) trees: Mutex<TreeCache>,
    /// Held while a UID or a version number is tested and then bound.
    pub(crate) naming: Mutex<()>,
    /// Held while a cache's tree of observations is rewritten.
    pub(crate) caching: Mutex<()>,
}

impl Store {
    /// Opens the repository in the existing directory `root`, making one if there is none.
    pub fn open(root: &Path) -> Result<Store> {
        let root = root.canonicalize().at("open the repository", root)?;
        check_format(&root)?;
        let options = database_options();
        let families = [("default", options.clone()), (OBJECTS, options.clone())];
        let db = DB::open_cf_with_opts(&options, root.join("db"), families)?;
        let store = Store { db, root, trees: Mutex::default(), naming: Mutex::new(()), caching: Mutex::new(()) };
        // The database's lock is ours, so whatever is here was left by a crash.
        let _ = fs::remove_dir_all(store.scratch());
        for directory in [store.scratch(), store.root.join(OBJECTS)] {
            fs::create_dir_all(&directory).at("create", &directory)?;
        }
        sync_directory(&store.root)?;
        store.root.parent().map(sync_directory);
        Ok(store)
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// A directory for temporary files, emptied whenever the repository is opened.
    pub fn scratch(&self) -> PathBuf {
        self.root.join("tmp")
    }

    /// Returns once everything written so far is on disk.
    pub fn sync(&self) -> Result<()> {
        Ok(self.db.flush_wal(true)?)
    }

    /// Writes the tables out, so that the next `open` has no log to replay.
    pub fn checkpoint(&self) -> Result<()> {
        self.db.flush_cf(self.objects())?;
        Ok(self.db.flush()?)
    }

    pub fn get<T: DeserializeOwned>(&self, table: Table, key: &[u8]) -> Result<Option<T>> {
        self.get_bytes(table, key)?.map(|bytes| codec::decode(&bytes)).transpose()
    }

    pub fn put<T: Serialize>(&self, table: Table, key: &[u8], record: &T) -> Result<()> {
        Ok(self.db.put(table.key(key), codec::encode(record))?)
    }

    pub(crate) fn get_bytes(&self, table: Table, key: &[u8]) -> Result<Option<DBPinnableSlice<'_>>> {
        Ok(self.db.get_pinned(table.key(key))?)
    }

    /// The keys of `table` in order, from `start` on.
    pub(crate) fn keys_from(&self, table: Table, start: &[u8]) -> impl Iterator<Item = Result<Vec<u8>>> + use<'_> {
        self.db
            .iterator(IteratorMode::From(&table.key(start), Direction::Forward))
            .take_while(move |row| row.as_ref().map_or(true, |(key, _)| key[0] == table as u8))
            .map(|row| Ok(row?.0[1..].to_vec()))
    }

    /// How many records `table` has, and their bytes.
    pub fn table_usage(&self, table: Table) -> Result<(u64, u64)> {
        let mut rows = self.db.raw_iterator();
        rows.seek([table as u8]);
        let (mut count, mut bytes) = (0, 0);
        while let Some((key, value)) = rows.item().filter(|(key, _)| key[0] == table as u8) {
            (count, bytes) = (count + 1, bytes + (key.len() + value.len()) as u64);
            rows.next();
        }
        Ok(rows.status().map(|()| (count, bytes))?)
    }

    pub(crate) fn objects(&self) -> &ColumnFamily {
        self.db.cf_handle(OBJECTS).expect("opened with this family")
    }
}

fn database_options() -> Options {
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
    options.set_write_buffer_size(16 << 20);
    options.set_max_total_wal_size(64 << 20);
    options.set_max_open_files(512);
    options.set_keep_log_file_num(2);
    options
}

fn not_a_repository(root: &Path) -> Error {
    Error::new(format!("{} is not a Vesta repository", show_path(root)))
        .hint("name a repository, or a new or empty directory, with --repo or VESTA_REPO")
}

fn check_format(root: &Path) -> Result<()> {
    let path = root.join("format");
    let text = match fs::read(&path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return claim(root),
        other => show(other.at("read", &path)?.trim_ascii()),
    };
    match text.strip_prefix(FORMAT_PREFIX).and_then(|number| number.parse::<u32>().ok()) {
        Some(FORMAT) => Ok(()),
        Some(newer) if newer > FORMAT => {
            Err(Error::new(format!("{} has format {newer}, and this Vesta reads format {FORMAT}", show_path(root)))
                .hint("install a newer Vesta; the repository was not touched"))
        }
        _ => Err(not_a_repository(root)),
    }
}

/// Makes the empty directory `root` a repository, which only its owner can enter.
fn claim(root: &Path) -> Result<()> {
    let (draft, path) = (root.join("format.new"), root.join("format"));
    let mut entries = fs::read_dir(root).at("read", root)?.flatten();
    if entries.any(|entry| entry.path() != draft && entry.file_name() != "lost+found") {
        return Err(not_a_repository(root));
    }
    let write = || {
        fs::set_permissions(root, Permissions::from_mode(0o700))?;
        let mut file = File::create(&draft)?;
        writeln!(file, "{FORMAT_PREFIX}{FORMAT}")?;
        file.sync_all()?;
        fs::rename(&draft, &path)
    };
    write().at("write", &path)?;
    sync_directory(root)
}

pub(crate) fn sync_directory(path: &Path) -> Result<()> {
    File::open(path).and_then(|directory| directory.sync_all()).at("sync", path)
}
