//! Opening a repository, and guarding the writes to its database.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};
use rocksdb::{ColumnFamily, DB};

use crate::db::open::{self as database, OBJECTS};
use crate::files::sync_directory;
use crate::objects::tree::TreeCache;
use crate::upkeep::disk_space::release_reserve;
use crate::upkeep::leases::Leases;
use crate::workdir::watches::Watches;
use crate::{BlobFetcher, Context, Digest, Error, Result, Table};

/// An open repository. One process at a time may hold it.
pub struct Store {
    pub(crate) db: DB,
    root: PathBuf,
    pub(crate) trees: Mutex<TreeCache>,
    /// Held while a UID or a version number is tested and then bound.
    pub(crate) naming: Mutex<()>,
    /// Held while a cache's tree of observations is rewritten.
    pub(crate) caching: Mutex<()>,
    pub(crate) leases: Leases,
    /// Entries of the caches that were found, and when.
    pub(crate) unwritten_uses: Mutex<Vec<(Table, Digest, u64)>>,
    pub(crate) blob_fetcher: OnceLock<Arc<dyn BlobFetcher>>,
    pub(crate) watches: Watches,
    pub(crate) growth: AtomicU64,
    pub(crate) mount_points: RwLock<Vec<PathBuf>>,
    /// Why a write failed. RocksDB may abort if it is asked to write after that, or to sync during it.
    failed_write: RwLock<OnceLock<Error>>,
}

impl Store {
    /// Opens the repository in the existing directory `root`, making one if there is none.
    pub fn open(root: &Path) -> Result<Store> {
        let root = root.canonicalize().at("open the repository", root)?;
        crate::format::check_or_initialise(&root)?;
        fs::set_permissions(&root, Permissions::from_mode(0o700)).at("protect", &root)?;
        match Store::open_database(root.clone()) {
            Err(error) if error.kind() == crate::ErrorKind::DiskFull && release_reserve(&root) => {
                Store::open_database(root)
            }
            Err(error) if error.is_damage() => {
                database::plan_salvage(&root).and_then(|()| Store::open_database(root))
            }
            other => other,
        }
    }

    fn open_database(root: PathBuf) -> Result<Store> {
        let db = database::open(&root)?;
        let (
            trees,
            naming,
            caching,
            leases,
            unwritten_uses,
            blob_fetcher,
            watches,
            growth,
            mount_points,
            failed_write,
        ) = Default::default();
        let store = Store {
            db,
            root,
            trees,
            naming,
            caching,
            leases,
            unwritten_uses,
            blob_fetcher,
            watches,
            growth,
            mount_points,
            failed_write,
        };
        // The database's lock is ours, so whatever is here was left by a crash.
        let _ = fs::remove_dir_all(store.scratch());
        for directory in [store.scratch(), store.objects_directory()] {
            fs::create_dir_all(&directory).at("create", &directory)?;
        }
        store.replay_journal()?;
        sync_directory(&store.root)?;
        store.root.parent().map(sync_directory);
        Ok(store)
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Snapshots leave these out, as they do the repository itself.
    pub fn set_mount_points(&self, points: &[PathBuf]) {
        *self.mount_points.write() = points.into();
    }

    /// A directory for temporary files, emptied whenever the repository is opened.
    pub fn scratch(&self) -> PathBuf {
        self.root.join("tmp")
    }

    pub(crate) fn objects_directory(&self) -> PathBuf {
        self.root.join("objects")
    }

    /// Returns once everything written so far is on disk.
    pub fn sync(&self) -> Result<()> {
        unless_failed(&self.failed_write.write(), || self.db.flush_wal(true))
    }

    /// Every change to the database goes through here.
    pub(crate) fn change(
        &self,
        change: impl FnOnce(&DB) -> Result<(), rocksdb::Error>,
    ) -> Result<()> {
        unless_failed(&self.failed_write.read(), || change(&self.db))
    }

    /// Writes the tables out, so that the next `open` has no log to replay.
    pub fn checkpoint(&self) -> Result<()> {
        unless_failed(&self.failed_write.write(), || {
            self.db
                .flush_cf(self.objects())
                .and_then(|()| self.db.flush())
        })
    }

    pub(crate) fn objects(&self) -> &ColumnFamily {
        self.db.cf_handle(OBJECTS).expect("opened with this family")
    }
}

fn unless_failed(
    failure: &OnceLock<Error>,
    write: impl FnOnce() -> Result<(), rocksdb::Error>,
) -> Result<()> {
    match failure.get() {
        Some(earlier) => Err(earlier.clone()),
        None => write().map_err(|cause| failure.get_or_init(|| cause.into()).clone()),
    }
}
