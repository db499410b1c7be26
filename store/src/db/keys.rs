//! How the keys of tables are encoded. These bytes are part of the repository's format, and they
//! decide the order in which a table is scanned.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::table::TableId;
use super::typed_table::Row;
use crate::objects::chunk_table::Checksum;
use crate::{Digest, PackageName, Result, Uid, UidKind, VersionName};

/// What can be the key of a table.
pub trait TableKey {
    fn key_bytes(&self) -> Cow<'_, [u8]>;
}

/// The whole key of a row in the database: its table's letter, and then its key in that table.
pub(crate) struct RowKey(Vec<u8>);

impl RowKey {
    pub(super) fn new(table: TableId, key: &[u8]) -> RowKey {
        RowKey([&[table.letter()], key].concat())
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl TableKey for RowKey {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(&self.0)
    }
}

impl TableKey for [u8] {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(self)
    }
}

impl TableKey for Checksum {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(self)
    }
}

impl TableKey for Digest {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(self.as_bytes())
    }
}

impl<V> Row<'_, Digest, V> {
    /// Returns `None` if the stored key is malformed.
    pub(crate) fn key(&self) -> Option<Digest> {
        self.key_bytes().try_into().ok().map(Digest)
    }
}

impl TableKey for Path {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(self.as_os_str().as_bytes())
    }
}

impl<V> Row<'_, Path, V> {
    pub(crate) fn key(&self) -> &Path {
        Path::new(OsStr::from_bytes(self.key_bytes()))
    }
}

/// The kind's prefix, and then the digest. Keys sort as the UIDs' texts do, so that a UID can be
/// found from its first digits.
impl TableKey for Uid {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Owned([self.kind.prefix().as_bytes(), self.digest.as_bytes()].concat())
    }
}

impl<V> Row<'_, Uid, V> {
    /// Returns `None` if the stored key is malformed.
    pub(crate) fn key(&self) -> Option<Uid> {
        Uid::from_key(self.key_bytes())
    }
}

impl Uid {
    pub(crate) fn from_key(key: &[u8]) -> Option<Uid> {
        let (prefix, digest) = key.split_last_chunk()?;
        let kind = UidKind::ALL
            .into_iter()
            .find(|kind| kind.prefix().as_bytes() == prefix)?;
        let digest = Digest(*digest);
        Some(Uid { kind, digest })
    }
}

impl TableKey for PackageName {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        Cow::Borrowed(self.as_str().as_bytes())
    }
}

impl<V> Row<'_, PackageName, V> {
    pub(crate) fn key(&self) -> Result<PackageName> {
        String::from_utf8_lossy(self.key_bytes()).parse()
    }
}

/// The package, a zero byte, and the number big-endian. So keys sort by package and then by number.
impl TableKey for VersionName {
    fn key_bytes(&self) -> Cow<'_, [u8]> {
        let package = self.package.as_str().as_bytes();
        Cow::Owned([package, &[0], &self.number.to_be_bytes()].concat())
    }
}

impl VersionName {
    pub(crate) fn from_key(key: &[u8]) -> Option<VersionName> {
        let (package, number) = key.split_last_chunk()?;
        let package = str::from_utf8(package.strip_suffix(&[0])?).ok()?;
        let package: PackageName = package.parse().ok()?;
        Some(package.version(u64::from_be_bytes(*number)))
    }
}
