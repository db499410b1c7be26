//! The `/vesta` tree, which shows the whole repository as a read-only filesystem.
//!
//! ```text
//! src/hello/3/...      the sources of a version
//! src/hello/latest     a symbolic link to the newest version
//! src/hello/v1.2       a symbolic link to the version with that tag
//! out/hello/3/...      the results of that version's last build
//! uid/UID              whatever a UID names; it can be looked up, but is not listed
//! ```
//!
//! A package's name may contain slashes, so `src/a` can hold both the versions of the package `a`
//! and the directory of the package `a/b`. The two never clash, because no component of a
//! package's name is a number or `latest`, and no package is named like a tag.
//!
//! Nothing tells the kernel when the repository changes. New versions and results appear at once
//! all the same, because the kernel is only allowed to cache the answers that cannot change.

use std::collections::BTreeSet;
use std::sync::Arc;

use vesta_store::{FileKind, Node, PackageName, Store, VersionName};

use crate::inodes::InodeTable;
use crate::volume::{
    Attributes, DirectoryEntry, Inode, Listing, NodeKind, Responder, Volume, VolumeError, blob_of,
    listing_of,
};

/// One of the two top directories that are arranged by package and version.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Area {
    /// `src`, which has every version.
    Sources,
    /// `out`, which has the versions whose results are in the repository.
    Results,
}

/// A file or a directory of this filesystem. Equal items share an inode.
#[derive(PartialEq, Eq, Hash)]
enum RepositoryItem {
    Root,
    /// The directory `uid`.
    Uids,
    /// The directory for the packages whose names start with this prefix. The prefix has a `/`
    /// after each component, and is empty for `src` and `out` themselves.
    Packages(Area, String),
    /// A link to this version, with this tag for its name or else `latest`. The kernel caches a
    /// link's target, so a link to a newer version has to be another inode.
    Link(Area, VersionName, Option<String>),
    /// A file or a directory from the store. The parent and the name keep equal files apart, which
    /// `cp -a` would otherwise copy as hard links to one file.
    Stored {
        parent: Inode,
        name: Vec<u8>,
        node: Node,
        time: i64,
    },
}

impl RepositoryItem {
    fn stored(parent: Inode, name: &[u8], node: Node, time: i64) -> RepositoryItem {
        RepositoryItem::Stored {
            parent,
            name: name.to_vec(),
            node,
            time,
        }
    }
}

/// What a lookup found, before it has been given an inode.
enum FoundItem {
    /// The answer can never change.
    Permanent(Option<RepositoryItem>),
    /// The answer may be different the next time.
    Temporary(Option<RepositoryItem>),
}

/// The volume that `vesta mount` shows.
pub(crate) struct RepositoryTree {
    store: Arc<Store>,
    inodes: InodeTable<RepositoryItem>,
    /// When the tree was mounted. This is the time of everything outside a version or its results.
    mount_time: i64,
}

impl RepositoryTree {
    pub(crate) fn new(store: Arc<Store>, mount_time: i64) -> Self {
        RepositoryTree {
            store,
            inodes: InodeTable::new(RepositoryItem::Root),
            mount_time,
        }
    }

    /// Looks `name` up in the directory `parent`, and numbers what it finds.
    fn find(&self, parent: Inode, name: &[u8]) -> Result<DirectoryEntry, VolumeError> {
        let (item, is_permanent) = match self.find_item(parent, name)? {
            FoundItem::Permanent(item) => (item, true),
            FoundItem::Temporary(item) => (item, false),
        };
        let mut found = None;
        if let Some(item) = item {
            let attributes = self.attributes_of(&item);
            found = Some((self.inodes.remember(item), attributes));
        }
        Ok(DirectoryEntry {
            found,
            is_permanent,
        })
    }

    fn find_item(&self, parent: Inode, name: &[u8]) -> Result<FoundItem, VolumeError> {
        // Outside stored directories all names are text, and none is empty.
        let text = str::from_utf8(name).unwrap_or_default();
        match &*self.inodes.get(parent)? {
            RepositoryItem::Root => Ok(FoundItem::Permanent(match text {
                "src" => Some(RepositoryItem::Packages(Area::Sources, String::new())),
                "out" => Some(RepositoryItem::Packages(Area::Results, String::new())),
                "uid" => Some(RepositoryItem::Uids),
                _ => None,
            })),
            RepositoryItem::Uids => self.find_uid(parent, text),
            RepositoryItem::Packages(area, prefix) => {
                self.find_among_packages(parent, *area, prefix, text)
            }
            RepositoryItem::Stored {
                node: Node::Directory(digest),
                time,
                ..
            } => {
                let node = self.store.tree(*digest)?.get(name);
                let item = node.map(|node| RepositoryItem::stored(parent, name, node, *time));
                Ok(FoundItem::Permanent(item))
            }
            RepositoryItem::Stored { .. } | RepositoryItem::Link(..) => Err(VolumeError::Stale),
        }
    }

    /// Looks `name` up in the directory `uid`. A UID that names nothing yet may do so later.
    fn find_uid(&self, parent: Inode, name: &str) -> Result<FoundItem, VolumeError> {
        if let Ok(uid) = name.parse()
            && let Some(node) = self.store.read_uid(uid)?
        {
            let item = RepositoryItem::stored(parent, name.as_bytes(), node, self.mount_time);
            return Ok(FoundItem::Permanent(Some(item)));
        }
        Ok(FoundItem::Temporary(None))
    }

    /// Looks `name` up in the directory for `prefix`. The name may be a version's number, a tag,
    /// `latest`, or the next component of a package's name.
    fn find_among_packages(
        &self,
        parent: Inode,
        area: Area,
        prefix: &str,
        name: &str,
    ) -> Result<FoundItem, VolumeError> {
        if let Ok(package) = prefix.trim_end_matches('/').parse()
            && let Some(version) = self.store.tagged(&package, name)?
        {
            let is_shown = self.directory_of(area, &version)?.is_some();
            let link = RepositoryItem::Link(area, version, Some(name.into()));
            return Ok(FoundItem::Temporary(is_shown.then_some(link)));
        }
        match VersionName::split(&format!("{prefix}{name}")) {
            Ok((package, Some(number), _)) => {
                let Some((node, time)) = self.directory_of(area, &package.version(number))? else {
                    return Ok(FoundItem::Temporary(None));
                };
                let item = Some(RepositoryItem::stored(parent, name.as_bytes(), node, time));
                // A version never changes, but another build or a weeding may change its results.
                Ok(match area {
                    Area::Sources => FoundItem::Permanent(item),
                    Area::Results => FoundItem::Temporary(item),
                })
            }
            // The name is `latest`.
            Ok((package, None, _)) => {
                let newest = self
                    .version_numbers(area, &package)?
                    .next_back()
                    .transpose()?;
                let link =
                    newest.map(|number| RepositoryItem::Link(area, package.version(number), None));
                Ok(FoundItem::Temporary(link))
            }
            // Packages are never deleted, so a directory that exists always will.
            Err(_) if self.next_components(prefix, name)?.contains(name) => {
                let item = RepositoryItem::Packages(area, format!("{prefix}{name}/"));
                Ok(FoundItem::Permanent(Some(item)))
            }
            Err(_) => Ok(FoundItem::Temporary(None)),
        }
    }

    /// The stored directory that `area` shows for `version`, and the time to show for its files.
    fn directory_of(
        &self,
        area: Area,
        version: &VersionName,
    ) -> Result<Option<(Node, i64)>, VolumeError> {
        match area {
            Area::Sources => {
                let found = self.store.find_version(version)?;
                Ok(found.map(|version| (Node::Directory(version.tree), version.time)))
            }
            Area::Results => {
                let found = self.store.results(version)?;
                Ok(found.map(|results| (Node::Directory(results.tree), results.time)))
            }
        }
    }

    /// The numbers of the package's versions that `area` shows, in ascending order. The iterator
    /// is lazy, so that finding the newest results does not read every version's.
    fn version_numbers(
        &self,
        area: Area,
        package: &PackageName,
    ) -> Result<impl DoubleEndedIterator<Item = vesta_store::Result<u64>>, VolumeError> {
        let all = 1..=self.store.version_count(package)?;
        Ok(all.filter_map(move |number| match area {
            Area::Sources => Some(Ok(number)),
            Area::Results => match self.store.results(&package.version(number)) {
                Ok(Some(_)) => Some(Ok(number)),
                Ok(None) => None,
                Err(error) => Some(Err(error)),
            },
        }))
    }

    /// The components that follow `prefix` in packages' names, and that begin with `start`. If the
    /// packages are `a/b/c` and `a/d`, those that follow `a/` are `b` and `d`.
    fn next_components(&self, prefix: &str, start: &str) -> Result<BTreeSet<String>, VolumeError> {
        let packages = self.store.packages(&format!("{prefix}{start}"))?;
        Ok(packages
            .iter()
            .filter_map(|name| name.as_str()[prefix.len()..].split('/').next())
            .map(String::from)
            .collect())
    }

    fn listing(&self, directory: Inode) -> Result<Listing, VolumeError> {
        match &*self.inodes.get(directory)? {
            RepositoryItem::Root => Ok(["out", "src", "uid"]
                .map(|name| (name.into(), NodeKind::Directory))
                .into()),
            RepositoryItem::Uids => Ok(Listing::default()),
            RepositoryItem::Packages(area, prefix) => self.list_packages(*area, prefix),
            RepositoryItem::Stored {
                node: Node::Directory(digest),
                ..
            } => Ok(listing_of(&*self.store.tree(*digest)?).collect()),
            RepositoryItem::Stored { .. } | RepositoryItem::Link(..) => Err(VolumeError::Stale),
        }
    }

    /// Lists the directory for `prefix`: the versions of the package with that name, if there is
    /// one, then `latest` and the tags, then the directories of packages with longer names.
    fn list_packages(&self, area: Area, prefix: &str) -> Result<Listing, VolumeError> {
        let mut names = Vec::new();
        if let Ok(package) = prefix.trim_end_matches('/').parse() {
            for number in self.version_numbers(area, &package)? {
                names.push((number?.to_string().into_bytes(), NodeKind::Directory));
            }
            if !names.is_empty() {
                names.push((b"latest".to_vec(), NodeKind::File(FileKind::Link)));
            }
            for tag in self.store.tags_of(&package)? {
                if self.directory_of(area, &tag.version)?.is_some() {
                    names.push((tag.name.into_bytes(), NodeKind::File(FileKind::Link)));
                }
            }
        }
        for component in self.next_components(prefix, "")? {
            names.push((component.into_bytes(), NodeKind::Directory));
        }
        Ok(names.into())
    }

    fn attributes_of(&self, item: &RepositoryItem) -> Attributes {
        match item {
            RepositoryItem::Stored { node, time, .. } => Attributes::of(*node, *time),
            RepositoryItem::Link(_, version, _) => Attributes {
                kind: NodeKind::File(FileKind::Link),
                size: link_target(version).len() as u64,
                time: self.mount_time,
            },
            RepositoryItem::Root | RepositoryItem::Uids | RepositoryItem::Packages(..) => {
                Attributes::directory(self.mount_time)
            }
        }
    }
}

/// The target of a link to a version: just a number, since the version's directory is beside the link.
fn link_target(version: &VersionName) -> Vec<u8> {
    version.number.to_string().into_bytes()
}

impl Volume for RepositoryTree {
    fn look_up(&self, parent: Inode, name: &[u8], respond: Responder<DirectoryEntry>) {
        respond(self.find(parent, name));
    }

    fn forget(&self, inode: Inode, lookups: u64) {
        self.inodes.forget(inode, lookups);
    }

    fn list(&self, directory: Inode, respond: Responder<Listing>) {
        respond(self.listing(directory));
    }

    fn is_listing_permanent(&self, directory: Inode) -> bool {
        match self.inodes.get(directory).as_deref() {
            Ok(RepositoryItem::Packages(..)) | Err(_) => false,
            Ok(_) => true,
        }
    }

    fn attributes(&self, inode: Inode) -> Result<Attributes, VolumeError> {
        Ok(self.attributes_of(&*self.inodes.get(inode)?))
    }

    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, VolumeError> {
        match &*self.inodes.get(inode)? {
            RepositoryItem::Stored { node, .. } => {
                Ok(self.store.read_range(blob_of(*node)?, offset, length)?)
            }
            // A link is always read whole.
            RepositoryItem::Link(_, version, _) => Ok(link_target(version)),
            _ => Err(VolumeError::Stale),
        }
    }
}

#[cfg(test)]
mod tests {
    use vesta_store::{Draft, Imports, TreeBuilder};

    use super::*;
    use crate::volume::ROOT;

    /// Makes the next version of `package`, with `contents` in the files `a` and `sub/a`.
    fn advance(store: &Store, package: &str, contents: &str) {
        let blob = store.put_bytes(contents.as_bytes()).unwrap();
        let file = Node::File(FileKind::Plain, blob);
        let mut tree = TreeBuilder::default();
        tree.add(b"a", file);
        tree.add(b"sub/a", file);
        let tree = tree.finish(store).unwrap();
        let draft = Draft::new(tree, Imports::new(), String::new(), String::new());
        store
            .advance(&package.parse().unwrap(), draft, |_| Ok(()))
            .unwrap();
    }

    /// Looks up each name in `path` in turn, as the kernel would.
    fn resolve(tree: &RepositoryTree, path: &str) -> Option<Inode> {
        let mut inode = ROOT;
        for name in path.split('/') {
            (inode, _) = tree.find(inode, name.as_bytes()).unwrap().found?;
        }
        Some(inode)
    }

    fn names(tree: &RepositoryTree, path: &str) -> Vec<String> {
        let listing = tree.listing(resolve(tree, path).unwrap()).unwrap();
        listing
            .iter()
            .map(|(name, _)| String::from_utf8(name.clone()).unwrap())
            .collect()
    }

    #[test]
    fn shows_versions_beside_nested_packages() {
        let directory = tempfile::tempdir().unwrap();
        let store = Arc::new(Store::open(directory.path()).unwrap());
        let tree = RepositoryTree::new(store.clone(), 0);
        for (package, contents) in [("a", "one"), ("a", "two"), ("a/b", "three"), ("ab", "four")] {
            advance(&store, package, contents);
        }
        assert_eq!(names(&tree, "src"), ["a", "ab"]);
        assert_eq!(names(&tree, "src/a"), ["1", "2", "latest", "b"]);
        assert_eq!(names(&tree, "out/a"), ["b"]);

        let inode = |path| resolve(&tree, path).unwrap();
        let read = |path| tree.read(inode(path), 0, 99).unwrap();
        assert_eq!(read("src/a/latest"), b"2");
        assert_eq!(read("src/a/b/1/sub/a"), b"three");
        assert_ne!(inode("src/a/1/a"), inode("src/a/1/sub/a"));

        for absent in [
            "src/a/3",
            "src/a/01",
            "src/latest",
            "src/1",
            "out/a/1",
            "out/a/latest",
            "uid/src-0",
        ] {
            assert_eq!(resolve(&tree, absent), None, "{absent}");
        }
        let absence = tree.find(inode("src/a"), b"3").unwrap();
        assert!(
            !absence.is_permanent,
            "a later version must be able to appear"
        );
    }
}
