//! Brings a version's changes into a working directory.

use std::path::Path;

use vesta_store::text::show;
use vesta_store::{Change, Conflict, Digest, Error, Node, Result, Store, Uid};
use vesta_store::{RenameConflict, RenameHandling, VersionName, WorkingDirectory};

use super::renames::warn_of_incomplete_search;
use crate::Invocation;
use crate::input::{enclosing_directory, whole_version};

#[non_exhaustive]
pub struct MergeReport {
    /// The version whose changes were asked for.
    pub version: VersionName,
    pub outcome: MergeOutcome,
}

/// A merge either changes the directory or does not, so this can gain fields but no variant.
pub enum MergeOutcome {
    /// The directory had all of that version's changes already.
    UpToDate,
    #[non_exhaustive]
    Merged {
        /// The directory as it was. The repository keeps it, so a merge can be undone.
        before: Uid,
        changes: Vec<Change>,
        conflicts: Vec<Conflict>,
        /// These never hold an advance back, since leaving things as they are settles them.
        rename_conflicts: Vec<RenameConflict>,
    },
}

/// Merges `version`, or else the newest of its own package, into the working directory at or above
/// `into`. It makes no version: the user looks at the result, and then advances.
///
/// It joins files by their paths alone. [`merge_with`] can follow renames.
pub fn merge(invocation: &Invocation, version: Option<&str>, into: &Path) -> Result<MergeReport> {
    merge_with(invocation, version, into, RenameHandling::Ignore)
}

/// Like [`merge`], with the choice of whether to follow renames.
pub fn merge_with(
    invocation: &Invocation,
    version: Option<&str>,
    into: &Path,
    renames: RenameHandling,
) -> Result<MergeReport> {
    let store = invocation.store;
    let mut directory = enclosing_directory(invocation, &invocation.user.path(into))?;
    let theirs = match version {
        Some(name) => whole_version(store, name)?,
        None => whole_version(store, &format!("{}/latest", directory.package()?))?,
    };
    refuse_conflicts(store, &directory, directory.snapshot(store)?)?;
    let outcome = match directory.merge_with(store, &theirs, renames)? {
        None => MergeOutcome::UpToDate,
        Some((merged, followed)) => {
            if followed.is_incomplete {
                warn_of_incomplete_search(invocation);
            }
            MergeOutcome::Merged {
                before: Node::Directory(merged.before).uid(),
                changes: store.changes(merged.before, merged.after)?,
                conflicts: merged.conflicts,
                rename_conflicts: followed.conflicts,
            }
        }
    };
    Ok(MergeReport {
        version: theirs.name,
        outcome,
    })
}

/// Fails if `snapshot`, of `directory`, still has conflicts from the last merge in it.
pub(super) fn refuse_conflicts(
    store: &Store,
    directory: &WorkingDirectory,
    snapshot: Digest,
) -> Result<()> {
    let unresolved = directory.unresolved(store, snapshot)?;
    if unresolved.is_empty() {
        return Ok(());
    }
    let paths: Vec<_> = unresolved.iter().map(|path| show(path)).collect();
    let message = format!(
        "the last merge's conflicts are not mended: {}",
        paths.join(", ")
    );
    Err(Error::new(message).hint(
        "edit each file until no <<<<<<< or >>>>>>> line is left, and delete each .theirs copy",
    ))
}
