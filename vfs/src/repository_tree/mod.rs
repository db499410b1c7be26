//! The `/vesta` tree, which shows the whole repository as a read-only filesystem.
//!
//! ```text
//! src/hello/3/...      the sources of a version
//! src/hello/latest     a symbolic link to the newest version
//! src/hello/v1.2       a symbolic link to the version with that tag
//! out/hello/3/...      the results of that version's last build
//! build/hello/3/...    the result of that version, each part built when it is looked up
//! uid/UID              whatever a UID names; it can be looked up, but is not listed
//! ```
//!
//! Nothing tells the kernel when the repository changes. New versions and results appear at once
//! all the same, because the kernel is only allowed to cache the answers that cannot change.
//!
//! `items` defines what an inode stands for, and `packages` has the levels down to a version. Below
//! one in `build`, `builds` passes each request to the trait in `builder`. Meanwhile `readers`
//! watches those who wait for an answer, with the help of `signals`.

pub(crate) mod builder;
mod builds;
mod items;
mod packages;
mod readers;
mod sent_back;
mod signals;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Weak};

use nix::sys::statvfs::{Statvfs, statvfs};
use vesta_store::{Node, Store, Uid, UidKind};

use self::builder::ResultBuilder;
use self::builds::BuildRequest;
use self::items::{Area, Item, ItemKind, Origin, link_target};
use self::packages::PackageDirectory;
use self::readers::Readers;
use crate::inodes::InodeTable;
use crate::volume::{
    Attributes, DirectoryEntry, Entries, Inode, NumberedEntry, ROOT, Reader, Responder, Volume,
    VolumeError, blob_of,
};

/// What a lookup found, before it has been given an inode.
enum FoundItem {
    /// The answer can never change.
    Permanent(Option<Item>),
    /// The answer may be different the next time.
    Temporary(Option<Item>),
}

/// The volume that `vesta mount` shows.
pub(crate) struct RepositoryTree {
    store: Arc<Store>,
    /// Without one, there is no directory `build`.
    builder: Option<Arc<dyn ResultBuilder>>,
    inodes: InodeTable<Item>,
    readers: Readers,
    /// For the answers that come later, on other threads.
    this: Weak<RepositoryTree>,
}

impl RepositoryTree {
    /// `mount_time` is the time of everything outside a version or its results.
    pub(crate) fn new(
        store: Arc<Store>,
        builder: Option<Arc<dyn ResultBuilder>>,
        mount_time: i64,
    ) -> Arc<Self> {
        let root = Item {
            parent: ROOT,
            name: Vec::new(),
            kind: ItemKind::Root,
            time: mount_time,
        };
        Arc::new_cyclic(|this| RepositoryTree {
            store,
            builder,
            inodes: InodeTable::new(root),
            readers: Readers::default(),
            this: this.clone(),
        })
    }

    /// Looks `name` up in the directory `parent`, which is not one that is built.
    fn find(&self, parent: Inode, name: &[u8]) -> Result<DirectoryEntry, VolumeError> {
        let directory = self.inodes.get(parent)?;
        let child = |kind| directory.child(parent, name, kind);
        // Outside stored directories all names are text, and none is empty.
        let text = str::from_utf8(name).unwrap_or_default();
        let found = match &directory.kind {
            ItemKind::Root => {
                let mut items = self.top_items(&directory).into_iter();
                FoundItem::Permanent(items.find(|item| item.name == name))
            }
            ItemKind::Uids => {
                let uid = text.parse::<Uid>().ok();
                let node = uid.map(|uid| self.store.read_uid(uid)).transpose()?;
                let item = node
                    .flatten()
                    .map(|node| child(ItemKind::Stored(Origin::Uid, node)));
                // A UID that names nothing yet may do so later. And once a tool's output has been
                // weeded, its UID goes to what the next run writes.
                match uid {
                    Some(uid) if item.is_some() && uid.kind == UidKind::Source => {
                        FoundItem::Permanent(item)
                    }
                    _ => FoundItem::Temporary(item),
                }
            }
            ItemKind::Packages(area, prefix) => self
                .packages(parent, &directory, *area, prefix)
                .find(text)?,
            ItemKind::Stored(origin, Node::Directory(digest)) => {
                let node = self.store.tree(*digest)?.get(name);
                FoundItem::Permanent(node.map(|node| child(below(*origin, node))))
            }
            _ => return Err(VolumeError::Stale),
        };
        Ok(self.entry_for(found))
    }

    /// Gives what a lookup found its number.
    fn entry_for(&self, found: FoundItem) -> DirectoryEntry {
        let (item, is_permanent) = match found {
            FoundItem::Permanent(item) => (item, true),
            FoundItem::Temporary(item) => (item, false),
        };
        let found = item.map(|item| {
            let (number, attributes) = (item.usual_number(), item.attributes());
            (self.inodes.remember_as(item, number), attributes)
        });
        DirectoryEntry {
            found,
            is_permanent,
        }
    }

    /// Lists a directory that is not one that is built.
    fn listing(&self, number: Inode) -> Result<Arc<[NumberedEntry]>, VolumeError> {
        let directory = self.inodes.get(number)?;
        let items = match &directory.kind {
            ItemKind::Root => self.top_items(&directory),
            ItemKind::Uids => Vec::new(),
            ItemKind::Packages(area, prefix) => {
                self.packages(number, &directory, *area, prefix).list()?
            }
            ItemKind::Stored(origin, Node::Directory(digest)) => {
                let tree = self.store.tree(*digest)?;
                let entries = tree.entries().iter();
                entries
                    .map(|(name, node)| directory.child(number, name, below(*origin, *node)))
                    .collect()
            }
            _ => return Err(VolumeError::Stale),
        };
        let entries = items.into_iter().map(|item| NumberedEntry {
            kind: Some(item.attributes().kind),
            number: item.usual_number(),
            name: item.name,
        });
        let dots = NumberedEntry::dots(number, directory.parent);
        Ok(dots.into_iter().chain(entries).collect())
    }

    fn top_items(&self, root: &Item) -> Vec<Item> {
        let child = |name: &str, kind| root.child(ROOT, name.as_bytes(), kind);
        let builds = self.builder.as_ref().map(|_| Area::Builds);
        let areas = builds.into_iter().chain([Area::Results, Area::Sources]);
        areas
            .map(|area| child(area.name(), ItemKind::Packages(area, String::new())))
            .chain([child("uid", ItemKind::Uids)])
            .collect()
    }

    fn packages<'a>(
        &'a self,
        number: Inode,
        item: &'a Item,
        area: Area,
        prefix: &'a str,
    ) -> PackageDirectory<'a> {
        PackageDirectory {
            store: &self.store,
            number,
            item,
            area,
            prefix,
        }
    }

    /// Returns `None` unless `number` is a directory that is built.
    fn build_request(&self, number: Inode, reader: Reader) -> Option<BuildRequest> {
        let directory = self.inodes.get(number).ok()?;
        let ItemKind::BuiltDirectory(path) = &directory.kind else {
            return None;
        };
        Some(BuildRequest {
            tree: self.this.upgrade()?,
            builder: self.builder.clone()?,
            reader,
            number,
            path: path.clone(),
            directory,
        })
    }

    /// The UID of anything but a directory that is built.
    fn stored_uid(&self, inode: Inode) -> Result<Option<Uid>, VolumeError> {
        let item = self.inodes.get(inode)?;
        let Some(node) = item.node() else {
            return Ok(None);
        };
        Ok(match item.kind {
            ItemKind::Stored(Origin::Source, _) => Some(node.uid()),
            ItemKind::Stored(Origin::Uid, _) => String::from_utf8_lossy(&item.name).parse().ok(),
            _ => {
                let _lease = self.store.lease();
                Some(self.store.name_result(node)?)
            }
        })
    }
}

/// The kind of item for `node`, which lies in a stored directory that has `origin`.
fn below(origin: Origin, node: Node) -> ItemKind {
    match origin {
        Origin::Source => ItemKind::Stored(Origin::Source, node),
        Origin::Result | Origin::Uid => ItemKind::Stored(Origin::Result, node),
    }
}

impl Volume for RepositoryTree {
    fn look_up(
        &self,
        parent: Inode,
        name: &[u8],
        reader: Reader,
        respond: Responder<DirectoryEntry>,
    ) {
        match self.build_request(parent, reader) {
            Some(request) => request.look_up(name, respond),
            None => respond(self.find(parent, name)),
        }
    }

    fn forget(&self, inode: Inode, lookups: u64) {
        self.inodes.forget(inode, lookups);
    }

    fn list(&self, directory: Inode, reader: Reader, respond: Responder<Entries>) {
        match self.build_request(directory, reader) {
            Some(request) => request.list(respond),
            None => respond(self.listing(directory).map(Entries::Numbered)),
        }
    }

    fn is_listing_permanent(&self, directory: Inode) -> bool {
        let item = self.inodes.get(directory);
        item.is_ok_and(|item| {
            matches!(
                item.kind,
                ItemKind::Root | ItemKind::Uids | ItemKind::Stored(..)
            )
        })
    }

    fn attributes(&self, inode: Inode, reader: Reader) -> Result<Attributes, VolumeError> {
        let item = self.inodes.get(inode)?;
        match item.kind {
            ItemKind::Placeholder => return Err(VolumeError::Stale),
            // A process that is killed while one of its threads waits in its own mount never ends,
            // and would keep the repository locked. The kernel asks this before every use of the
            // directory, so that is where this process is kept out.
            ItemKind::BuiltDirectory(_) if signals::is_ours(reader) => {
                return Err(VolumeError::WouldDeadlock);
            }
            ItemKind::BuiltDirectory(_) => self.readers.note_visit(inode, reader),
            _ => {}
        }
        Ok(item.attributes())
    }

    fn admit(&self, inode: Inode, reader: Reader, proceed: impl FnOnce() + Send + 'static) {
        self.readers.admit(inode, reader, proceed);
    }

    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, VolumeError> {
        let item = self.inodes.get(inode)?;
        // A link is always read whole.
        match &item.kind {
            ItemKind::Link(version) => return Ok(link_target(version)),
            ItemKind::Placeholder => return Ok(item.name.clone()),
            _ => {}
        }
        let blob = blob_of(item.node().ok_or(VolumeError::Stale)?)?;
        Ok(self.store.read_range(blob, offset, length)?)
    }

    const HAS_UIDS: bool = true;

    fn uid(&self, inode: Inode, reader: Reader, respond: Responder<Option<Uid>>) {
        match self.build_request(inode, reader) {
            Some(request) => request.uid(respond),
            None => respond(self.stored_uid(inode)),
        }
    }

    fn is_uid_listed(&self, inode: Inode, reader: Reader) -> bool {
        if let Some(request) = self.build_request(inode, reader) {
            return request.has_uid();
        }
        let item = self.inodes.get(inode);
        item.is_ok_and(|item| item.node().is_some() && !item.attributes().kind.is_link())
    }

    fn disk(&self) -> Option<Statvfs> {
        statvfs(self.store.root()).ok()
    }
}
