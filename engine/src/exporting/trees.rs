//! Writes a version's directory as git trees, by applying its changes to its parents' trees.
//!
//! A commit can hold what its version does not show: a submodule's commit, a file's form before
//! conversion, a name that no version may have, and all that lies outside an imported subdirectory.
//! One rule keeps all of these. Where the version has the same at a name as a parent version, or
//! both have nothing there, the new tree takes what that parent's commit has. The rule also makes a
//! version cost only what it changes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vesta_store::{Blob, Digest, FileKind, Node, Result, Store, Tree, join_path};

use super::ExportOmission;
use super::blobs::BlobWriter;
use super::names::is_refused;
use super::new_objects::{Kind, NewObjects, ObjectWriter};
use crate::git::gitmodules::{MODULES_FILE, declared_in};
use crate::git::objects::{DIRECTORY, FILE, LINK, SUBMODULE};
use crate::git::objects::{ObjectReader, TreeEntry, encode_tree, names_in};
use crate::git::repository::GitRepository;

/// A directory of a parent version, and the ID of the tree that stands for it in git.
pub(super) struct Base {
    pub tree: Digest,
    pub id: String,
}

/// The entries of a git tree, by name.
type Listing = BTreeMap<Vec<u8>, TreeEntry>;

/// What one parent has at a name, in its version and in its commit.
struct Inherited<'a> {
    node: Option<Node>,
    entry: Option<&'a TreeEntry>,
}

pub(super) struct TreeWriter<'a> {
    store: &'a Store,
    repository: &'a GitRepository,
    objects: ObjectReader,
    writer: ObjectWriter,
    blobs: BlobWriter<'a>,
    /// The directory of the version that is being written, and where it lies in the commit.
    version: Option<Digest>,
    prefix: Vec<u8>,
    omissions: BTreeSet<(Vec<u8>, ExportOmission)>,
}

impl<'a> TreeWriter<'a> {
    pub(super) fn new(store: &'a Store, new_objects: &'a NewObjects) -> Result<Self> {
        Ok(TreeWriter {
            store,
            repository: new_objects.repository(),
            objects: ObjectReader::open(new_objects.repository())?,
            writer: new_objects.writer(Kind::Tree)?,
            blobs: BlobWriter::new(store, new_objects)?,
            version: None,
            prefix: Vec::new(),
            omissions: BTreeSet::new(),
        })
    }

    pub(super) fn into_omissions(self) -> BTreeSet<(Vec<u8>, ExportOmission)> {
        self.omissions
    }

    /// Writes the top tree of a commit that has the version's directory `tree` at `prefix`. Each of
    /// `bases` has a parent's directory and its commit's top tree. For a merge, `ancestor` is the
    /// top tree of the commit at which the parents parted.
    pub(super) fn write(
        &mut self,
        tree: Digest,
        prefix: &[u8],
        mut bases: Vec<Base>,
        ancestor: Option<String>,
    ) -> Result<String> {
        self.version = Some(tree);
        self.prefix = prefix.into();
        let top = self.put_at_prefix(tree)?;
        for base in &mut bases {
            base.tree = self.put_at_prefix(base.tree)?;
        }
        let attributes_above = match bases.first() {
            Some(first) => {
                self.objects
                    .find_directory(self.store, &first.id, prefix)?
                    .1
            }
            None => Vec::new(),
        };
        self.blobs.use_attributes(top, attributes_above)?;
        let entries = self.entries(b"", top, &bases, ancestor.as_deref())?;
        self.writer.write_bytes(&encode_tree(entries))
    }

    /// Makes a directory that has `tree` at the prefix and nothing else, so that its paths are
    /// git's.
    fn put_at_prefix(&self, mut tree: Digest) -> Result<Digest> {
        for name in names_in(&self.prefix).rev() {
            let entries = BTreeMap::from([(name.to_vec(), Node::Directory(tree))]);
            tree = self.store.put_tree(&entries)?;
        }
        Ok(tree)
    }

    /// The entries of the git tree for the directory `tree`, which lies at `path`.
    fn entries(
        &mut self,
        path: &[u8],
        tree: Digest,
        bases: &[Base],
        ancestor: Option<&str>,
    ) -> Result<Vec<TreeEntry>> {
        let own = self.store.tree(tree)?;
        let mut parents: Vec<(Arc<Tree>, Listing)> = Vec::new();
        for base in bases {
            parents.push((self.store.tree(base.tree)?, self.listing(&base.id)?));
        }
        let ancestor = match ancestor {
            Some(id) => self.listing(id)?,
            None => Listing::new(),
        };
        let mut names: BTreeSet<&Vec<u8>> = own.entries().iter().map(|(name, _)| name).collect();
        names.extend(parents.iter().flat_map(|(_, listing)| listing.keys()));

        let mut entries = Vec::new();
        for name in names {
            let mut inherited = Vec::new();
            for (tree, listing) in &parents {
                inherited.push(Inherited {
                    node: tree.get(name),
                    entry: listing.get(name),
                });
            }
            let at = Name {
                directory: path,
                name,
                inherited,
                ancestor: ancestor.get(name),
            };
            entries.extend(self.entry(&at, own.get(name))?);
        }
        Ok(entries)
    }

    /// Of two entries with one name it keeps the first, as an import does.
    fn listing(&mut self, id: &str) -> Result<Listing> {
        let entries = self.objects.list(id)?.into_iter().rev();
        Ok(entries.map(|entry| (entry.name.clone(), entry)).collect())
    }

    /// What git is to have where the version has `node`.
    fn entry(&mut self, at: &Name, node: Option<Node>) -> Result<Option<TreeEntry>> {
        // If the parents' trees differ, either may have a change that its version does not show.
        let must_descend = matches!(node, Some(Node::Directory(_))) && at.has_differing_trees();
        if !must_descend && let Some(entry) = self.unchanged_entry(at, node) {
            return Ok(entry);
        }
        match node {
            None => Ok(None),
            Some(Node::File(kind, contents)) => self.file(at, kind, contents),
            Some(Node::Directory(tree)) => self.directory(at, tree),
        }
    }

    /// What git has for the parents that have `node` too. Returns `None` if none has.
    fn unchanged_entry(&mut self, at: &Name, node: Option<Node>) -> Option<Option<TreeEntry>> {
        let agreeing = at.inherited.iter().filter(|parent| parent.node == node);
        let entries: Vec<_> = agreeing.map(|parent| parent.entry).collect();
        // If their commits differ, the side that has changed the entry wins, as in git's own merge.
        let mut changed = entries.iter().filter(|entry| **entry != at.ancestor);
        let chosen = *changed.next().or(entries.first())?;
        if changed.any(|other| *other != chosen) {
            self.omit(at, ExportOmission::Unmerged);
        }
        Some(chosen.cloned())
    }

    fn file(&mut self, at: &Name, kind: FileKind, contents: Blob) -> Result<Option<TreeEntry>> {
        let (entry_kind, permissions) = match kind {
            FileKind::Plain => (FILE, 0o644),
            FileKind::Executable => (FILE, 0o755),
            FileKind::Link => (LINK, 0),
        };
        if self.refuses(at, entry_kind) {
            return Ok(None);
        }
        let id = if kind == FileKind::Link {
            self.blobs.write_plain(contents)?
        } else if let Some(id) = self.blobs.write_file(&at.path(), contents)? {
            id
        } else {
            self.omit(at, ExportOmission::Unconverted);
            self.blobs.write_plain(contents)?
        };
        Ok(Some(at.entry(entry_kind | permissions, id)))
    }

    fn directory(&mut self, at: &Name, tree: Digest) -> Result<Option<TreeEntry>> {
        let submodules = at.inherited_of_kind(SUBMODULE).map(|(_, entry)| entry);
        // A submodule that a parent has moved to another commit comes before one that none has.
        if let Some(submodule) = submodules.min_by_key(|entry| Some(*entry) == at.ancestor)
            && self.is_still_submodule(&at.path())?
        {
            self.omit(at, ExportOmission::Submodule);
            return Ok(Some(submodule.clone()));
        }
        if self.refuses(at, DIRECTORY) {
            return Ok(None);
        }
        let mut bases = Vec::new();
        for (node, entry) in at.inherited_of_kind(DIRECTORY) {
            if let Some(Node::Directory(tree)) = node {
                let id = entry.id.clone();
                bases.push(Base { tree, id });
            }
        }
        let ancestor = at.ancestor.filter(|entry| entry.kind() == DIRECTORY);
        let ancestor = ancestor.map(|entry| entry.id.as_str());
        let entries = self.entries(&at.path(), tree, &bases, ancestor)?;
        if entries.is_empty() {
            if self.store.tree(tree)?.entries().is_empty() {
                self.omit(at, ExportOmission::EmptyDirectory);
            }
            return Ok(None);
        }
        let id = self.writer.write_bytes(&encode_tree(entries))?;
        Ok(Some(at.entry(DIRECTORY, id)))
    }

    /// Whether the version's `.gitmodules` still declares the submodule at `path`. If the user has
    /// taken it out of there, its files are the package's own.
    fn is_still_submodule(&self, path: &[u8]) -> Result<bool> {
        // The `.gitmodules` of a subdirectory's commit lies outside its versions.
        let Some(version) = self.version.filter(|_| self.prefix.is_empty()) else {
            return Ok(true);
        };
        let file = self.store.node_at(version, MODULES_FILE)?;
        let Some(contents) = file.and_then(Node::contents) else {
            return Ok(false);
        };
        let declared = declared_in(self.repository, &self.store.read(contents)?);
        Ok(declared.iter().any(|submodule| submodule.path == path))
    }

    /// Whether the name must be left out. One that the history has already does no further harm.
    fn refuses(&mut self, at: &Name, kind: u32) -> bool {
        let refuses = is_refused(at.name, kind) && at.inherited_of_kind(kind).next().is_none();
        if refuses {
            self.omit(at, ExportOmission::RefusedName);
        }
        refuses
    }

    fn omit(&mut self, at: &Name, omission: ExportOmission) {
        self.omissions.insert((at.path(), omission));
    }
}

/// One name in a directory, with what the earlier commits have there.
struct Name<'a> {
    directory: &'a [u8],
    name: &'a [u8],
    inherited: Vec<Inherited<'a>>,
    ancestor: Option<&'a TreeEntry>,
}

impl Name<'_> {
    fn path(&self) -> Vec<u8> {
        join_path(self.directory, self.name)
    }

    fn entry(&self, mode: u32, id: String) -> TreeEntry {
        let name = self.name.to_vec();
        TreeEntry { mode, name, id }
    }

    /// What those parents have here whose commits have an entry of the type `kind`.
    fn inherited_of_kind(&self, kind: u32) -> impl Iterator<Item = (Option<Node>, &TreeEntry)> {
        let parents = self.inherited.iter();
        let pairs = parents.filter_map(|parent| Some((parent.node, parent.entry?)));
        pairs.filter(move |(_, entry)| entry.kind() == kind)
    }

    fn has_differing_trees(&self) -> bool {
        let mut trees = self.inherited_of_kind(DIRECTORY).map(|(_, entry)| entry);
        let first = trees.next();
        trees.any(|other| Some(other) != first)
    }
}
