//! The first half of weeding: finding the objects that stay, and estimating their size.
//!
//! All of this may run while the leases' gate is closed. So it looks UIDs up with
//! [`Store::binding`], and not with [`Store::bound`], which would wait for the gate.

use std::collections::HashSet;

use super::leases::Held;
use crate::db::schema::UIDS;
use crate::objects::encoding::stored_size;
use crate::{Bound, Digest, Error, Node, Result, Store, Target, Uid};

/// What an object costs besides its record: its key, and its UID's row. It is a round estimate,
/// which keeps a size limit meaningful for many tiny files.
pub(super) const OBJECT_OVERHEAD_BYTES: u64 = 100;

/// The objects that weeding has so far decided to keep.
pub(super) struct Marks<'a> {
    store: &'a Store,
    objects: HashSet<Digest>,
    /// The models whose entries have been followed, so that none is followed twice.
    visited_models: HashSet<Uid>,
    bytes: u64,
}

impl<'a> Marks<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        Marks {
            store,
            objects: HashSet::new(),
            visited_models: HashSet::new(),
            bytes: 0,
        }
    }

    pub(super) fn contains(&self, digest: Digest) -> bool {
        self.objects.contains(&digest)
    }

    /// The estimated size of the marked objects, and of the records that they were marked for.
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Marks the versions, what they import, and the UIDs that users wrote. It fails on damage.
    pub(super) fn mark_permanent(&mut self) -> Result<()> {
        let store = self.store;
        store.for_each_version(|version| {
            self.mark_node(Node::Directory(version.tree))?;
            for uid in version.imports.values() {
                self.mark_uid(*uid)?;
            }
            Ok(())
        })?;
        UIDS.for_each(store, |row| match row.value()? {
            Bound::Written(contents) => self.mark_node(contents.into()),
            _ => Ok(()),
        })
    }

    /// Marks what a command holds. That may still be on its way into the repository, so something
    /// missing is no sign of damage here.
    pub(super) fn mark_held(&mut self, held: Held) {
        match held {
            Held::Node(node) => {
                if self.mark_node(node).is_err() {
                    self.objects.insert(node.digest());
                }
            }
            Held::Model(uid) => {
                let _ = self.mark_uid(uid);
            }
        }
    }

    /// Marks `nodes` and all below them, for a record that takes `record_bytes` itself. If that
    /// would bring the total past `max_size`, it marks nothing and returns `false`. It also marks
    /// nothing if it fails.
    pub(super) fn mark_within(
        &mut self,
        nodes: &[Node],
        record_bytes: u64,
        max_size: u64,
    ) -> Result<bool> {
        let mut pending = nodes.to_vec();
        let mut found = HashSet::new();
        let mut total = self.bytes + record_bytes;
        while let Some(node) = pending.pop() {
            if self.contains(node.digest()) || !found.insert(node.digest()) {
                continue;
            }
            total += self.size_of(node.digest());
            if let Node::Directory(digest) = node {
                let tree = self.store.tree(digest)?;
                pending.extend(tree.entries().iter().map(|(_, child)| *child));
            }
        }
        if total > max_size {
            return Ok(false);
        }
        self.objects.extend(found);
        self.bytes = total;
        Ok(true)
    }

    /// Marks an object that is needed only to read another. It is never a directory: those are
    /// bases only within versions, and so are marked already.
    pub(super) fn mark_base(&mut self, digest: Digest) {
        self.objects.insert(digest);
        self.bytes += self.size_of(digest);
    }

    /// The space that an object takes as it is stored now. A remote blob takes only its row.
    fn size_of(&self, digest: Digest) -> u64 {
        let record = self.store.db.object(digest).unwrap_or(None);
        OBJECT_OVERHEAD_BYTES + record.map_or(0, |record| stored_size(&record))
    }

    /// Marks the directories of sources that compiled programs point a debugger at.
    ///
    /// No record says which programs point at which directory. So one stays as long as the files in
    /// it that no tool wrote stay for other reasons.
    pub(super) fn mark_debug_sources(&mut self, max_size: u64) -> Result<()> {
        UIDS.for_each(self.store, |row| {
            if let Bound::Sources(tree) = row.value()?
                && self.keeps_sources_of(tree)
            {
                self.mark_within(&[Node::Directory(tree)], 0, max_size)?;
            }
            Ok(())
        })
    }

    /// Whether some files below `tree` are marked, and tools wrote all the others.
    fn keeps_sources_of(&self, tree: Digest) -> bool {
        let Ok(entries) = self.store.walk(tree) else {
            return false;
        };
        let nodes = entries.into_iter().map(|(_, node)| node);
        let (marked, unmarked): (Vec<_>, Vec<_>) = nodes
            .filter(|node| !node.is_directory())
            .partition(|file| self.contains(file.digest()));
        let is_derived = |file| matches!(self.store.derived_name(file), Ok(Some(_)));
        !marked.is_empty() && unmarked.into_iter().all(is_derived)
    }

    fn mark_node(&mut self, node: Node) -> Result<()> {
        self.mark_within(&[node], 0, u64::MAX)?;
        Ok(())
    }

    /// Marks what `uid` is bound to. For a model, that is its text and all that its entries name.
    fn mark_uid(&mut self, uid: Uid) -> Result<()> {
        let mut pending = vec![uid];
        while let Some(uid) = pending.pop() {
            match self.store.binding(uid)? {
                None => return Err(Error::damaged(format_args!("nothing is bound to {uid}"))),
                Some(Bound::Node(node)) => self.mark_node(node)?,
                Some(Bound::Model(model)) => {
                    if !self.visited_models.insert(uid) {
                        continue;
                    }
                    self.mark_node(model.text.into())?;
                    for entry in model.entries {
                        match entry.target {
                            Target::Node(node) => self.mark_node(node)?,
                            Target::Model => pending.push(entry.uid),
                        }
                    }
                }
                // Versions and written contents are marked for their own sake. A reserved UID has
                // no contents, and one for a compile's sources is derived, which no model can
                // import.
                Some(_) => {}
            }
        }
        Ok(())
    }
}
