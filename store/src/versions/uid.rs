//! UIDs: names that are bound to content once and for ever.
//!
//! Most are worked out from what they name, or from how it was made, and so are the same in every
//! repository. Those of versions, and those that a user asks for with NameSource, are random.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::show;
use crate::{Context, Digest, Error, Fingerprint, Result};

/// How many hex digits a whole UID has after its prefix.
pub(super) const UID_DIGITS: usize = 64;

/// Whether a UID names a source, which cannot be made again, or something that was derived.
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
        for kind in UidKind::ALL {
            if let Some(digits) = text.strip_prefix(kind.prefix())
                && (1..=UID_DIGITS).contains(&digits.len())
                && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
            {
                return Ok((kind, digits));
            }
        }
        Err(not_a_uid(text))
    }
}

fn not_a_uid(text: &str) -> Error {
    Error::new(format!("`{}` is not a UID", show(text.as_bytes())))
        .hint("a UID is `src-` or `drv-`, then 64 hex digits")
}

/// A unique identifier. It is written as `src-` or `drv-`, and then the digest in hex.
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

    /// Makes a random source UID, which nothing in any repository has had before.
    pub(crate) fn fresh_source() -> Result<Uid> {
        let mut seed = [0; 32];
        File::open("/dev/urandom")
            .and_then(|mut random| random.read_exact(&mut seed))
            .doing("read /dev/urandom")?;
        let digest = Fingerprint::new("fresh name").bytes(seed).finish();
        Ok(Uid::source(digest))
    }

    /// The derived UID of what a tool wrote at `path`. `run` is the digest of the tool's run.
    pub fn of_tool_output(run: Digest, path: &[u8]) -> Uid {
        let mut hash = Fingerprint::new("tool output");
        hash.digest(run).bytes(path);
        Uid::derived(hash.finish())
    }

    /// The derived UID of the directory of files that a tool read. `outputs` is the digest of what
    /// the tool wrote.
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
        let (kind, digits) = UidKind::split(text)?;
        let digest = Digest::from_hex(digits).ok_or_else(|| not_a_uid(text))?;
        Ok(Uid { kind, digest })
    }
}
