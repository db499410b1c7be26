//! A disk in memory that knows what has been synced, and that fails when told to.
//!
//! The crash tests put a repository on it, plan a [`Fault`] for some write, run a command, and
//! then check that nothing acknowledged was lost. The disk promises no more than POSIX does: a
//! file's contents last once the file is synced, and a name lasts once its directory is synced.
//!
//! This file has the controls that a test uses. The kernel's requests arrive in `driver.rs`,
//! through FUSE, and act on the files and the planned fault in `state.rs`.

mod driver;
mod state;

use std::path::Path;

use fuser::{BackgroundSession, Config, Session};
use tempfile::TempDir;

use driver::Driver;
use state::Plan;

/// A way in which the disk fails. It stays failed until [`Disk::recover`].
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Fault {
    /// The server that makes the change is killed, and nothing more is written.
    Kill,
    /// Nothing can grow any more. Removing, renaming and syncing still work.
    Full,
}

/// A mounted disk. Dropping it unmounts it.
pub struct Disk {
    driver: Driver,
    _session: BackgroundSession,
    /// This field is dropped last, since the directory cannot be removed while the disk is on it.
    mount_point: TempDir,
}

impl Disk {
    /// Mounts an empty disk on a temporary directory.
    pub fn mount() -> Disk {
        let driver = Driver::new();
        let mount_point = TempDir::with_prefix("vesta-disk-").unwrap();
        let session = Session::new(driver.clone(), mount_point.path(), &Config::default()).unwrap();
        Disk {
            _session: session.spawn().unwrap(),
            driver,
            mount_point,
        }
    }

    pub fn path(&self) -> &Path {
        self.mount_point.path()
    }

    /// Lets `changes` more changes through, and makes `fault` strike at the next. Each write,
    /// truncation, sync, creation, removal and renaming is one change.
    pub fn plan(&self, fault: Fault, changes: u64) {
        let mut state = self.driver.state();
        state.plan = Some(Plan {
            fault,
            after_changes: changes,
        });
        state.changes = 0;
    }

    /// Ends the plan. Returns `None` if the fault struck, and otherwise the number of changes
    /// since the plan was made.
    pub fn finish(&self) -> Option<u64> {
        let mut state = self.driver.state();
        state.plan = None;
        match state.struck {
            Some(_) => None,
            None => Some(state.changes),
        }
    }

    /// Makes the disk work again after a fault.
    pub fn recover(&self) {
        self.driver.state().struck = None;
    }

    /// Syncs the start of what was appended to some files, as the kernel may do unasked. A power
    /// cut then leaves those files with a torn end.
    pub fn write_some_back(&self, rng: &mut fastrand::Rng) {
        for node in &mut self.driver.state().nodes {
            let written = &node.written.bytes;
            let synced = &mut node.synced;
            let was_appended_to =
                written.len() > synced.bytes.len() && written.starts_with(&synced.bytes);
            if was_appended_to && rng.bool() {
                let end = rng.usize(synced.bytes.len()..=written.len());
                synced.bytes = written[..end].to_vec();
                synced.length = end as u64;
            }
        }
    }

    /// Forgets all that was not synced.
    pub fn cut_power(&self) {
        for node in &mut self.driver.state().nodes {
            node.written = node.synced.clone();
        }
    }
}
