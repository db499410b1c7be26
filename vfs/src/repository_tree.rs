//! The `/vesta` tree: versions under `src`, their results under `out`, and any UID under `uid`.

use std::collections::BTreeSet;
use std::sync::Arc;

use vesta_store::{FileKind, Node, PackageName, Store, VersionName};

use crate::inodes::Inodes;
use crate::volume::{
    Attributes, Entry, Fault, Inode, Listing, NodeKind, Reply, Volume, blob_of, listing_of,
};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Area {
    Sources,
    Results,
}

#[derive(PartialEq, Eq, Hash)]
enum Place {
    Root,
    Uids,
    /// A package, or the start of some packages' names, with a `/` after each component.
    Packages(Area, String),
    /// The link `latest`. Its inode changes with its target.
    Latest(Area, VersionName),
    /// Equal contents at two paths are two inodes, or `cp -a` would link them together.
    Stored {
        parent: Inode,
        name: Vec<u8>,
        node: Node,
        time: i64,
    },
}

pub(crate) struct RepositoryTree {
    store: Arc<Store>,
    inodes: Inodes<Place>,
    /// The time shown for what has none of its own.
    mounted: i64,
}

impl RepositoryTree {
    pub(crate) fn new(store: Arc<Store>, mounted: i64) -> Self {
        RepositoryTree {
            store,
            inodes: Inodes::new(Place::Root),
            mounted,
        }
    }

    fn find(&self, parent: Inode, name: &[u8]) -> Result<Entry, Fault> {
        let stored = |(node, time)| Place::Stored {
            parent,
            name: name.to_vec(),
            node,
            time,
        };
        let text = str::from_utf8(name).unwrap_or_default();
        let (place, lasting) = match &*self.inodes.get(parent)? {
            Place::Root => match text {
                "src" => (Some(Place::Packages(Area::Sources, String::new())), true),
                "out" => (Some(Place::Packages(Area::Results, String::new())), true),
                "uid" => (Some(Place::Uids), true),
                _ => (None, true),
            },
            Place::Uids => {
                let node = text
                    .parse()
                    .map_or(Ok(None), |uid| self.store.read_uid(uid))?;
                (
                    node.map(|node| stored((node, self.mounted))),
                    node.is_some(),
                )
            }
            Place::Packages(area, prefix) => match VersionName::split(&format!("{prefix}{text}")) {
                Ok((package, None, _)) => {
                    let newest = self.numbers(*area, &package)?.next_back().transpose()?;
                    (
                        newest.map(|number| Place::Latest(*area, package.version(number))),
                        false,
                    )
                }
                Ok((package, Some(number), _)) => {
                    let found = self.directory_of(*area, &package.version(number))?;
                    (found.map(stored), found.is_some() && *area == Area::Sources)
                }
                Err(_) => {
                    let exists = self.subpackages(prefix, text)?.contains(text);
                    (
                        exists.then(|| Place::Packages(*area, format!("{prefix}{text}/"))),
                        exists,
                    )
                }
            },
            Place::Stored {
                node: Node::Directory(digest),
                time,
                ..
            } => (
                self.store
                    .tree(*digest)?
                    .get(name)
                    .map(|node| stored((node, *time))),
                true,
            ),
            Place::Stored { .. } | Place::Latest(..) => return Err(Fault::Stale),
        };
        let found = place.map(|place| {
            let attributes = self.describe(&place);
            (self.inodes.remember(place), attributes)
        });
        Ok(Entry { found, lasting })
    }

    fn directory_of(
        &self,
        area: Area,
        version: &VersionName,
    ) -> Result<Option<(Node, i64)>, Fault> {
        Ok(match area {
            Area::Sources => self
                .store
                .find_version(version)?
                .map(|found| (Node::Directory(found.tree), found.time)),
            Area::Results => self
                .store
                .results(version)?
                .map(|found| (Node::Directory(found.tree), found.time)),
        })
    }

    /// The numbers of the versions that `area` shows.
    fn numbers(
        &self,
        area: Area,
        package: &PackageName,
    ) -> Result<impl DoubleEndedIterator<Item = vesta_store::Result<u64>>, Fault> {
        Ok(
            (1..=self.store.version_count(package)?).filter_map(move |number| match area {
                Area::Sources => Some(Ok(number)),
                Area::Results => self
                    .store
                    .results(&package.version(number))
                    .transpose()
                    .map(|found| found.map(|_| number)),
            }),
        )
    }

    /// The components that follow `prefix` in packages' names, and begin with `start`.
    fn subpackages(&self, prefix: &str, start: &str) -> Result<BTreeSet<String>, Fault> {
        let packages = self.store.packages(&format!("{prefix}{start}"))?;
        Ok(packages
            .iter()
            .filter_map(|name| name.as_str()[prefix.len()..].split('/').next())
            .map(String::from)
            .collect())
    }

    fn names(&self, directory: Inode) -> Result<Listing, Fault> {
        let subdirectory = |name: String| (name.into_bytes(), NodeKind::Directory);
        Ok(match &*self.inodes.get(directory)? {
            Place::Root => ["out", "src", "uid"]
                .map(|name| subdirectory(name.into()))
                .into(),
            Place::Uids => Listing::default(),
            Place::Packages(area, prefix) => {
                let mut names = Vec::new();
                if let Ok(package) = prefix.trim_end_matches('/').parse() {
                    for number in self.numbers(*area, &package)? {
                        names.push(subdirectory(number?.to_string()));
                    }
                }
                if !names.is_empty() {
                    names.push((b"latest".to_vec(), NodeKind::File(FileKind::Link)));
                }
                names
                    .into_iter()
                    .chain(self.subpackages(prefix, "")?.into_iter().map(subdirectory))
                    .collect()
            }
            Place::Stored {
                node: Node::Directory(digest),
                ..
            } => listing_of(&*self.store.tree(*digest)?).collect(),
            Place::Stored { .. } | Place::Latest(..) => return Err(Fault::Stale),
        })
    }

    fn describe(&self, place: &Place) -> Attributes {
        match place {
            Place::Stored { node, time, .. } => Attributes::of(*node, *time),
            Place::Latest(_, version) => Attributes {
                kind: NodeKind::File(FileKind::Link),
                size: version.number.to_string().len() as u64,
                time: self.mounted,
            },
            Place::Root | Place::Uids | Place::Packages(..) => Attributes::directory(self.mounted),
        }
    }
}

impl Volume for RepositoryTree {
    fn look_up(&self, parent: Inode, name: &[u8], reply: Reply<Entry>) {
        reply(self.find(parent, name));
    }

    fn forget(&self, inode: Inode, lookups: u64) {
        self.inodes.forget(inode, lookups);
    }

    fn list(&self, directory: Inode, reply: Reply<Listing>) {
        reply(self.names(directory));
    }

    fn listing_lasts(&self, directory: Inode) -> bool {
        self.inodes
            .get(directory)
            .is_ok_and(|place| !matches!(*place, Place::Packages(..)))
    }

    fn attributes(&self, inode: Inode) -> Result<Attributes, Fault> {
        Ok(self.describe(&*self.inodes.get(inode)?))
    }

    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, Fault> {
        match &*self.inodes.get(inode)? {
            Place::Stored { node, .. } => {
                Ok(self.store.read_range(blob_of(*node)?, offset, length)?)
            }
            Place::Latest(_, version) => Ok(version.number.to_string().into_bytes()),
            _ => Err(Fault::Stale),
        }
    }
}

#[cfg(test)]
mod tests {
    use vesta_store::{Draft, TreeBuilder};

    use super::*;
    use crate::volume::ROOT;

    fn advance(store: &Store, package: &str, contents: &str) {
        let mut tree = TreeBuilder::default();
        let file = Node::File(
            FileKind::Plain,
            store.put_bytes(contents.as_bytes()).unwrap(),
        );
        tree.add(b"a", file);
        tree.add(b"sub/a", file);
        let (author, message, imports) = Default::default();
        let draft = Draft::new(tree.finish(store).unwrap(), imports, author, message);
        store
            .advance(&package.parse().unwrap(), draft, |_| Ok(()))
            .unwrap();
    }

    fn resolve(tree: &RepositoryTree, path: &str) -> Option<Inode> {
        path.split('/').try_fold(ROOT, |parent, name| {
            Some(tree.find(parent, name.as_bytes()).unwrap().found?.0)
        })
    }

    fn names(tree: &RepositoryTree, path: &str) -> Vec<String> {
        let listing = tree.names(resolve(tree, path).unwrap()).unwrap();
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
        let read = |path| tree.read(resolve(&tree, path).unwrap(), 0, 99).unwrap();
        assert_eq!(
            (read("src/a/latest"), read("src/a/b/1/sub/a")),
            (b"2".to_vec(), b"three".to_vec())
        );
        assert_ne!(resolve(&tree, "src/a/1/a"), resolve(&tree, "src/a/1/sub/a"));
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
        let absence = tree.find(resolve(&tree, "src/a").unwrap(), b"3").unwrap();
        assert!(!absence.lasting, "a later version must be able to appear");
    }
}
