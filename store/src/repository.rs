//! [`Store`], the open repository, and what happens when one is opened.
//!
//! Its methods are spread over the folders of this crate, each beside the subject that it is about.

use std::collections::HashSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use crate::db::database::Database;
use crate::db::salvage;
use crate::db::schema::MIGRATING;
use crate::db::version_groups::GroupCache;
use crate::files::sync_directory;
use crate::format::{self, OBJECTS_DIRECTORY, SCRATCH_DIRECTORY};
use crate::objects::large_files::FileLocks;
use crate::objects::object_cache::ObjectCache;
use crate::objects::tree::TreeCache;
use crate::upkeep::disk_space::release_reserve;
use crate::upkeep::disposable::UnwrittenUse;
use crate::upkeep::leases::Leases;
use crate::upkeep::packing::queue::PackQueue;
use crate::upkeep::pins::Pins;
use crate::workdir::ignoring::git_checkout::GitCheckouts;
use crate::workdir::watches::Watches;
use crate::{BlobFetcher, Context, Digest, ErrorKind, Result};

/// Only the owner may enter a repository, and so read its sources or reach its server.
const ROOT_MODE: u32 = 0o700;

/// An open repository. One process at a time may have it open, and all its threads may share it.
pub struct Store {
    pub(crate) db: Database,
    root: PathBuf,
    pub(crate) trees: Mutex<TreeCache>,
    pub(crate) object_cache: ObjectCache,
    pub(crate) version_groups: GroupCache,
    pub(crate) file_locks: FileLocks,
    pub(crate) pack_queue: PackQueue,
    /// The objects that the last verification could not read, and left in place.
    pub(crate) unreadable: RwLock<HashSet<Digest>>,
    /// Is held while a UID or a version's number is tested and then bound, so that neither is bound
    /// twice. Take it before the gate of `leases`.
    pub(crate) naming: Mutex<()>,
    /// Is held while a cache's tree of observations is rewritten. Take it after the gate of
    /// `leases`.
    pub(crate) caching: Mutex<()>,
    pub(crate) leases: Leases,
    pub(crate) pins: Pins,
    pub(crate) unwritten_uses: Mutex<Vec<UnwrittenUse>>,
    pub(crate) blob_fetcher: OnceLock<Arc<dyn BlobFetcher>>,
    pub(crate) watches: Watches,
    pub(crate) git_checkouts: GitCheckouts,
    /// See [`Store::growth`].
    pub(crate) growth: AtomicU64,
    /// See [`Store::set_mount_points`].
    pub(crate) mount_points: RwLock<Vec<PathBuf>>,
}

impl Store {
    /// Opens the repository in the existing directory `root`. An empty directory is made one.
    ///
    /// This recovers from a crash. If the disk is too full to do so, it gives up the reserve, and
    /// if the database is damaged, it salvages that. A repository of an older format is given the
    /// current one, after which older releases refuse it.
    pub fn open(root: &Path) -> Result<Store> {
        let root = root.canonicalize().at("open the repository", root)?;
        format::check_or_initialise(&root)?;
        fs::set_permissions(&root, Permissions::from_mode(ROOT_MODE)).at("protect", &root)?;
        let error = match Store::open_and_recover(&root) {
            Ok(store) => return Ok(store),
            Err(error) => error,
        };
        match error.kind() {
            ErrorKind::DiskFull if release_reserve(&root) => {}
            ErrorKind::Damaged => salvage::request(&root)?,
            _ => return Err(error),
        }
        Store::open_and_recover(&root)
    }

    fn open_and_recover(root: &Path) -> Result<Store> {
        let store = Store {
            db: Database::open(root)?,
            root: root.into(),
            trees: Mutex::default(),
            object_cache: ObjectCache::default(),
            version_groups: GroupCache::default(),
            file_locks: FileLocks::default(),
            pack_queue: PackQueue::default(),
            unreadable: RwLock::default(),
            naming: Mutex::default(),
            caching: Mutex::default(),
            leases: Leases::default(),
            pins: Pins::default(),
            unwritten_uses: Mutex::default(),
            blob_fetcher: OnceLock::new(),
            watches: Watches::default(),
            git_checkouts: GitCheckouts::default(),
            growth: AtomicU64::new(0),
            mount_points: RwLock::default(),
        };
        // This process has the database's lock, so no other is using the temporary files.
        let _ = fs::remove_dir_all(store.scratch());
        for directory in [store.scratch(), root.join(OBJECTS_DIRECTORY)] {
            fs::create_dir_all(&directory).at("create", &directory)?;
        }
        // Every record of format 1 is also one of format 2, so only the number must change now. It
        // does so before anything is packed, since an older Vesta would take that for damage.
        if format::check_or_initialise(root)? < format::FORMAT {
            MIGRATING.put(&store, &true)?;
            store.sync()?;
            format::write_format_file(root)?;
        }
        store.resume_packing()?;
        store.replay_journal()?;
        sync_directory(root)?;
        if let Some(parent) = root.parent() {
            // The parent need not be ours, nor readable.
            let _ = sync_directory(parent);
        }
        Ok(store)
    }

    /// The repository's directory, as a canonical path.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Says where the repository is mounted. Snapshots leave those directories out, as they do the
    /// repository itself.
    pub fn set_mount_points(&self, points: &[PathBuf]) {
        *self.mount_points.write() = points.into();
    }

    /// A directory for temporary files, which is emptied whenever the repository is opened.
    pub fn scratch(&self) -> PathBuf {
        self.root.join(SCRATCH_DIRECTORY)
    }

    /// Returns once everything written so far is on disk.
    pub fn sync(&self) -> Result<()> {
        self.db.sync()
    }

    /// Writes the database's tables out, so that the next [`Store::open`] has no log to replay.
    pub fn checkpoint(&self) -> Result<()> {
        self.db.flush()
    }
}
