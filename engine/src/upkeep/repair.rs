//! Finds damage in the repository, and mends what can be mended.
//!
//! The store verifies itself, drops damaged derived objects, and restores sources from good copies.
//! What it cannot do is make a model's record again, since that takes the parser. This module does
//! that, and repeats the steps for as long as they help.

use std::path::PathBuf;

use vesta_evaluator::Resolver;
use vesta_store::{Loss, Result, Store, VerifyReport};

use crate::Invocation;

#[non_exhaustive]
pub struct RepairReport {
    /// What the first look at the repository found.
    pub found: VerifyReport,
    /// The sources that are still lost.
    pub remaining: Vec<Loss>,
}

/// Verifies and repairs the repository. `places` are files, directories or other repositories that
/// may hold good copies. The working directories that the store knows of are tried anyway.
///
/// An error of the kind `Damaged` means that the database itself is damaged. The store makes a new
/// one from what is readable when it is next opened.
pub fn repair(invocation: &Invocation, places: &[PathBuf]) -> Result<RepairReport> {
    let store = invocation.store;
    let places: Vec<_> = places
        .iter()
        .map(|place| invocation.user.path(place))
        .collect();
    let found = store.verify()?;
    let mut losses = found.losses.clone();
    // One round may not be enough: a restored directory can turn out to hold more that is lost.
    while !losses.is_empty() {
        let has_restored_files = store.repair(&losses, &places)?;
        let records_before = lost_records(&losses);
        if records_before > 0 {
            resolve_every_model(store)?;
        }
        losses = store.verify()?.losses;
        let has_restored_records = lost_records(&losses) < records_before;
        if !has_restored_files && !has_restored_records {
            break;
        }
    }
    store.sync()?;
    Ok(RepairReport {
        found,
        remaining: losses,
    })
}

/// How many of `losses` are records of models or versions, and not files or directories.
fn lost_records(losses: &[Loss]) -> usize {
    losses.iter().filter(|loss| loss.node.is_none()).count()
}

/// Resolving a model writes its record, so this brings back the records of all versions' models.
fn resolve_every_model(store: &Store) -> Result<()> {
    for package in store.packages("")? {
        for number in 1..=store.version_count(&package)? {
            if let Some(version) = store.find_version(&package.version(number))? {
                // If a model cannot be resolved, the next verification says that it is still lost.
                let _ = Resolver::of_version(store, &version).every_model();
            }
        }
    }
    Ok(())
}
