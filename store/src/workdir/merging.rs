//! Merges a version into a working directory, and tells later which conflicts the user has mended.
//!
//! The merge itself is of stored directories, in [`crate::versions::merge`]. This module takes a
//! snapshot before it, and afterwards writes the result out and updates the directory's state.

use crate::versions::merge::{Sides, THEIRS_EXTENSION};
use crate::versions::merge_renames::FollowedRenames;
use crate::versions::renames::RenameHandling;
use crate::{Conflict, ConflictKind, Digest, Node, Result, Store, Version, WorkingDirectory};

/// How much of a file is searched for conflict markers. A merge by lines takes three sides of at
/// most 16 MiB each, so this covers all three of them and the markers.
const MAX_SEARCHED_BYTES: usize = 64 << 20;

/// What a merge did.
pub struct Merged {
    /// The snapshot of the directory as it was.
    pub before: Digest,
    /// What the directory holds after the merge.
    pub after: Digest,
    pub conflicts: Vec<Conflict>,
}

impl WorkingDirectory {
    /// Brings in what `theirs` has changed. Returns `None` if the directory follows it already.
    ///
    /// It joins files by their paths alone, since a [`Conflict`] cannot describe a rename.
    pub fn merge(&mut self, store: &Store, theirs: &Version) -> Result<Option<Merged>> {
        let outcome = self.merge_with(store, theirs, RenameHandling::Ignore)?;
        Ok(outcome.map(|(merged, _)| merged))
    }

    /// Like [`WorkingDirectory::merge`], but it can follow renames.
    #[doc(hidden)]
    pub fn merge_with(
        &mut self,
        store: &Store,
        theirs: &Version,
        renames: RenameHandling,
    ) -> Result<Option<(Merged, FollowedRenames)>> {
        let base = self.base(store, None)?;
        let before = self.snapshot(store)?;
        let mut followed = Vec::from_iter(base.as_ref().map(|base| base.uid));
        followed.extend(&self.state.merged);
        let ancestor = store.common_ancestor(&followed, theirs.uid)?;

        if let Some(ancestor) = &ancestor
            && ancestor.uid == theirs.uid
        {
            // A newer version of our own package may have come in by way of another package.
            if let Some(base) = base
                && base.name.package == theirs.name.package
                && base.name.number < theirs.name.number
            {
                self.move_base(store, theirs)?;
            }
            return Ok(None);
        }

        let (merged, followed) = merge_snapshot(store, ancestor, before, theirs, renames)?;
        store.switch(self.path(), before, merged.after)?;
        self.state.conflicts = merged.conflicts.iter().filter_map(path_to_mend).collect();
        // A version of the same package becomes the base. One of another becomes a further parent.
        if base.is_none_or(|base| base.name.package == theirs.name.package) {
            self.move_base(store, theirs)?;
        } else {
            self.state.merged.push(theirs.uid);
            self.state.save(self.path())?;
        }
        Ok(Some((merged, followed)))
    }

    /// Lists the files in `snapshot` that the last merge left for the user, and that are still a
    /// `.theirs` copy or still have conflict markers.
    pub fn unresolved(&self, store: &Store, snapshot: Digest) -> Result<Vec<Vec<u8>>> {
        let mut unresolved = Vec::new();
        for path in &self.state.conflicts {
            if let Some(node) = store.node_at(snapshot, path)?
                && (is_their_copy(path) || has_conflict_markers(store, node)?)
            {
                unresolved.push(path.clone());
            }
        }
        Ok(unresolved)
    }
}

/// Merges `theirs` with the snapshot `before`, in the repository alone.
fn merge_snapshot(
    store: &Store,
    ancestor: Option<Version>,
    before: Digest,
    theirs: &Version,
    renames: RenameHandling,
) -> Result<(Merged, FollowedRenames)> {
    let ancestor_label = match &ancestor {
        Some(ancestor) => ancestor.name.to_string(),
        None => "no common version".into(),
    };
    let labels = Sides {
        ancestor: ancestor_label.as_str(),
        ours: "working directory",
        theirs: &theirs.name.to_string(),
    };
    let mut trees = Sides {
        ancestor: ancestor.map(|ancestor| ancestor.tree),
        ours: Some(before),
        theirs: Some(theirs.tree),
    };
    let mut followed = FollowedRenames::default();
    if let (Some(ancestor), RenameHandling::Follow) = (trees.ancestor, renames) {
        let aligned;
        (aligned, followed) = store.align_renames(Sides {
            ancestor,
            ours: before,
            theirs: theirs.tree,
        })?;
        trees = aligned.map(Some);
    }
    let (after, conflicts) = store.merge(trees, labels)?;
    let merged = Merged {
        before,
        after,
        conflicts,
    };
    Ok((merged, followed))
}

/// The file that the user must edit or remove to resolve `conflict`. A deletion has none, since
/// leaving things as they are is one way to resolve it.
fn path_to_mend(conflict: &Conflict) -> Option<Vec<u8>> {
    match &conflict.kind {
        ConflictKind::Lines => Some(conflict.path.clone()),
        ConflictKind::Whole(copy) => Some(copy.clone()),
        ConflictKind::DeletedByUs | ConflictKind::DeletedByThem => None,
    }
}

fn is_their_copy(path: &[u8]) -> bool {
    original_of_copy(path).is_some()
}

/// If `path` is that of a `.theirs` copy, this is the path of the file that it lies beside. The
/// extension of a copy may be followed by a number.
pub(super) fn original_of_copy(path: &[u8]) -> Option<&[u8]> {
    let dot = path.iter().rposition(|&byte| byte == b'.')?;
    let is_copy = path[dot + 1..].starts_with(THEIRS_EXTENSION.as_bytes());
    is_copy.then(|| &path[..dot])
}

fn has_conflict_markers(store: &Store, node: Node) -> Result<bool> {
    let Some(contents) = node.contents() else {
        return Ok(false);
    };
    let text = store.read_range(contents, 0, MAX_SEARCHED_BYTES)?;
    let mut lines = text.split(|byte| matches!(byte, b'\r' | b'\n'));
    Ok(lines.any(|line| line.starts_with(b"<<<<<<< ") || line.starts_with(b">>>>>>> ")))
}
