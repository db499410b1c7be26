//! Reads what the repository holds: its packages, their versions, and what one version consists of.

use vesta_evaluator::{MAIN_MODEL, Resolver};
use vesta_store::text::show;
use vesta_store::{Bound, Error, Model, Node, Result, Store, Uid, Version, VersionName};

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
}

/// A package's versions, newest first. `name` is a package, or the version to start from. Without
/// one, the package is that of the user's working directory.
pub fn log(
    invocation: &Invocation,
    name: Option<&str>,
    limit: Option<usize>,
) -> Result<Vec<LogEntry>> {
    let store = invocation.store;
    let mut name = match name {
        Some(name) => name.trim_end_matches('/').to_owned(),
        None => {
            let (_, base) = directory_with_base(invocation, &invocation.user.directory)?;
            base.name.package.to_string()
        }
    };
    if store.split_version_name(&name).is_err() {
        name += "/latest";
    }
    let newest = whole_version(store, &name)?.name;

    let mut entries = Vec::new();
    for number in (1..=newest.number).rev().take(limit.unwrap_or(usize::MAX)) {
        let version = store.version(&newest.package.version(number))?;
        // The first parent is the version before, unless there is none before.
        let predecessors = if number > 1 { 1 } else { 0 };
        let mut other_parents = Vec::new();
        for parent in version.parents.iter().skip(predecessors) {
            if let Some(Bound::Version(parent)) = store.bound(*parent)? {
                other_parents.push(parent);
            }
        }
        entries.push(LogEntry {
            version,
            other_parents,
        });
    }
    Ok(entries)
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
