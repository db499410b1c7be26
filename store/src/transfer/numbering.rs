//! Which of the offered versions get names here. A name never comes to mean two things.

use std::collections::{HashMap, HashSet};

use super::{Offer, garbled};
use crate::db::journal::JournalRecord;
use crate::versions::uid_table::fresh_source_uid;
use crate::{Bound, Error, Node, PackageName, Result, Store, Uid, Version, VersionName};

#[derive(Default)]
pub(super) struct Numbering {
    /// Each version that is missing, with the name that it is to have.
    pub missing: Vec<(Version, VersionName)>,
    pub asked: Vec<VersionName>,
    pub unnamed: Vec<VersionName>,
    /// Two repositories may have made equal versions, each with a UID of its own.
    local_uids: HashMap<Uid, Uid>,
}

fn is_same(a: &Version, b: &Version) -> bool {
    (a.tree, &a.imports) == (b.tree, &b.imports)
}

fn clash(name: &VersionName) -> Error {
    let package = &name.package;
    Error::new(format!("{name} means other contents in the two repositories")).hint(format!(
        "copy it under another name, with --as {package}-theirs; then `vesta merge {package}-theirs/latest` joins the two"
    ))
}

impl Numbering {
    /// Fails if a version that was asked for cannot have its name. An import does without.
    pub(super) fn of(store: &Store, offer: Offer, rename: Option<&str>) -> Result<Numbering> {
        let rename = rename.map(str::parse::<PackageName>).transpose()?;
        if rename.is_some()
            && offer
                .asked
                .windows(2)
                .any(|pair| pair[0].package != pair[1].package)
        {
            return Err(Error::new("--as takes versions of one package")
                .hint("copy the packages one by one"));
        }
        let (mut numbering, mut packages) = (Numbering::default(), HashSet::new());
        for versions in offer.packages {
            let theirs: PackageName = versions
                .first()
                .ok_or_else(garbled)?
                .name
                .package
                .as_str()
                .parse()?;
            let asked: Vec<_> = offer
                .asked
                .iter()
                .filter(|name| name.package == theirs)
                .map(|name| name.number)
                .collect();
            let ours = rename
                .as_ref()
                .filter(|_| !asked.is_empty())
                .unwrap_or(&theirs);
            if !packages.insert(ours.clone()) {
                return Err(Error::new(format!(
                    "{ours} is also the name of a package that goes with these versions"
                ))
                .hint("choose another name for --as"));
            }
            numbering
                .asked
                .extend(asked.iter().map(|number| ours.version(*number)));
            for (version, number) in versions.into_iter().zip(1..) {
                if version.name != theirs.version(number) {
                    return Err(garbled());
                }
                match store.find_version(&ours.version(number))? {
                    None => numbering.missing.push((version, ours.version(number))),
                    Some(local) if is_same(&local, &version) => {
                        _ = numbering.local_uids.insert(version.uid, local.uid)
                    }
                    Some(local) if asked.iter().any(|last| number <= *last) => {
                        return Err(clash(&local.name));
                    }
                    Some(local) => {
                        numbering.unnamed.push(local.name);
                        break;
                    }
                }
            }
        }
        Ok(numbering)
    }

    /// Commits `theirs`, all of which is in the store, as `name`. Returns whether it was still missing.
    pub(super) fn commit(
        &mut self,
        store: &Store,
        theirs: &Version,
        name: &VersionName,
    ) -> Result<bool> {
        let _naming = store.naming.lock();
        if let Some(local) = store.find_version(name)? {
            self.local_uids.insert(theirs.uid, local.uid);
            return if is_same(&local, theirs) {
                Ok(false)
            } else {
                Err(clash(name))
            };
        }
        let is_free = store
            .bound(theirs.uid)?
            .is_none_or(|bound| bound == Bound::Node(Node::Directory(theirs.tree)));
        // Under another name, it follows its equal, so that a merge finds what the two packages share.
        let equal = store
            .find_version(&theirs.name)?
            .filter(|local| is_same(local, theirs))
            .map(|local| local.uid);
        let others = theirs
            .parents
            .iter()
            .skip(usize::from(name.number > 1))
            .map(|uid| *self.local_uids.get(uid).unwrap_or(uid));
        let previous = store.latest(&name.package)?.map(|previous| previous.uid);
        let version = Version {
            name: name.clone(),
            uid: if is_free {
                theirs.uid
            } else {
                fresh_source_uid()?
            },
            parents: previous
                .into_iter()
                .chain(others)
                .chain(equal.or((!is_free).then_some(theirs.uid)))
                .collect(),
            ..theirs.clone()
        };
        self.local_uids.insert(theirs.uid, version.uid);
        store
            .commit(&JournalRecord::Version(version.into()))
            .map(|()| true)
    }
}
