//! Reads what the repository holds: its packages, their versions, and what one version consists of.

use vesta_evaluator::{MAIN_MODEL, Resolver};
use vesta_store::text::show;
use vesta_store::{Bound, Error, Model, Node, Result, Store, Tag, Uid, Version, VersionName};

use crate::Invocation;
use crate::input::{directory_with_base, whole_version};

/// The newest version of each package whose name starts with `prefix`.
pub fn newest_versions(invocation: &Invocation, prefix: &str) -> Result<Vec<Version>> {
    let mut newest = Vec::new();
    for package in invocation.store.packages(prefix)? {
        newest.extend(invocation.store.latest(&package)?);
    }
    Ok(newest)
}

#[non_exhaustive]
pub struct LogEntry {
    pub version: Version,
    /// Its parents other than the version before it. A first version was branched from these, and
    /// any other merges them.
    pub other_parents: Vec<VersionName>,
    pub tags: Vec<Tag>,
    /// In the history of some paths, those that this version changed, by their names in it.
    pub paths: Vec<Vec<u8>>,
    /// The old name and the new of each of those paths that this version renamed.
    pub renames: Vec<(Vec<u8>, Vec<u8>)>,
}

impl LogEntry {
    /// `tags` are those of the version's whole package.
    pub(super) fn new(store: &Store, version: Version, tags: &[Tag]) -> Result<LogEntry> {
        // The first parent is the version before, unless there is none before.
        let predecessors = if version.name.number > 1 { 1 } else { 0 };
        let mut other_parents = Vec::new();
        for parent in version.parents.iter().skip(predecessors) {
            if let Some(Bound::Version(parent)) = store.bound(*parent)? {
                other_parents.push(parent);
            }
        }
        let own_tags = tags.iter().filter(|tag| tag.version == version.name);
        Ok(LogEntry {
            tags: own_tags.cloned().collect(),
            version,
            other_parents,
            paths: Vec::new(),
            renames: Vec::new(),
        })
    }
}

/// A package's versions, newest first. `name` is a package, or the version to start from. Without
/// one, the package is that of the user's working directory.
pub fn log(
    invocation: &Invocation,
    name: Option<&str>,
    limit: Option<usize>,
) -> Result<Vec<LogEntry>> {
    let store = invocation.store;
    let name = match name {
        Some(name) => name.to_owned(),
        None => {
            let (_, base) = directory_with_base(invocation, &invocation.user.directory)?;
            base.name.package.to_string()
        }
    };
    let newest = whole_version(store, &version_or_newest(store, &name))?.name;
    let tags = store.tags_of(&newest.package)?;

    let mut entries = Vec::new();
    for number in (1..=newest.number).rev().take(limit.unwrap_or(usize::MAX)) {
        let version = store.version(&newest.package.version(number))?;
        entries.push(LogEntry::new(store, version, &tags)?);
    }
    Ok(entries)
}

/// The name of a version, for a `name` in which a package alone stands for its newest.
pub(super) fn version_or_newest(store: &Store, name: &str) -> String {
    let name = name.trim_end_matches('/');
    match store.split_version_name(name) {
        Ok(_) => name.to_owned(),
        Err(_) => format!("{name}/latest"),
    }
}

/// The versions with the UIDs `parents`, so far as this repository has them.
pub(super) fn known_versions(store: &Store, parents: &[Uid]) -> Result<Vec<Version>> {
    let mut versions = Vec::new();
    for parent in parents {
        if let Some(Bound::Version(name)) = store.bound(*parent)? {
            versions.push(store.version(&name)?);
        }
    }
    Ok(versions)
}

#[non_exhaustive]
pub struct VersionDetails {
    pub version: Version,
    /// The UID and the record of its `build.ves`, if it has one.
    pub model: Option<(Uid, Model)>,
    /// The files of its last build that tools wrote, by path, with their derived UIDs.
    pub results: Vec<(String, Uid)>,
}

/// All that the repository knows of the version `name`.
pub fn details(invocation: &Invocation, name: &str) -> Result<VersionDetails> {
    let store = invocation.store;
    let version = whole_version(store, name)?;
    Ok(VersionDetails {
        model: main_model(store, &version)?,
        results: derived_results(store, &version.name)?,
        version,
    })
}

fn main_model(store: &Store, version: &Version) -> Result<Option<(Uid, Model)>> {
    let Some(Node::File(..)) = store.node_at(version.tree, MAIN_MODEL.as_bytes())? else {
        return Ok(None);
    };
    let uid = Resolver::of_version(store, version)
        .model(MAIN_MODEL.as_bytes())
        .map_err(|failure| Error::new(failure.message()))?;
    Ok(Some((uid, store.model(uid)?)))
}

fn derived_results(store: &Store, version: &VersionName) -> Result<Vec<(String, Uid)>> {
    let Some(results) = store.results(version)? else {
        return Ok(Vec::new());
    };
    let mut named = Vec::new();
    for (path, node) in store.walk(results.tree)? {
        if let Node::File(..) = node
            && let Some(uid) = store.derived_name(node)?
        {
            named.push((show(&path), uid));
        }
    }
    named.sort();
    Ok(named)
}
