//! UIDs: names that are bound to content once and for ever.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::show;
use crate::{Digest, Error, Fingerprint, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum UidKind {
    Source,
    Derived,
}

impl UidKind {
    pub(crate) const ALL: [UidKind; 2] = [UidKind::Source, UidKind::Derived];

    pub(crate) fn prefix(self) -> &'static str {
        match self {
            UidKind::Source => "src-",
            UidKind::Derived => "drv-",
        }
    }

    /// Splits the text of a UID, or of the start of one, into its kind and its digits.
    pub(crate) fn split(text: &str) -> Result<(UidKind, &str)> {
        [UidKind::Source, UidKind::Derived]
            .into_iter()
            .find_map(|kind| Some((kind, text.strip_prefix(kind.prefix())?)))
            .filter(|(_, hex)| {
                (1..=64).contains(&hex.len()) && hex.bytes().all(|b| b.is_ascii_hexdigit())
            })
            .ok_or_else(|| not_a_uid(text))
    }
}

fn not_a_uid(text: &str) -> Error {
    Error::new(format!("`{}` is not a UID", show(text.as_bytes())))
        .hint("a UID is `src-` or `drv-`, then 64 hex digits")
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Uid {
    pub kind: UidKind,
    pub digest: Digest,
}

impl Uid {
    pub(crate) fn source(digest: Digest) -> Uid {
        Uid {
            kind: UidKind::Source,
            digest,
        }
    }

    pub(crate) fn derived(digest: Digest) -> Uid {
        Uid {
            kind: UidKind::Derived,
            digest,
        }
    }

    /// NameDerived for what a tool run wrote at `path`.
    pub fn of_tool_output(run: Digest, path: &[u8]) -> Uid {
        Uid::derived(
            Fingerprint::new("tool output")
                .digest(run)
                .bytes(path)
                .finish(),
        )
    }

    /// NameDerived for the files that a tool read, by what it wrote.
    pub fn of_sources(outputs: Digest) -> Uid {
        Uid::derived(Fingerprint::new("sources").digest(outputs).finish())
    }
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.kind.prefix(), self.digest)
    }
}

impl FromStr for Uid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Uid> {
        let (kind, hex) = UidKind::split(text)?;
        Ok(Uid {
            kind,
            digest: Digest::from_hex(hex).ok_or_else(|| not_a_uid(text))?,
        })
    }
}
