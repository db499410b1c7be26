//! Goes through each package's versions in order, and packs what each one changed.

use super::{Packer, unless_damaged};
use crate::db::schema::PACKED_VERSIONS;
use crate::objects::encoding::{MAX_DELTA_BYTES, ObjectRecord};
use crate::{Node, PackageName, Result, VersionName};

impl Packer<'_> {
    pub(super) fn pack_all_versions(&self) -> Result<()> {
        let store = self.store;
        let mut packages = Vec::new();
        for package in store.packages("")? {
            let waiting = store
                .version_count(&package)?
                .saturating_sub(self.packed_count(&package)?);
            if waiting > 0 {
                self.add_steps(waiting);
                let first = store.find_version(&package.version(1))?;
                packages.push((first.map(|first| first.time), package));
            }
        }
        // The oldest package comes first, so that a branch finds its origin's files packed.
        packages.sort();
        for (_, package) in packages {
            self.pack_versions(&package)?;
        }
        Ok(())
    }

    pub(super) fn pack_versions(&self, package: &PackageName) -> Result<()> {
        let first = self.packed_count(package)? + 1;
        for number in first..=self.store.version_count(package)? {
            self.check_space(0)?;
            unless_damaged(self.pack_version(&package.version(number)))?;
            PACKED_VERSIONS.put(self.store, package, &number)?;
            self.finish_step()?;
        }
        Ok(())
    }

    fn packed_count(&self, package: &PackageName) -> Result<u64> {
        Ok(PACKED_VERSIONS.get(self.store, package)?.unwrap_or(0))
    }

    fn pack_version(&self, name: &VersionName) -> Result<()> {
        let Some(version) = self.store.find_version(name)? else {
            return Ok(());
        };
        let previous = match version.parents.first() {
            Some(parent) => self.store.read_uid(*parent)?,
            None => None,
        };
        // A first version may follow a directory that came by its UID alone, and is in no version.
        let is_previous_packed = name.number > 1;
        self.pack_node(Node::Directory(version.tree), previous, is_previous_packed)
    }

    /// Packs `node` and all below it. `previous` is what its path had in the version before.
    fn pack_node(
        &self,
        node: Node,
        previous: Option<Node>,
        is_previous_packed: bool,
    ) -> Result<()> {
        if is_previous_packed && previous == Some(node) {
            return Ok(());
        }
        self.check_still_wanted()?;
        let store = self.store;
        let digest = node.digest();
        let record = store.reader().record(digest)?;
        let Some(decoded) = ObjectRecord::decode(&record) else {
            return Ok(());
        };
        // A directory gets its position after all below it, so there is nothing left to do there.
        if decoded.position().is_some() {
            return Ok(());
        }
        if node.is_directory() {
            self.check_space(0)?;
            let before = store.tree_if_directory(previous).unwrap_or(None);
            for (name, child) in store.tree(digest)?.entries() {
                let previous = before.as_ref().and_then(|tree| tree.get(name));
                unless_damaged(self.pack_node(*child, previous, is_previous_packed))?;
            }
        }
        let previous = previous.filter(|other| other.is_directory() == node.is_directory());
        match decoded {
            _ if decoded.size() <= MAX_DELTA_BYTES => self.add_to_chain(node, previous),
            // A salvage drops the index, and then all versions come here again.
            ObjectRecord::Large(table) if table.is_source => store.index_chunks(digest, &table),
            ObjectRecord::Large(table) => self.cut_source(digest, &record, &table),
            // A directory of more than 50,000 entries or so is nearly all digests, and stays plain.
            ObjectRecord::Plain(..) | ObjectRecord::Packed(_) => Ok(()),
        }
    }
}
