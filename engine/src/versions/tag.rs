//! Gives versions lasting names, and lists those.

use vesta_store::{Result, Tag, VersionName};

use crate::Invocation;
use crate::input::whole_version;

/// Gives the version called `version` the tag `name`. Returns that version's own name, and whether
/// the tag is new.
pub fn tag(invocation: &Invocation, version: &str, name: &str) -> Result<(VersionName, bool)> {
    let store = invocation.store;
    let version = whole_version(store, version)?.name;
    // A tag is always shown with its package, so it may be given that way too.
    let prefix = format!("{}/", version.package);
    let name = name.strip_prefix(&prefix).unwrap_or(name);
    invocation.check_still_wanted()?;
    let is_new = store.tag(&version, name)?;
    Ok((version, is_new))
}

/// The tags of `subject`, which is a package or a version. Without one, those of all packages.
pub fn tags(invocation: &Invocation, subject: Option<&str>) -> Result<Vec<Tag>> {
    let store = invocation.store;
    let Some(subject) = subject else {
        let mut all = Vec::new();
        for package in store.packages("")? {
            all.extend(store.tags_of(&package)?);
        }
        return Ok(all);
    };
    if let Ok(package) = subject.trim_end_matches('/').parse()
        && store.version_count(&package)? > 0
    {
        return store.tags_of(&package);
    }
    let version = whole_version(store, subject)?.name;
    let mut tags = store.tags_of(&version.package)?;
    tags.retain(|tag| tag.version == version);
    Ok(tags)
}
