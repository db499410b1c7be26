//! A version, with other versions in the place of some that its system imports.
//!
//! A version records the UID that each of its imports stands for, and resolving its models goes by
//! that record. So a copy of the record with other UIDs is all that it takes. No text is edited, and
//! nothing new becomes a version. The model's UID covers those UIDs, so the caches tell it apart.
//!
//! A swap holds at every depth. If a program and one of its libraries both import a package, they
//! must agree on its version, or the mismatch would be taken for the fault.

use std::collections::HashMap;

use vesta_evaluator::{Failure, Resolver};
use vesta_store::{PackageName, Store, Version, VersionName};

/// An import that has gone from one version of a package to another.
#[derive(Clone, PartialEq)]
pub(super) struct Move {
    pub from: VersionName,
    pub to: VersionName,
}

#[derive(Clone)]
pub(super) struct Candidate {
    pub version: VersionName,
    /// Each move, with the version that takes the place of both its ends.
    swaps: Vec<(Move, VersionName)>,
}

impl Candidate {
    pub(super) fn plain(version: &VersionName) -> Candidate {
        Candidate {
            version: version.clone(),
            swaps: Vec::new(),
        }
    }

    /// The same, with `version` at both ends of `place`. Without a place, it is the one that is built.
    pub(super) fn with(&self, place: Option<&Move>, version: &VersionName) -> Candidate {
        let mut candidate = self.clone();
        match place {
            Some(place) => {
                candidate.swaps.retain(|(other, _)| other != place);
                candidate.swaps.push((place.clone(), version.clone()));
            }
            None => candidate.version = version.clone(),
        }
        candidate
    }

    pub(super) fn swapped_in(&self) -> Vec<VersionName> {
        let swaps = self.swaps.iter();
        swaps.map(|(_, instead)| instead.clone()).collect()
    }

    /// The version's record, with the swaps made. It fails if one lacks what is imported from it.
    pub(super) fn record(&self, store: &Store) -> Result<Version, Failure> {
        if self.swaps.is_empty() {
            return Ok(store.version(&self.version)?);
        }
        let mut swapping = Swapping {
            store,
            swaps: &self.swaps,
            importers: Vec::new(),
            done: HashMap::new(),
        };
        swapping.record_of(&self.version)
    }
}

/// A walk down the imports of one candidate.
struct Swapping<'a> {
    store: &'a Store,
    swaps: &'a [(Move, VersionName)],
    /// The packages on the way to the current version. One of these is not swapped again below
    /// itself, which could go round for ever.
    importers: Vec<PackageName>,
    done: HashMap<VersionName, Version>,
}

impl Swapping<'_> {
    fn record_of(&mut self, name: &VersionName) -> Result<Version, Failure> {
        if let Some(done) = self.done.get(name) {
            return Ok(done.clone());
        }
        let store = self.store;
        let mut version = store.version(name)?;
        self.importers.push(name.package.clone());
        for (import, uid) in &mut version.imports {
            // A version that was pulled may import one that has no name here.
            let Some((imported, below)) = imported_version(store, import) else {
                continue;
            };
            let Some(original) = store.find_version(&imported)? else {
                continue;
            };
            if self.importers.contains(&imported.package) {
                continue;
            }
            let mut swaps = self.swaps.iter().rev();
            let swap = swaps.find(|(place, _)| place.from == imported || place.to == imported);
            let instead = self.record_of(swap.map_or(&imported, |(_, instead)| instead))?;
            let is_the_same_version =
                || Resolver::export_of(store, &original, below).ok() == Some(*uid);
            if instead != original && is_the_same_version() {
                *uid = Resolver::export_of(store, &instead, below)?;
            }
        }
        self.importers.pop();
        self.done.insert(name.clone(), version.clone());
        Ok(version)
    }
}

/// The version that `import` names, and the path within it. An import by UID names none.
pub(super) fn imported_version<'a>(
    store: &Store,
    import: &'a str,
) -> Option<(VersionName, &'a str)> {
    let (package, number, below) = store.split_version_name(import).ok()?;
    Some((package.version(number?), below))
}
