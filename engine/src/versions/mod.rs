//! Version control: making versions of a working directory, branching and merging, comparing,
//! restoring, and reading the history of a package, a path or a line.
//!
//! The store has the mechanisms. This module adds the rules that need more than the store knows,
//! such as resolving a new version's models to find what it imports.
//!
//! Three files serve several commands. `paths` finds what a user's path means inside a version,
//! `renames` pairs removed files with added ones, and `line_diff` compares two texts.

mod advance;
mod blame;
mod branch;
mod compare;
mod history;
mod line_diff;
mod merge;
mod patch;
mod path_history;
mod paths;
mod renames;
mod restore;
mod tag;

use vesta_store::Version;

pub use advance::{AdvanceRequest, advance};
pub(crate) use blame::blame_in_version;
pub use blame::{Blame, BlameRequest, BlamedLine, LineOrigin, blame};
pub use branch::{branch, check_out};
pub use compare::{Comparison, DiffRequest, DirectoryStatus, changes_between, compare, status};
pub use history::{LogEntry, VersionDetails, details, log, newest_versions};
pub use merge::{MergeOutcome, MergeReport, merge, merge_with};
pub use patch::{BinaryFiles, LineCounts, Patch, patchable_renames};
pub use path_history::{LogRequest, history};
pub use renames::{Difference, differences, find_renames};
pub use restore::{RestoreReport, RestoreRequest, restore};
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
