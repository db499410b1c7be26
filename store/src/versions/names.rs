//! Validated names of packages and versions.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::show;
use crate::{Error, Result};

const MAX_NAME_BYTES: usize = 255;

/// `hello` or `std/c`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PackageName(String);

impl PackageName {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn version(&self, number: u64) -> VersionName {
        VersionName {
            package: self.clone(),
            number,
        }
    }
}

fn is_number(component: &str) -> bool {
    !component.is_empty() && component.bytes().all(|b| b.is_ascii_digit())
}

impl FromStr for PackageName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let has = |test: fn(&str) -> bool| name.split('/').any(test);
        let fault = if name.len() > MAX_NAME_BYTES {
            "it is longer than 255 bytes"
        } else if has(|c| matches!(c, "" | "." | "..")) {
            "a component is empty, `.` or `..`"
        } else if has(is_number) {
            "a component is all digits, like a version's number"
        } else if has(|c| c == "latest") {
            "`latest` stands for the newest version"
        } else if name.starts_with('-') {
            "it starts with `-`, like an option"
        } else if name.contains(char::is_control) {
            "it holds a control character"
        } else {
            return Ok(PackageName(name.to_owned()));
        };
        Err(Error::new(format!(
            "`{}` cannot name a package: {fault}",
            show(name.as_bytes())
        ))
        .hint("choose a name such as `hello` or `team/hello`"))
    }
}

impl fmt::Display for PackageName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// `hello/3`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct VersionName {
    pub package: PackageName,
    pub number: u64,
}

impl VersionName {
    /// Splits `zlib/3/include` into the package, the number (`None` for `latest`) and the path below.
    pub fn split(text: &str) -> Result<(PackageName, Option<u64>, &str)> {
        let invalid = || {
            Error::new(format!(
                "`{}` does not name a version",
                show(text.as_bytes())
            ))
            .hint("a version is a package and a number from 1, such as `hello/3`")
        };
        let mut start = 0;
        for component in text.split('/') {
            let end = start + component.len();
            if start > 0 && (is_number(component) || component == "latest") {
                let number = match component {
                    "latest" => None,
                    _ if component.starts_with('0') => return Err(invalid()),
                    _ => Some(component.parse().map_err(|_| invalid())?),
                };
                return Ok((
                    text[..start - 1].parse()?,
                    number,
                    text[end..].trim_matches('/'),
                ));
            }
            start = end + 1;
        }
        Err(invalid())
    }
}

impl fmt::Display for VersionName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.package, self.number)
    }
}
