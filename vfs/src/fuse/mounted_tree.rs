//! Has the kernel forget built files, so that weeding can delete those that nobody has open.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Weak;
use std::time::Duration;

use fuser::{INodeNo, Notifier};
use vesta_store::Node;

use crate::repository_tree::RepositoryTree;

/// The kernel says in messages of its own what it has forgotten, and nothing marks the last. They
/// take microseconds each, so after this long without one there are no more. A late one only leaves
/// its file to the next weeding.
const QUIET_TIME: Duration = Duration::from_millis(50);

/// One mount of the repository.
#[derive(Clone)]
pub struct MountedTree {
    pub(super) tree: Weak<RepositoryTree>,
    pub(super) notifier: Notifier,
}

impl MountedTree {
    /// Whether the kernel can still send requests, as it can after a lazy unmount.
    pub fn is_served(&self) -> bool {
        self.tree.strong_count() > 0
    }

    /// Drops this mount's pins on `nodes`, except for the files that are open.
    pub fn unpin(&self, nodes: &HashSet<Node>) {
        let Some(tree) = self.tree.upgrade() else {
            return;
        };
        let files = tree.built_files_among(nodes);
        // An inode that has lost its name is forgotten as soon as nobody uses it.
        for (directory, name) in &files {
            let name = OsStr::from_bytes(name);
            let _ = self.notifier.inval_entry(INodeNo(*directory), name);
        }
        let mut known = files.len();
        while known > 0 {
            std::thread::sleep(QUIET_TIME);
            let still_known = tree.built_files_among(nodes).len();
            if still_known >= known {
                break;
            }
            known = still_known;
        }
    }
}
