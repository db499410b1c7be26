//! Copies trees and blobs from a git repository into the store.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use vesta_store::{Blob, Digest, Error, FileKind, MAX_TREE_DEPTH, Node, Result, Store};
use vesta_store::{check_file_name, join_path};

use crate::git::attributes::{ATTRIBUTES_FILE, AttributeFiles};
use crate::git::objects::{DIRECTORY, FILE, LINK, ObjectReader, SUBMODULE, TreeEntry};
use crate::git::repository::GitRepository;
use crate::git::subdirectory::is_importable;

/// How a Git LFS pointer file starts.
const LFS_POINTER: &[u8] = b"version https://git-lfs.github.com/spec/";
/// Git LFS keeps its pointers below this size, so no larger file has to be read a second time.
const MAX_POINTER_BYTES: u64 = 1024;

const EXECUTABLE_BIT: u32 = 0o100;

/// Why a version does not hold a path as git meant it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Omission {
    /// It is an empty directory in the version.
    Submodule,
    /// The version has the pointer, and not the file that it points to.
    LfsPointer,
    /// It is left out, since no version holds a name such as `.git`.
    ReservedName,
    /// It is left out, since no directory can hold the name, or holds it twice.
    ImpossibleName,
}

impl Omission {
    /// A word for programs to read.
    pub fn name(self) -> &'static str {
        match self {
            Omission::Submodule => "submodule",
            Omission::LfsPointer => "lfs-pointer",
            Omission::ReservedName => "reserved-name",
            Omission::ImpossibleName => "impossible-name",
        }
    }

    /// For people: the rest of a sentence that starts with the path.
    pub fn explanation(self) -> &'static str {
        match self {
            Omission::Submodule => {
                "is a submodule, and is left empty; import it as a package of its own"
            }
            Omission::LfsPointer => {
                "is an LFS pointer, not the file; `git lfs migrate export` in a clone puts the \
                 files in"
            }
            Omission::ReservedName => "is left out, since no version holds that name",
            Omission::ImpossibleName => "is left out, since no directory can hold that name",
        }
    }
}

/// A git tree that is in the store. Its submodules are empty directories.
pub(super) struct ImportedTree {
    pub digest: Digest,
    pub findings: Findings,
}

/// What a tree holds that needs more than copying. The paths start below that tree.
#[derive(Default)]
pub(super) struct Findings {
    pub omissions: Vec<(Vec<u8>, Omission)>,
    pub attribute_files: AttributeFiles,
    /// The path and the commit of each submodule.
    pub submodules: Vec<(Vec<u8>, String)>,
    /// How many levels of directories lie below the tree.
    pub depth: usize,
}

impl Findings {
    /// Adds what was found in the subdirectory `name`.
    fn add_below(&mut self, name: &[u8], below: &Findings) {
        for (path, omission) in &below.omissions {
            self.omissions.push((join_path(name, path), *omission));
        }
        for (path, contents) in &below.attribute_files {
            self.attribute_files
                .push((join_path(name, path), *contents));
        }
        for (path, commit) in &below.submodules {
            self.submodules
                .push((join_path(name, path), commit.clone()));
        }
        self.depth = self.depth.max(below.depth + 1);
    }
}

pub(super) fn check_depth(depth: usize) -> Result<()> {
    if depth > MAX_TREE_DEPTH {
        let message = format!("the history has directories more than {MAX_TREE_DEPTH} deep");
        return Err(Error::new(message));
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct ImportedBlob {
    contents: Blob,
    is_lfs_pointer: bool,
}

/// The objects of one git repository. Each is copied once, however many commits have it.
pub(super) struct GitObjects<'a> {
    store: &'a Store,
    pub reader: ObjectReader,
    /// What has been copied, by git's IDs.
    trees: HashMap<String, Rc<ImportedTree>>,
    blobs: HashMap<String, ImportedBlob>,
    /// The IDs of those blobs.
    blob_ids: HashMap<Digest, String>,
}

impl<'a> GitObjects<'a> {
    pub(super) fn open(store: &'a Store, repository: &GitRepository) -> Result<Self> {
        Ok(GitObjects {
            store,
            reader: ObjectReader::open(repository)?,
            trees: HashMap::new(),
            blobs: HashMap::new(),
            blob_ids: HashMap::new(),
        })
    }

    /// Copies a directory, with all that is in it.
    pub(super) fn import_tree(&mut self, id: &str) -> Result<Rc<ImportedTree>> {
        self.import_tree_at(id, 0)
    }

    /// git's ID for contents that have been copied.
    pub(super) fn id_of(&self, contents: Blob) -> &str {
        &self.blob_ids[&contents.digest]
    }

    fn import_tree_at(&mut self, id: &str, depth: usize) -> Result<Rc<ImportedTree>> {
        if let Some(known) = self.trees.get(id) {
            return Ok(known.clone());
        }
        check_depth(depth)?;
        let mut entries = BTreeMap::new();
        let mut findings = Findings::default();
        for entry in self.reader.list(id)? {
            let name = entry.name.clone();
            if check_file_name(&name).is_err() || entries.contains_key(&name) {
                findings.omissions.push((name, Omission::ImpossibleName));
            } else if !is_importable(&name) {
                findings.omissions.push((name, Omission::ReservedName));
            } else {
                entries.insert(name, self.import_entry(&entry, depth, &mut findings)?);
            }
        }
        let digest = self.store.put_source_tree(&entries)?;
        let tree = Rc::new(ImportedTree { digest, findings });
        self.trees.insert(id.into(), tree.clone());
        Ok(tree)
    }

    /// Copies what `entry` names, and adds to `findings` whatever it finds there.
    fn import_entry(
        &mut self,
        entry: &TreeEntry,
        depth: usize,
        findings: &mut Findings,
    ) -> Result<Node> {
        let name = entry.name.clone();
        match entry.kind() {
            SUBMODULE => {
                findings.submodules.push((name, entry.id.clone()));
                Ok(Node::Directory(self.store.put_tree(&BTreeMap::new())?))
            }
            DIRECTORY => {
                let tree = self.import_tree_at(&entry.id, depth + 1)?;
                findings.add_below(&name, &tree.findings);
                Ok(Node::Directory(tree.digest))
            }
            LINK => Ok(Node::File(
                FileKind::Link,
                self.import_blob(&entry.id)?.contents,
            )),
            _ => {
                let blob = self.import_blob(&entry.id)?;
                if entry.kind() == FILE && name == ATTRIBUTES_FILE {
                    findings.attribute_files.push((name.clone(), blob.contents));
                }
                if blob.is_lfs_pointer {
                    findings.omissions.push((name, Omission::LfsPointer));
                }
                let kind = if entry.mode & EXECUTABLE_BIT == 0 {
                    FileKind::Plain
                } else {
                    FileKind::Executable
                };
                Ok(Node::File(kind, blob.contents))
            }
        }
    }

    fn import_blob(&mut self, id: &str) -> Result<ImportedBlob> {
        if let Some(known) = self.blobs.get(id) {
            return Ok(*known);
        }
        let store = self.store;
        let contents = self.reader.read(id, "blob", |object| {
            store.put_stream(object, "git's output")
        })?;
        let is_lfs_pointer =
            contents.size <= MAX_POINTER_BYTES && store.read(contents)?.starts_with(LFS_POINTER);
        let blob = ImportedBlob {
            contents,
            is_lfs_pointer,
        };
        self.blobs.insert(id.into(), blob);
        self.blob_ids.insert(contents.digest, id.into());
        Ok(blob)
    }
}
