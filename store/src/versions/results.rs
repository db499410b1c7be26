//! Notes what the last build of each version made, so that it can be found without building again.
//!
//! Unlike the version itself, this record is disposable.

use serde::{Deserialize, Serialize};

use super::version::seconds_now;
use crate::db::schema::RESULTS;
use crate::{Digest, Node, Result, Store, VersionName};

/// What a version's last build made.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Results {
    pub tree: Digest,
    /// When `tree` became the results, in seconds since 1970.
    pub time: i64,
}

impl Store {
    /// Notes that a build of `version` made the directory `tree`. If the build before made the
    /// same, the results keep their time, and only count as used again.
    pub fn set_results(&self, version: &VersionName, tree: Digest) -> Result<()> {
        self.note_use(&RESULTS.row_key(version));
        if let Some(earlier) = self.results(version)?
            && earlier.tree == tree
        {
            return Ok(());
        }
        let time = seconds_now();
        RESULTS.put(self, version, &Results { tree, time })
    }

    /// Returns `None` if `version` has not been built, or if its results have been weeded.
    pub fn results(&self, version: &VersionName) -> Result<Option<Results>> {
        let _entered = self.leases.enter();
        let results = RESULTS.get(self, version)?;
        if let Some(results) = results {
            self.leases.hold([Node::Directory(results.tree)]);
        }
        Ok(results)
    }
}
