//! Version control: making versions of a working directory, branching and merging, comparing, and
//! reading a package's history.
//!
//! The store has the mechanisms. This module adds the rules that need more than the store knows,
//! such as resolving a new version's models to find what it imports.

mod advance;
mod branch;
mod compare;
mod history;
mod merge;
mod patch;
mod tag;

use vesta_store::Version;

pub use advance::{AdvanceRequest, advance};
pub use branch::{branch, check_out};
pub use compare::{DirectoryStatus, changes_between, status};
pub use history::{LogEntry, VersionDetails, details, log, newest_versions};
pub use merge::{MergeOutcome, MergeReport, merge};
pub use patch::{BinaryFiles, Patch};
pub use tag::{tag, tags};

/// The outcome of asking for a new version.
#[non_exhaustive]
pub struct SavedVersion {
    pub version: Version,
    /// `false` if the newest version held the same already, so that none was made.
    pub is_new: bool,
}

impl From<(Version, bool)> for SavedVersion {
    fn from((version, is_new): (Version, bool)) -> SavedVersion {
        SavedVersion { version, is_new }
    }
}
