//! Connects a volume to the kernel, through FUSE.
//!
//! This file starts a session for each of the two volumes. From then on, `adapter` turns each of
//! the kernel's requests into a call on the volume, and `replies` puts the answer in the form that
//! the kernel expects. `untyped_listings` sends the one reply that `fuser` cannot, and
//! `mounted_tree` tells the kernel what to forget.

mod adapter;
mod mounted_tree;
mod replies;
mod untyped_listings;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use fuser::{Config, MountOption, Session, SessionACL};
use vesta_store::Store;

use self::adapter::Adapter;
pub use self::mounted_tree::MountedTree;
use crate::ToolViews;
use crate::repository_tree::RepositoryTree;
use crate::repository_tree::builder::ResultBuilder;
use crate::volume::Volume;

/// The source that the mount table gives for a mounted repository.
pub const MOUNT_SOURCE: &str = "vesta";

/// How many threads answer the kernel for one filesystem. Two is the fewest with which one slow
/// read does not hold up every other request. A request that waits for a tool takes up no thread.
const THREADS: usize = 2;

/// Mounts the repository's tree at `directory`, and serves it in the background until it is
/// unmounted. Every file appears to belong to `owner`, which is a user ID and a group ID.
///
/// This crate cannot build, so the tree has no directory `build`.
pub fn mount(store: Arc<Store>, directory: &Path, owner: (u32, u32)) -> io::Result<()> {
    mount_with_builder(store, None, directory, owner).map(drop)
}

/// Like [`mount`]. With a `builder`, the tree has the directory `build`.
pub fn mount_with_builder(
    store: Arc<Store>,
    builder: Option<Arc<dyn ResultBuilder>>,
    directory: &Path,
    owner: (u32, u32),
) -> io::Result<MountedTree> {
    let since_1970 = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    let tree = RepositoryTree::new(store, builder, since_1970.as_secs() as i64);
    let mut config = Config::default();
    config.n_threads = Some(THREADS);
    config.mount_options = vec![
        MountOption::RO,
        // Without this, the kernel would grant whatever `access` asks about.
        MountOption::DefaultPermissions,
        MountOption::NoSuid,
        MountOption::NoDev,
        MountOption::FSName(MOUNT_SOURCE.into()),
        MountOption::Subtype(MOUNT_SOURCE.into()),
    ];
    let adapter = Adapter::new(tree.clone(), owner);
    let device = adapter.device.clone();
    let session = Session::new(adapter, directory, &config)?;
    let _ = device.set(session.as_fd().try_clone_to_owned()?.into());
    let mounted = MountedTree {
        tree: Arc::downgrade(&tree),
        notifier: session.notifier(),
    };
    serve_in_background("mount", session)?;
    Ok(mounted)
}

impl ToolViews {
    /// Serves the views in the background until they are unmounted. `device` is a descriptor of
    /// `/dev/fuse` that the caller has already mounted. Every file appears to belong to `owner`,
    /// which is a user ID and a group ID.
    pub fn serve(self: &Arc<Self>, device: OwnedFd, owner: (u32, u32)) -> io::Result<()> {
        let mut config = Config::default();
        config.n_threads = Some(THREADS);
        let adapter = Adapter::new(self.clone(), owner);
        // Requests cannot be limited to our own user ID, because they come from the sandboxes'
        // user namespace, where that user has another number. The mount is private to them anyway.
        let session = Session::from_fd(adapter, device, SessionACL::All, config)?;
        serve_in_background("tool views", session)
    }
}

fn serve_in_background<V: Volume>(
    thread_name: &str,
    session: Session<Adapter<V>>,
) -> io::Result<()> {
    std::thread::Builder::new()
        .name(thread_name.into())
        .spawn(|| session.run())?;
    Ok(())
}
