//! Immutable numbered versions, and the results of building them.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::db::journal::JournalRecord;
use crate::db::schema::{PACKAGES, RESULTS, VERSIONS};
use crate::text::show;
use crate::versions::uid_table::fresh_source_uid;
use crate::{Bound, Digest, Error, Node, PackageName, Result, Store, Uid, VersionName};

/// What each import, and each entry that is a UID, as written in a model, resolved to.
pub type Imports = BTreeMap<String, Uid>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub name: VersionName,
    pub uid: Uid,
    pub tree: Digest,
    pub imports: Imports,
    /// The UIDs of the versions that it follows.
    pub parents: Vec<Uid>,
    pub author: String,
    /// Seconds since 1970.
    pub time: i64,
    pub message: String,
    /// The git commit that it was made from.
    pub commit: Option<String>,
}

/// What a new version will hold.
pub struct Draft {
    pub tree: Digest,
    pub imports: Imports,
    pub author: String,
    pub message: String,
    /// The versions that it follows, besides the package's newest.
    pub parents: Vec<Uid>,
    /// The git commit that it is made from, and that commit's time.
    pub commit: Option<(String, i64)>,
}

impl Draft {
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
}

/// What a version's last build made.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Results {
    pub tree: Digest,
    pub time: i64,
}

fn now() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_secs() as i64)
}

impl Store {
    /// Makes the next version of `package`, and returns once it is on disk.
    ///
    /// If the newest version holds the same, returns that one and `false`. Otherwise `may_follow`
    /// sees the newest version, and may refuse.
    pub fn advance(
        &self,
        package: &PackageName,
        draft: Draft,
        may_follow: impl FnOnce(&Version) -> Result<()>,
    ) -> Result<(Version, bool)> {
        let _naming = self.naming.lock();
        let count = self.version_count(package)?;
        let latest = (count > 0)
            .then(|| self.version(&package.version(count)))
            .transpose()?;
        if let Some(latest) = &latest {
            if latest.tree == draft.tree
                && latest.imports == draft.imports
                && draft.commit.is_none()
                && draft.parents.is_empty()
            {
                return Ok((latest.clone(), false));
            }
            may_follow(latest)?;
        }
        let Draft {
            tree,
            imports,
            author,
            message,
            parents,
            commit,
        } = draft;
        let newest = latest.map(|latest| latest.uid);
        let version = Version {
            name: package.version(count + 1),
            uid: fresh_source_uid()?,
            parents: newest
                .into_iter()
                .chain(parents.into_iter().filter(|parent| Some(*parent) != newest))
                .collect(),
            time: commit.as_ref().map_or_else(now, |commit| commit.1),
            commit: commit.map(|commit| commit.0),
            tree,
            imports,
            author,
            message,
        };
        self.commit(&JournalRecord::Version(version.clone().into()))?;
        Ok((version, true))
    }

    /// How many versions `package` has. They are numbered from 1, without gaps.
    pub fn version_count(&self, package: &PackageName) -> Result<u64> {
        Ok(PACKAGES.get(self, package)?.unwrap_or(0))
    }

    pub fn latest(&self, package: &PackageName) -> Result<Option<Version>> {
        self.find_version(&package.version(self.version_count(package)?))
    }

    pub fn find_version(&self, name: &VersionName) -> Result<Option<Version>> {
        VERSIONS.get(self, name)
    }

    /// Like [`Store::find_version`], but absence is an error that says what there is.
    pub fn version(&self, name: &VersionName) -> Result<Version> {
        if let Some(version) = self.find_version(name)? {
            return Ok(version);
        }
        let package = &name.package;
        let no_package = Error::new(format!(
            "there is no package `{package}` in this repository"
        ));
        Err(match self.version_count(package)? {
            0 if package.as_str().starts_with("std/") => {
                no_package.hint("`vesta init` installs the standard packages")
            }
            0 => no_package.hint("`vesta advance DIR` makes a package's first version"),
            count => Error::new(format!("there is no version {name}"))
                .hint(format!("the newest is {package}/{count}")),
        })
    }

    /// The version that a user means by `hello/3`, `hello/latest` or a version's UID, and any path after it.
    pub fn version_named<'a>(&self, text: &'a str) -> Result<(Version, &'a str)> {
        if crate::UidKind::split(text).is_ok() {
            return match self.bound(self.find_uid(text)?)? {
                Some(Bound::Version(name)) => Ok((self.version(&name)?, "")),
                _ => Err(Error::new(format!(
                    "{} is not the UID of a version",
                    show(text.as_bytes())
                ))),
            };
        }
        let (package, number, path) = VersionName::split(text)?;
        let number = number.map_or_else(|| self.version_count(&package), Ok)?;
        Ok((self.version(&package.version(number))?, path))
    }

    /// A version whose whole directory is `tree`.
    pub fn version_with(&self, tree: Digest) -> Result<Option<VersionName>> {
        let mut found = None;
        VERSIONS.for_each(self, |row| {
            let version: Version = row.value()?;
            found = found
                .take()
                .or((version.tree == tree).then_some(version.name));
            Ok(())
        })?;
        Ok(found)
    }

    /// The packages whose names start with `prefix`, in order.
    pub fn packages(&self, prefix: &str) -> Result<Vec<PackageName>> {
        let mut packages = Vec::new();
        PACKAGES.scan_from(self, prefix.as_bytes(), |row| {
            if !row.key_bytes().starts_with(prefix.as_bytes()) {
                return Ok(ControlFlow::Break(()));
            }
            packages.push(row.key()?);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(packages)
    }

    pub fn set_results(&self, version: &VersionName, tree: Digest) -> Result<()> {
        self.note_use(&RESULTS.row_key(version));
        if self
            .results(version)?
            .is_some_and(|results| results.tree == tree)
        {
            return Ok(());
        }
        RESULTS.put(self, version, &Results { tree, time: now() })
    }

    pub fn results(&self, version: &VersionName) -> Result<Option<Results>> {
        let _entered = self.leases.enter();
        let results: Option<Results> = RESULTS.get(self, version)?;
        self.leases
            .hold(results.map(|results| Node::Directory(results.tree)));
        Ok(results)
    }
}
