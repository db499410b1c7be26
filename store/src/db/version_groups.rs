//! The compact form of the records of versions: 64 in a row, compressed together.
//!
//! A new version gets a row of its own. Once a package has all the versions of a group, packing
//! joins their rows into one, in a single write. So a reader that looks for the version's own row
//! first, and for its group second, finds it whenever that write happens.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use quick_cache::sync::Cache;
use serde_bytes::ByteBuf;

use super::database::Batch;
use super::schema::{VERSION_GROUPS, VERSIONS};
use crate::objects::compression::{compress_counted, decompress_counted};
use crate::{Error, Result, Store, Version, VersionName, codec};

/// Enough to compress to a third, and few enough to decode in some 50 microseconds. It is part of
/// the format.
const VERSIONS_PER_GROUP: u64 = 64;

/// The groups that were read last. Most readers go through a package's versions in order.
pub(crate) struct GroupCache(Cache<VersionName, Arc<Vec<Version>>>);

impl Default for GroupCache {
    fn default() -> Self {
        GroupCache(Cache::new(64))
    }
}

/// The name of the first version in the group of `name`, which is the group's key.
fn group_of(name: &VersionName) -> VersionName {
    let before = name.number.saturating_sub(1);
    name.package
        .version(before - before % VERSIONS_PER_GROUP + 1)
}

fn decode_group(stored: &[u8]) -> Result<Vec<Version>> {
    let damaged = || Error::damaged("the records of some versions cannot be read");
    codec::decode(&decompress_counted(stored).ok_or_else(damaged)?)
}

impl Store {
    pub(crate) fn version_record(&self, name: &VersionName) -> Result<Option<Version>> {
        if let Some(version) = VERSIONS.get(self, name)? {
            return Ok(Some(version));
        }
        let key = group_of(name);
        let group = match self.version_groups.0.get(&key) {
            Some(group) => group,
            None => {
                let Some(stored) = VERSION_GROUPS.get(self, &key)? else {
                    return Ok(None);
                };
                let group = Arc::new(decode_group(&stored)?);
                self.version_groups.0.insert(key, group.clone());
                group
            }
        };
        Ok(group.iter().find(|found| found.name == *name).cloned())
    }

    /// Hands `each` every version once, in no useful order.
    pub(crate) fn for_each_version(
        &self,
        mut each: impl FnMut(Version) -> Result<()>,
    ) -> Result<()> {
        // A replay of the journal gives a version a row of its own again, beside its group.
        let mut seen = HashSet::new();
        VERSIONS.for_each(self, |row| {
            let version = row.value()?;
            seen.insert(version.name.clone());
            each(version)
        })?;
        VERSION_GROUPS.for_each(self, |row| {
            let group = decode_group(&row.value()?)?.into_iter();
            let mut unseen = group.filter(|version| !seen.contains(&version.name));
            unseen.try_for_each(&mut each)
        })
    }

    /// The keys of the groups in which some version has a row of its own.
    pub(crate) fn loose_version_groups(&self) -> Result<BTreeSet<VersionName>> {
        let mut keys = BTreeSet::new();
        VERSIONS.for_each(self, |row| {
            keys.insert(group_of(&row.value()?.name));
            Ok(())
        })?;
        Ok(keys)
    }

    /// Joins the rows of the group `key`, if it is complete. Returns how many bytes they took.
    pub(crate) fn join_version_group(&self, key: &VersionName) -> Result<usize> {
        let mut batch = Batch::default();
        let mut versions = Vec::new();
        for number in key.number..key.number + VERSIONS_PER_GROUP {
            let Some(version) = self.version_record(&key.package.version(number))? else {
                return Ok(0);
            };
            batch.delete(&VERSIONS.row_key(&version.name));
            versions.push(version);
        }
        let plain = codec::encode(&versions);
        VERSION_GROUPS.put_in(&mut batch, key, &ByteBuf::from(compress_counted(&plain)));
        self.db.write(batch)?;
        Ok(plain.len())
    }
}
