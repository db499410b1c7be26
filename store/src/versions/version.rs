//! Makes and finds versions: the numbered states of a package, which never change and never go.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::db::journal::JournalRecord;
use crate::db::schema::PACKAGES;
use crate::text::show;
use crate::{Bound, Digest, Error, PackageName, Result, Store, Uid, UidKind, VersionName};

/// What a version's models take from outside it. Each import, and each entry that is a UID, is here
/// as it was written, with the UID that it resolved to.
pub type Imports = BTreeMap<String, Uid>;

/// The record of a version.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub name: VersionName,
    /// A random UID, which tells this version from one with the same name in another repository.
    pub uid: Uid,
    /// The version's directory.
    pub tree: Digest,
    pub imports: Imports,
    /// The UIDs of the versions that this one follows. The package's previous version comes first.
    pub parents: Vec<Uid>,
    pub author: String,
    /// Seconds since 1970.
    pub time: i64,
    pub message: String,
    /// The git commit that the version was made from.
    pub commit: Option<String>,
}

/// What a new version will hold. [`Store::advance`] adds its name and its UID.
pub struct Draft {
    pub tree: Digest,
    pub imports: Imports,
    pub author: String,
    pub message: String,
    /// The versions that it follows, besides the package's newest.
    pub parents: Vec<Uid>,
    /// The git commit that it is made from, and that commit's time in seconds since 1970.
    pub commit: Option<(String, i64)>,
}

impl Draft {
    /// A draft that follows only the package's newest version, and does not come from git.
    pub fn new(tree: Digest, imports: Imports, author: String, message: String) -> Draft {
        Draft {
            tree,
            imports,
            author,
            message,
            parents: Vec::new(),
            commit: None,
        }
    }

    /// A merge or a git commit is worth a version even if no file differs.
    fn adds_nothing_to(&self, latest: &Version) -> bool {
        self.tree == latest.tree
            && self.imports == latest.imports
            && self.commit.is_none()
            && self.parents.is_empty()
    }

    /// `previous` is the UID of the package's newest version so far.
    fn into_version(self, name: VersionName, previous: Option<Uid>) -> Result<Version> {
        let mut parents = self.parents;
        if let Some(previous) = previous {
            parents.retain(|parent| *parent != previous);
            parents.insert(0, previous);
        }
        let (commit, time) = match self.commit {
            Some((commit, time)) => (Some(commit), time),
            None => (None, seconds_now()),
        };
        Ok(Version {
            name,
            uid: Uid::fresh_source()?,
            tree: self.tree,
            imports: self.imports,
            parents,
            author: self.author,
            time,
            message: self.message,
            commit,
        })
    }
}

pub(super) fn seconds_now() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_secs() as i64)
}

impl Store {
    /// Makes the next version of `package`, and returns it and `true` once it is on disk.
    ///
    /// If the newest version already holds the same, this returns that one and `false`. Otherwise
    /// `may_follow` sees the newest version, if there is one, and may refuse. No other version can
    /// be made between that call and the commit.
    pub fn advance(
        &self,
        package: &PackageName,
        draft: Draft,
        may_follow: impl FnOnce(&Version) -> Result<()>,
    ) -> Result<(Version, bool)> {
        let _naming = self.naming.lock();
        let count = self.version_count(package)?;
        let mut previous = None;
        if count > 0 {
            let latest = self.version(&package.version(count))?;
            if draft.adds_nothing_to(&latest) {
                return Ok((latest, false));
            }
            may_follow(&latest)?;
            previous = Some(latest.uid);
        }
        let version = draft.into_version(package.version(count + 1), previous)?;
        self.commit(&JournalRecord::Version(Box::new(version.clone())))?;
        Ok((version, true))
    }

    /// How many versions `package` has, which is also the number of its newest.
    pub fn version_count(&self, package: &PackageName) -> Result<u64> {
        Ok(PACKAGES.get(self, package)?.unwrap_or(0))
    }

    /// The newest version of `package`, or `None` if there is no such package.
    pub fn latest(&self, package: &PackageName) -> Result<Option<Version>> {
        self.find_version(&package.version(self.version_count(package)?))
    }

    pub fn find_version(&self, name: &VersionName) -> Result<Option<Version>> {
        self.version_record(name)
    }

    /// Like [`Store::find_version`], but absence is an error that says what there is instead.
    pub fn version(&self, name: &VersionName) -> Result<Version> {
        if let Some(version) = self.find_version(name)? {
            return Ok(version);
        }
        let package = &name.package;
        let count = self.version_count(package)?;
        if count > 0 {
            let error = Error::new(format!("there is no version {name}"));
            return Err(error.hint(format!("the newest is {package}/{count}")));
        }
        let hint = if package.as_str().starts_with("std/") {
            "`vesta init` installs the standard packages"
        } else {
            "`vesta advance DIR` makes a package's first version"
        };
        let message = format!("there is no package `{package}` in this repository");
        Err(Error::new(message).hint(hint))
    }

    /// Finds the version that a user means by `hello/3`, `hello/latest`, a tag or a version's UID.
    /// It also returns the path that follows the version in `text`, which may be empty.
    pub fn version_named<'a>(&self, text: &'a str) -> Result<(Version, &'a str)> {
        if UidKind::split(text).is_ok() {
            let Some(Bound::Version(name)) = self.bound(self.find_uid(text)?)? else {
                let text = show(text.as_bytes());
                return Err(Error::new(format!("{text} is not the UID of a version")));
            };
            return Ok((self.version(&name)?, ""));
        }
        let (package, number, path) = self.split_version_name(text)?;
        let number = match number {
            Some(number) => number,
            None => self.version_count(&package)?,
        };
        Ok((self.version(&package.version(number))?, path))
    }

    /// Finds the first version, in order of name, whose directory is `tree`. It reads them all.
    pub fn version_with(&self, tree: Digest) -> Result<Option<VersionName>> {
        let mut found = None;
        self.for_each_version(|version| {
            if version.tree == tree && found.as_ref().is_none_or(|first| version.name < *first) {
                found = Some(version.name);
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// Lists the packages whose names start with `prefix`, in order.
    pub fn packages(&self, prefix: &str) -> Result<Vec<PackageName>> {
        let prefix = prefix.as_bytes();
        let mut packages = Vec::new();
        PACKAGES.scan_from(self, prefix, |row| {
            if !row.key_bytes().starts_with(prefix) {
                return Ok(ControlFlow::Break(()));
            }
            packages.push(row.key()?);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(packages)
    }
}
