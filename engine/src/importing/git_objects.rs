//! Copies trees and blobs from a git repository into the store.
//!
//! It reads them through the user's own `git`, which knows every format that a repository can have.
//! One `git cat-file --batch` process serves the whole import.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::rc::Rc;

use vesta_store::{Blob, Context, Digest, Error, FileKind, MAX_TREE_DEPTH, Node, Result, Store};
use vesta_store::{check_file_name, is_never_versioned, join_path};

use crate::User;

pub(super) const INSTALL_GIT: &str = "install git";

/// How a Git LFS pointer file starts.
const LFS_POINTER: &[u8] = b"version https://git-lfs.github.com/spec/";
/// Git LFS keeps its pointers below this size, so no larger file has to be read a second time.
const MAX_POINTER_BYTES: u64 = 1024;

/// The bits of a tree entry's mode that give its type, and their values.
const TYPE_BITS: u32 = 0o170000;
const DIRECTORY: u32 = 0o040000;
const FILE: u32 = 0o100000;
const LINK: u32 = 0o120000;
const SUBMODULE: u32 = 0o160000;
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

/// A git tree that is in the store.
pub(super) struct ImportedTree {
    pub digest: Digest,
    /// By their paths below this tree.
    pub omissions: Vec<(Vec<u8>, Omission)>,
    pub attribute_files: AttributeFiles,
}

/// The paths and the contents of `.gitattributes` files.
pub(super) type AttributeFiles = Vec<(Vec<u8>, Blob)>;

const ATTRIBUTES_FILE: &[u8] = b".gitattributes";

#[derive(Clone, Copy)]
struct ImportedBlob {
    contents: Blob,
    is_lfs_pointer: bool,
}

/// The objects of one git repository. Each is copied once, however many commits have it.
pub(super) struct GitObjects<'a> {
    store: &'a Store,
    process: Child,
    answers: BufReader<ChildStdout>,
    /// What has been copied, by git's IDs.
    trees: HashMap<String, Rc<ImportedTree>>,
    blobs: HashMap<String, ImportedBlob>,
    /// The IDs of those blobs.
    blob_ids: HashMap<Digest, String>,
}

/// `git`, set up to work on the repository in `directory`.
pub(super) fn git_command(user: &User, directory: &Path) -> Command {
    let mut command = user.git_environment().git();
    command.arg("-C").arg(directory);
    command
}

impl<'a> GitObjects<'a> {
    pub(super) fn open(store: &'a Store, user: &User, directory: &Path) -> Result<Self> {
        let mut process = git_command(user, directory)
            .args(["cat-file", "--batch"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .doing("run git")
            .map_err(|error| error.hint(INSTALL_GIT))?;
        Ok(GitObjects {
            store,
            answers: BufReader::new(process.stdout.take().expect("it is piped")),
            process,
            trees: HashMap::new(),
            blobs: HashMap::new(),
            blob_ids: HashMap::new(),
        })
    }

    /// Copies a directory, with all that is in it.
    pub(super) fn import_tree(&mut self, id: &str) -> Result<Rc<ImportedTree>> {
        self.import_tree_at(id, 0)
    }

    /// Finds the ID of the directory at `path` below the tree `id`, and the attribute files on the
    /// way there. `path` is empty, or ends in a slash.
    pub(super) fn find_directory(
        &mut self,
        id: &str,
        path: &[u8],
    ) -> Result<Option<(String, AttributeFiles)>> {
        let mut id = id.to_string();
        let mut above = Vec::new();
        let mut attribute_files = Vec::new();
        for name in path
            .split(|&byte| byte == b'/')
            .filter(|name| !name.is_empty())
        {
            let mut next = None;
            for entry in self.list(&id)? {
                match entry.mode & TYPE_BITS {
                    DIRECTORY if entry.name == name => next = Some(entry.id),
                    FILE if entry.name == ATTRIBUTES_FILE => {
                        let contents = self.import_blob(&entry.id)?.contents;
                        attribute_files.push((join_path(&above, ATTRIBUTES_FILE), contents));
                    }
                    _ => {}
                }
            }
            let Some(next) = next else {
                return Ok(None);
            };
            id = next;
            above = join_path(&above, name);
        }
        Ok(Some((id, attribute_files)))
    }

    /// git's ID for contents that have been copied.
    pub(super) fn id_of(&self, contents: Blob) -> &str {
        &self.blob_ids[&contents.digest]
    }

    /// Whether the commit `id` names a parent, even one that a shallow clone lacks.
    pub(super) fn has_parent(&mut self, id: &str) -> Result<bool> {
        let commit = self.read_whole(id, "commit")?;
        // The first line names the tree, and the parents follow it.
        let second_line = commit.split(|&byte| byte == b'\n').nth(1);
        Ok(second_line.is_some_and(|line| line.starts_with(b"parent ")))
    }

    fn read_whole(&mut self, id: &str, kind: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read(id, kind, |object| {
            object.read_to_end(&mut bytes).doing("read git's output")
        })?;
        Ok(bytes)
    }

    fn list(&mut self, id: &str) -> Result<Vec<GitTreeEntry>> {
        let listing = self.read_whole(id, "tree")?;
        let mut entries = Vec::new();
        let mut rest = &listing[..];
        while !rest.is_empty() {
            // IDs are SHA-1 or SHA-256. The tree's own, in hex, shows how long they are.
            let Some(entry) = GitTreeEntry::take(&mut rest, id.len() / 2) else {
                let message = format!("git's tree {id} is malformed");
                return Err(Error::new(message).hint("`git fsck` may say how"));
            };
            entries.push(entry);
        }
        Ok(entries)
    }

    fn import_tree_at(&mut self, id: &str, depth: usize) -> Result<Rc<ImportedTree>> {
        if let Some(known) = self.trees.get(id) {
            return Ok(known.clone());
        }
        if depth > MAX_TREE_DEPTH {
            let message = format!("the history has directories more than {MAX_TREE_DEPTH} deep");
            return Err(Error::new(message));
        }
        let mut entries = BTreeMap::new();
        let mut omissions = Vec::new();
        let mut attribute_files = Vec::new();
        for entry in self.list(id)? {
            let name = entry.name.to_vec();
            if check_file_name(&name).is_err() || entries.contains_key(&name) {
                omissions.push((name, Omission::ImpossibleName));
            } else if is_never_versioned(&name.to_ascii_lowercase()) {
                // The case is ignored because some filesystems take `.GIT` for `.git`.
                omissions.push((name, Omission::ReservedName));
            } else {
                let node = self.import_entry(&entry, depth, &mut omissions)?;
                match (entry.mode & TYPE_BITS, node) {
                    (DIRECTORY, _) => {
                        for (path, contents) in &self.trees[&entry.id].attribute_files {
                            attribute_files.push((join_path(&name, path), *contents));
                        }
                    }
                    (FILE, Node::File(_, contents)) if name == ATTRIBUTES_FILE => {
                        attribute_files.push((name.clone(), contents));
                    }
                    _ => {}
                }
                entries.insert(name, node);
            }
        }
        let digest = self.store.put_source_tree(&entries)?;
        let tree = Rc::new(ImportedTree {
            digest,
            omissions,
            attribute_files,
        });
        self.trees.insert(id.into(), tree.clone());
        Ok(tree)
    }

    /// Copies what `entry` names, and adds to `omissions` whatever is lost in that.
    fn import_entry(
        &mut self,
        entry: &GitTreeEntry,
        depth: usize,
        omissions: &mut Vec<(Vec<u8>, Omission)>,
    ) -> Result<Node> {
        match entry.mode & TYPE_BITS {
            SUBMODULE => {
                omissions.push((entry.name.to_vec(), Omission::Submodule));
                Ok(Node::Directory(self.store.put_tree(&BTreeMap::new())?))
            }
            DIRECTORY => {
                let tree = self.import_tree_at(&entry.id, depth + 1)?;
                for (path, omission) in &tree.omissions {
                    omissions.push((join_path(&entry.name, path), *omission));
                }
                Ok(Node::Directory(tree.digest))
            }
            LINK => Ok(Node::File(
                FileKind::Link,
                self.import_blob(&entry.id)?.contents,
            )),
            _ => {
                let blob = self.import_blob(&entry.id)?;
                if blob.is_lfs_pointer {
                    omissions.push((entry.name.to_vec(), Omission::LfsPointer));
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
        let contents = self.read(id, "blob", |object| {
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

    /// Asks git for the object `id`, which must be of the type `kind`. `consume` must read it all.
    fn read<T>(
        &mut self,
        id: &str,
        kind: &str,
        consume: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let missing = || {
            Error::new(format!("git cannot give the {kind} {id}")).hint("`git fsck` may say why")
        };
        let requests = self.process.stdin.as_mut().expect("it is piped");
        writeln!(requests, "{id}").map_err(|_| missing())?;

        // The answer is the line `ID TYPE SIZE`, that many bytes, and a line end.
        let mut heading = String::new();
        self.answers
            .read_line(&mut heading)
            .map_err(|_| missing())?;
        let size = heading.trim_end().strip_prefix(&format!("{id} {kind} "));
        let size = size
            .and_then(|size| size.parse().ok())
            .ok_or_else(missing)?;
        let value = consume(&mut self.answers.by_ref().take(size))?;
        // If git died in the middle of the object, this read is what fails.
        self.answers.read_exact(&mut [0]).map_err(|_| missing())?;
        Ok(value)
    }
}

impl Drop for GitObjects<'_> {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            let _ = self.process.wait();
        }
    }
}

struct GitTreeEntry {
    mode: u32,
    name: Vec<u8>,
    /// In hex.
    id: String,
}

impl GitTreeEntry {
    /// Takes the first entry off `listing`. An entry is an octal mode, a space, a name, a zero byte
    /// and an ID of `id_bytes` bytes.
    fn take(listing: &mut &[u8], id_bytes: usize) -> Option<Self> {
        let space = listing.iter().position(|&byte| byte == b' ')?;
        let zero = listing.iter().position(|&byte| byte == 0)?;
        let mode = u32::from_str_radix(str::from_utf8(&listing[..space]).ok()?, 8).ok()?;
        let name = listing.get(space + 1..zero)?.into();
        let (id, rest) = listing[zero + 1..].split_at_checked(id_bytes)?;
        *listing = rest;
        let id = id.iter().map(|byte| format!("{byte:02x}")).collect();
        Some(GitTreeEntry { mode, name, id })
    }
}
