//! Decides which of the offered versions get names at the receiver, and commits them.
//!
//! A name never comes to mean two things. So a version keeps its number, and if the receiver has
//! other contents under that name, it is not committed. For a version that the user asked for, that
//! is an error. For one that is only imported it is not, since models name their imports by UID.

use std::collections::{HashMap, HashSet};

use super::messages::{Offer, garbled};
use crate::db::journal::JournalRecord;
use crate::{Bound, Error, Node, PackageName, Result, Store, Uid, Version, VersionName};

/// An offered version that the receiver does not have.
pub(super) struct MissingVersion {
    /// The record as the sender has it.
    pub theirs: Version,
    /// The name that it is to have here.
    pub name: VersionName,
}

/// The receiver's plan for an offer.
pub(super) struct VersionNumbering<'a> {
    store: &'a Store,
    /// What is to be committed, each package's versions in order.
    pub missing: Vec<MissingVersion>,
    /// See [`crate::Transferred::asked`].
    pub asked: Vec<VersionName>,
    /// See [`crate::Transferred::unnamed`].
    pub unnamed: Vec<VersionName>,
    /// The receiver's UID for each of the sender's. Two repositories may have made equal versions,
    /// each with a UID of its own.
    local_uids: HashMap<Uid, Uid>,
    /// The receiver's name for each of the sender's versions that it has or is to get.
    pub local_names: HashMap<VersionName, VersionName>,
}

impl<'a> VersionNumbering<'a> {
    /// Compares `offer` with what `store` has. `rename` is a new name for the package that was
    /// asked for. This fails if a version that was asked for cannot have its name.
    pub(super) fn plan(store: &'a Store, offer: Offer, rename: Option<&str>) -> Result<Self> {
        let rename = rename.map(str::parse::<PackageName>).transpose()?;
        let differ = |pair: &[VersionName]| pair[0].package != pair[1].package;
        if rename.is_some() && offer.asked.windows(2).any(differ) {
            return Err(Error::new("--as takes versions of one package")
                .hint("copy the packages one by one"));
        }
        let mut numbering = VersionNumbering {
            store,
            missing: Vec::new(),
            asked: Vec::new(),
            unnamed: Vec::new(),
            local_uids: HashMap::new(),
            local_names: HashMap::new(),
        };
        let mut local_packages = HashSet::new();
        for versions in offer.packages {
            // Decoding a name does not check it, so it is parsed again.
            let first = versions.first().ok_or_else(garbled)?;
            let their_package: PackageName = first.name.package.as_str().parse()?;
            let asked_numbers: Vec<u64> = offer
                .asked
                .iter()
                .filter(|name| name.package == their_package)
                .map(|name| name.number)
                .collect();
            let our_package = match &rename {
                Some(rename) if !asked_numbers.is_empty() => rename,
                _ => &their_package,
            };
            if !local_packages.insert(our_package.clone()) {
                let message = format!(
                    "{our_package} is also the name of a package that goes with these versions"
                );
                return Err(Error::new(message).hint("choose another name for --as"));
            }
            numbering.plan_package(versions, &their_package, our_package, &asked_numbers)?;
        }
        Ok(numbering)
    }

    /// Plans the `versions` of one package, which must be numbered from 1.
    fn plan_package(
        &mut self,
        versions: Vec<Version>,
        their_package: &PackageName,
        our_package: &PackageName,
        asked_numbers: &[u64],
    ) -> Result<()> {
        for number in asked_numbers {
            self.asked.push(our_package.version(*number));
        }
        for (theirs, number) in versions.into_iter().zip(1..) {
            if theirs.name != their_package.version(number) {
                return Err(garbled());
            }
            let name = our_package.version(number);
            let Some(local) = self.store.find_version(&name)? else {
                self.local_names.insert(theirs.name.clone(), name.clone());
                self.missing.push(MissingVersion { theirs, name });
                continue;
            };
            if has_same_contents(&local, &theirs) {
                self.local_uids.insert(theirs.uid, local.uid);
                self.local_names.insert(theirs.name, name);
            } else if asked_numbers.iter().any(|asked| number <= *asked) {
                return Err(name_clash(&local.name));
            } else {
                // The two histories have parted, so the later versions get no names either.
                self.unnamed.push(local.name);
                break;
            }
        }
        Ok(())
    }

    /// Commits `version`, all of whose contents must be stored. Returns `false` if another command
    /// has made an equal version since the plan was made.
    pub(super) fn commit(&mut self, version: &MissingVersion) -> Result<bool> {
        let MissingVersion { theirs, name } = version;
        let store = self.store;
        let _naming = store.naming.lock();
        if let Some(local) = store.find_version(name)? {
            self.local_uids.insert(theirs.uid, local.uid);
            if !has_same_contents(&local, theirs) {
                return Err(name_clash(name));
            }
            return Ok(false);
        }
        let local = self.local_record(theirs, name)?;
        self.local_uids.insert(theirs.uid, local.uid);
        store.commit(&JournalRecord::Version(Box::new(local)))?;
        Ok(true)
    }

    /// Makes the record that `theirs` is to have here, under `name`.
    fn local_record(&self, theirs: &Version, name: &VersionName) -> Result<Version> {
        let store = self.store;
        // The UID is taken if the version came before under another name. It does not count as
        // taken if only the version's directory came, as something that a model named by that UID.
        let keeps_uid = match store.bound(theirs.uid)? {
            Some(bound) => bound == Bound::Node(Node::Directory(theirs.tree)),
            None => true,
        };
        let equal = store
            .find_version(&theirs.name)?
            .filter(|local| has_same_contents(local, theirs));

        let mut parents = Vec::new();
        if let Some(previous) = store.latest(&name.package)? {
            parents.push(previous.uid);
        }
        // Except in a package's first version, the first parent is the previous version.
        let first_merged = if name.number > 1 { 1 } else { 0 };
        for parent in theirs.parents.iter().skip(first_merged) {
            parents.push(*self.local_uids.get(parent).unwrap_or(parent));
        }
        // A version that is here under two names follows its equal, so that a merge finds what the
        // two packages share.
        if let Some(equal) = equal {
            parents.push(equal.uid);
        } else if !keeps_uid {
            parents.push(theirs.uid);
        }

        let uid = if keeps_uid {
            theirs.uid
        } else {
            Uid::fresh_source()?
        };
        Ok(Version {
            name: name.clone(),
            uid,
            parents,
            ..theirs.clone()
        })
    }
}

fn has_same_contents(one: &Version, other: &Version) -> bool {
    one.tree == other.tree && one.imports == other.imports
}

fn name_clash(name: &VersionName) -> Error {
    let package = &name.package;
    let message = format!("{name} means other contents in the two repositories");
    Error::new(message).hint(format!(
        "copy it under another name, with --as {package}-theirs; then \
         `vesta merge {package}-theirs/latest` joins the two"
    ))
}
