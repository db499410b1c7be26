//! Pairs the removed files in a list of changes with the added ones that they have become.

use std::collections::{HashMap, HashSet};

use vesta_store::internal::MAX_RENAME_SEARCH_BYTES;
use vesta_store::{Change, Rename, RenameHandling, Result};

use crate::Invocation;

/// The renames among `changes`. It warns if there were too many edited files to compare.
pub fn find_renames(
    invocation: &Invocation,
    changes: &[Change],
    handling: RenameHandling,
) -> Result<Vec<Rename>> {
    if handling == RenameHandling::Ignore {
        return Ok(Vec::new());
    }
    let renames = invocation.store.renames(changes)?;
    if renames.is_incomplete {
        warn_of_incomplete_search(invocation);
    }
    Ok(renames.found)
}

pub(super) fn warn_of_incomplete_search(invocation: &Invocation) {
    invocation.warn(&format!(
        "the removed and added files are over {} MiB, so only those that are unchanged count as \
         renamed; save renames and edits as separate versions",
        MAX_RENAME_SEARCH_BYTES >> 20
    ));
}

/// One thing that happened to one file, as a user sees it.
#[derive(Clone, Copy)]
pub enum Difference<'a> {
    Change(&'a Change),
    Rename(&'a Rename),
}

/// `changes` with each of `renames` in the place of its addition, and without its removal.
pub fn differences<'a>(changes: &'a [Change], renames: &'a [Rename]) -> Vec<Difference<'a>> {
    let old_paths: HashSet<_> = renames.iter().map(|rename| &rename.from).collect();
    let by_new_path: HashMap<_, _> = renames.iter().map(|rename| (&rename.to, rename)).collect();
    let mut differences = Vec::new();
    for change in changes {
        if let Some(rename) = by_new_path.get(&change.path) {
            differences.push(Difference::Rename(rename));
        } else if !old_paths.contains(&change.path) {
            differences.push(Difference::Change(change));
        }
    }
    differences
}
