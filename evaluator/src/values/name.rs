//! The names in bindings.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A name, or a file's path. A binding may be a directory, so a name is any bytes, as a file's name
/// is. Names are ordered by their bytes, and displayed with escapes for what cannot be printed.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Name(pub Arc<[u8]>);

impl From<&str> for Name {
    fn from(name: &str) -> Name {
        name.as_bytes().into()
    }
}

impl From<&[u8]> for Name {
    fn from(name: &[u8]) -> Name {
        Name(name.into())
    }
}

impl std::ops::Deref for Name {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl std::borrow::Borrow<[u8]> for Name {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<[u8]> for Name {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&vesta_store::text::show(&self.0))
    }
}
