//! Tags: lasting names for versions, such as `zlib/v1.3`.
//!
//! A tag stands where a version's number would, and like a number it is never moved or deleted. So
//! a model may import it.
//!
//! Packages' names have slashes too, so `zlib/v1.3/2` could be a path in the tagged version, or a
//! version of a package `zlib/v1.3`. To keep it from being both, a tag is refused if some package's
//! name starts like it, and a new package is refused if its name starts with a tag.

use std::fmt;
use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::names::{LATEST, is_number};
use crate::db::journal::JournalRecord;
use crate::db::schema::TAGS;
use crate::text::show;
use crate::{Error, PackageName, Result, Store, VersionName};

/// The limit on the name of a file, so that a tag can be a link in the mount.
const MAX_TAG_BYTES: usize = 255;

/// A lasting name for one version. It is shown with its package, as in `zlib/v1.3`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tag {
    /// The name within the version's package, such as `v1.3`.
    pub name: String,
    pub version: VersionName,
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.version.package, self.name)
    }
}

/// Whether a tag's name may have `byte`. The set is small, so that a tag needs no quoting in a
/// shell, and can be found in a model of any encoding.
pub(crate) fn is_tag_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"._+-".contains(&byte)
}

fn check_tag_name(name: &str) -> Result<()> {
    let reason = if !name.starts_with(|first: char| first.is_ascii_alphanumeric()) {
        "it does not start with a letter or a digit"
    } else if !name.bytes().all(is_tag_byte) {
        "it may hold only ASCII letters, digits, `.`, `_`, `+` and `-`"
    } else if name.len() > MAX_TAG_BYTES {
        "it is longer than 255 bytes"
    } else if is_number(name) {
        "it is all digits, like a version's number"
    } else if name == LATEST {
        "`latest` stands for the newest version"
    } else {
        return Ok(());
    };
    let name = show(name.as_bytes());
    let error = Error::new(format!("`{name}` cannot name a tag: {reason}"));
    Err(error.hint("choose a name such as `v1.2` or `1.2.0`"))
}

impl Store {
    /// Gives `version` the tag `name`, and returns `true` once that is on disk. If the version has
    /// that tag already, it returns `false`. It fails if another version has.
    pub fn tag(&self, version: &VersionName, name: &str) -> Result<bool> {
        check_tag_name(name)?;
        self.version(version)?;
        let tag = Tag {
            name: name.into(),
            version: version.clone(),
        };
        let full_name = tag.to_string();
        let _naming = self.naming.lock();
        match TAGS.get(self, full_name.as_bytes())? {
            Some(known) if known == tag => return Ok(false),
            Some(known) => {
                let message = format!("{tag} names {} already", known.version);
                let hint = "a tag never moves, since models may import it; choose another name";
                return Err(Error::new(message).hint(hint));
            }
            None => {}
        }
        for package in self.packages(&full_name)? {
            let rest = &package.as_str()[full_name.len()..];
            if rest.is_empty() || rest.starts_with('/') {
                let message = format!("the tag {tag} would hide the package {package}");
                return Err(Error::new(message).hint("choose another name"));
            }
        }
        self.commit(&JournalRecord::Tag(tag))?;
        Ok(true)
    }

    /// The version of `package` that has the tag `name`, if any has.
    pub fn tagged(&self, package: &PackageName, name: &str) -> Result<Option<VersionName>> {
        let tag = TAGS.get(self, format!("{package}/{name}").as_bytes())?;
        let tag = tag.filter(|tag| tag.name == name);
        Ok(tag.map(|tag| tag.version))
    }

    /// Lists the tags of `package`, in the order of their versions and then of their names.
    pub fn tags_of(&self, package: &PackageName) -> Result<Vec<Tag>> {
        let prefix = format!("{package}/");
        let mut tags = Vec::new();
        TAGS.scan_from(self, prefix.as_bytes(), |row| {
            if !row.key_bytes().starts_with(prefix.as_bytes()) {
                return Ok(ControlFlow::Break(()));
            }
            tags.push(row.value()?);
            Ok(ControlFlow::Continue(()))
        })?;
        // The keys of a nested package's tags have the same prefix.
        tags.retain(|tag| tag.version.package == *package);
        tags.sort_by_key(|tag| tag.version.number);
        Ok(tags)
    }

    /// Like [`VersionName::split`], but a tag may stand for the number, as in `zlib/v1.3/include`.
    pub fn split_version_name<'a>(
        &self,
        text: &'a str,
    ) -> Result<(PackageName, Option<u64>, &'a str)> {
        if let Some((tag, below)) = self.tag_at_start_of(text)? {
            let VersionName { package, number } = tag.version;
            return Ok((package, Some(number), below.trim_matches('/')));
        }
        VersionName::split(text).map_err(|error| self.missing_tag(text).unwrap_or(error))
    }

    /// Fails if `package`, which is about to be made, would be hidden by a tag.
    pub(crate) fn check_no_tag_hides(&self, package: &PackageName) -> Result<()> {
        let Some((tag, _)) = self.tag_at_start_of(package.as_str())? else {
            return Ok(());
        };
        let version = &tag.version;
        let message = format!("`{package}` cannot name a package: {tag} is a tag of {version}");
        Err(Error::new(message).hint("choose another name"))
    }

    /// Finds the tag that the first components of `text` spell, and returns it with the rest.
    fn tag_at_start_of<'a>(&self, text: &'a str) -> Result<Option<(Tag, &'a str)>> {
        let mut start = 0;
        for component in text.split('/') {
            // Neither a package's name nor a tag has such a component, so no tag can follow.
            if is_number(component) || component == LATEST {
                break;
            }
            let end = start + component.len();
            if start > 0
                && let Some(tag) = TAGS.get(self, &text.as_bytes()[..end])?
            {
                return Ok(Some((tag, &text[end..])));
            }
            start = end + 1;
        }
        Ok(None)
    }

    /// A better error than the usual one, if `text` is a package and then what could be a tag.
    #[doc(hidden)]
    pub fn missing_tag(&self, text: &str) -> Option<Error> {
        let is_package = |name: &str| {
            let count = name.parse().and_then(|name| self.version_count(&name));
            count.is_ok_and(|count| count > 0)
        };
        if is_package(text.trim_end_matches('/')) {
            return None;
        }
        let mut slashes = text.rmatch_indices('/').map(|(slash, _)| slash);
        let slash = slashes.find(|slash| is_package(&text[..*slash]))?;
        let package = &text[..slash];
        let name = text[slash + 1..].split('/').next()?;
        check_tag_name(name).ok()?;
        let text = show(text.as_bytes());
        let message = format!("`{text}` does not name a version: {package} has no tag `{name}`");
        let hint = format!("`vesta tag {package}` lists its tags; or give a version's number");
        Some(Error::new(message).hint(hint))
    }
}
