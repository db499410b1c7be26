//! The names of packages and versions, and how they are parsed.
//!
//! No component of a package's name is a number or `latest`. So in `team/zlib/3/include` the first
//! such component ends the package, and the text needs no other separator.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::show;
use crate::{Error, Result};

/// The limit on the name of a file, so that every component can be a directory in the mount.
const MAX_PACKAGE_NAME_BYTES: usize = 255;

/// Stands for the number of a package's newest version.
pub(super) const LATEST: &str = "latest";

/// The name of a package, such as `hello` or `std/c`. Parsing one checks it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PackageName(String);

impl PackageName {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name of this package's version `number`, which need not exist.
    pub fn version(&self, number: u64) -> VersionName {
        VersionName {
            package: self.clone(),
            number,
        }
    }
}

pub(super) fn is_number(component: &str) -> bool {
    !component.is_empty() && component.bytes().all(|byte| byte.is_ascii_digit())
}

impl FromStr for PackageName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let any_component = |test: fn(&str) -> bool| name.split('/').any(test);
        let reason = if name.len() > MAX_PACKAGE_NAME_BYTES {
            "it is longer than 255 bytes"
        } else if any_component(|component| matches!(component, "" | "." | "..")) {
            "a component is empty, `.` or `..`"
        } else if any_component(is_number) {
            "a component is all digits, like a version's number"
        } else if any_component(|component| component == LATEST) {
            "`latest` stands for the newest version"
        } else if name.starts_with('-') {
            "it starts with `-`, like an option"
        } else if name.contains(char::is_control) {
            "it holds a control character"
        } else {
            return Ok(PackageName(name.to_owned()));
        };
        let name = show(name.as_bytes());
        let error = Error::new(format!("`{name}` cannot name a package: {reason}"));
        Err(error.hint("choose a name such as `hello` or `team/hello`"))
    }
}

impl fmt::Display for PackageName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The name of a version, such as `hello/3`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct VersionName {
    pub package: PackageName,
    /// A package's versions are numbered from 1, without gaps.
    pub number: u64,
}

impl VersionName {
    /// Splits `zlib/3/include` into the package, the number and the path within the version. The
    /// number is `None` for `latest`, and the path may be empty.
    pub fn split(text: &str) -> Result<(PackageName, Option<u64>, &str)> {
        let mut start = 0;
        for component in text.split('/') {
            let end = start + component.len();
            if start > 0 && (is_number(component) || component == LATEST) {
                let number = match component {
                    LATEST => None,
                    _ if component.starts_with('0') => return Err(not_a_version(text)),
                    _ => Some(component.parse().map_err(|_| not_a_version(text))?),
                };
                let package = text[..start - 1].parse()?;
                let path = text[end..].trim_matches('/');
                return Ok((package, number, path));
            }
            start = end + 1;
        }
        Err(not_a_version(text))
    }
}

fn not_a_version(text: &str) -> Error {
    let text = show(text.as_bytes());
    Error::new(format!("`{text}` does not name a version"))
        .hint("a version is a package and a number from 1, such as `hello/3`")
}

impl fmt::Display for VersionName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.package, self.number)
    }
}
