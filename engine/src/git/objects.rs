//! Reads the objects of a git repository, through one `git cat-file --batch`.

use std::io::{self, Read};

use vesta_store::{Context, Error, Result, Store, join_path};

use super::attributes::{ATTRIBUTES_FILE, AttributeFiles};
use super::process::GitProcess;
use super::repository::GitRepository;

/// The bits of a tree entry's mode that give its type, and their values.
const TYPE_BITS: u32 = 0o170000;
pub(crate) const DIRECTORY: u32 = 0o040000;
pub(crate) const FILE: u32 = 0o100000;
pub(crate) const LINK: u32 = 0o120000;
pub(crate) const SUBMODULE: u32 = 0o160000;

/// Whether `text` is a whole ID of an object, in SHA-1 or in SHA-256.
pub(crate) fn is_object_id(text: &str) -> bool {
    matches!(text.len(), 40 | 64) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub(crate) fn to_hex(bytes: &[u8]) -> String {
    const DIGITS: &[u8] = b"0123456789abcdef";
    let halves = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    halves
        .map(|half| char::from(DIGITS[usize::from(half)]))
        .collect()
}

pub(crate) fn from_hex(hex: &str) -> Option<Vec<u8>> {
    let starts = (0..hex.len()).step_by(2);
    starts
        .map(|start| u8::from_str_radix(hex.get(start..start + 2)?, 16).ok())
        .collect()
}

#[derive(Clone, PartialEq)]
pub(crate) struct TreeEntry {
    pub mode: u32,
    pub name: Vec<u8>,
    /// In hex.
    pub id: String,
}

impl TreeEntry {
    /// One of [`DIRECTORY`], [`FILE`], [`LINK`] and [`SUBMODULE`].
    pub(crate) fn kind(&self) -> u32 {
        self.mode & TYPE_BITS
    }

    /// Takes the first entry off `listing`. An entry is an octal mode, a space, a name, a zero byte
    /// and an ID of `id_bytes` bytes.
    fn take(listing: &mut &[u8], id_bytes: usize) -> Option<Self> {
        let space = listing.iter().position(|&byte| byte == b' ')?;
        let zero = listing.iter().position(|&byte| byte == 0)?;
        let mode = u32::from_str_radix(str::from_utf8(&listing[..space]).ok()?, 8).ok()?;
        let name = listing.get(space + 1..zero)?.into();
        let (id, rest) = listing[zero + 1..].split_at_checked(id_bytes)?;
        *listing = rest;
        let id = to_hex(id);
        Some(TreeEntry { mode, name, id })
    }
}

/// The bytes of the tree object that has `entries`.
pub(crate) fn encode_tree(mut entries: Vec<TreeEntry>) -> Vec<u8> {
    // git sorts a directory as if its name ended in a slash.
    entries.sort_by_cached_key(|entry| match entry.kind() {
        DIRECTORY => [&entry.name[..], b"/"].concat(),
        _ => entry.name.clone(),
    });
    let mut listing = Vec::new();
    for entry in entries {
        listing.extend(format!("{:o} ", entry.mode).bytes());
        listing.extend(entry.name);
        listing.push(0);
        listing.extend(from_hex(&entry.id).expect("git prints IDs in hex"));
    }
    listing
}

/// The names in `prefix`, from the top down.
pub(crate) fn names_in(prefix: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    let names = prefix.split(|&byte| byte == b'/');
    names.filter(|name| !name.is_empty())
}

pub(crate) struct ObjectReader {
    process: GitProcess,
}

impl ObjectReader {
    pub(crate) fn open(repository: &GitRepository) -> Result<ObjectReader> {
        let process = GitProcess::start(&mut repository.git(&["cat-file", "--batch"]))?;
        Ok(ObjectReader { process })
    }

    /// Whether the repository has the commit `id`. Any text may be asked about, since a version's
    /// record may have come from anywhere.
    pub(crate) fn has_commit(&mut self, id: &str) -> Result<bool> {
        Ok(is_object_id(id) && self.try_read(id, "commit", |_| Ok(()))?.is_some())
    }

    /// The ID of the top directory of the commit `id`.
    pub(crate) fn tree_of(&mut self, id: &str) -> Result<String> {
        let commit = self.read_whole(id, "commit")?;
        let tree = commit
            .strip_prefix(b"tree ")
            .and_then(|rest| str::from_utf8(rest.get(..id.len())?).ok())
            .filter(|tree| is_object_id(tree));
        Ok(tree.ok_or_else(|| malformed("commit", id))?.into())
    }

    /// Whether the commit `id` names a parent, even one that a shallow clone lacks.
    pub(crate) fn has_parent(&mut self, id: &str) -> Result<bool> {
        let commit = self.read_whole(id, "commit")?;
        // The first line names the tree, and the parents follow it.
        let second_line = commit.split(|&byte| byte == b'\n').nth(1);
        Ok(second_line.is_some_and(|line| line.starts_with(b"parent ")))
    }

    /// The entries of the tree `id`.
    pub(crate) fn list(&mut self, id: &str) -> Result<Vec<TreeEntry>> {
        let listing = self.read_whole(id, "tree")?;
        let mut entries = Vec::new();
        let mut rest = &listing[..];
        while !rest.is_empty() {
            // IDs are SHA-1 or SHA-256. The tree's own, in hex, shows how long they are.
            let entry = TreeEntry::take(&mut rest, id.len() / 2);
            entries.push(entry.ok_or_else(|| malformed("tree", id))?);
        }
        Ok(entries)
    }

    /// Finds the ID of the directory at `prefix` below the tree `id`. It also stores the attribute
    /// files of the directories on the way there, since they apply to it.
    pub(crate) fn find_directory(
        &mut self,
        store: &Store,
        id: &str,
        prefix: &[u8],
    ) -> Result<(Option<String>, AttributeFiles)> {
        let mut id = id.to_string();
        let mut above = Vec::new();
        let mut attribute_files = Vec::new();
        for name in names_in(prefix) {
            let mut next = None;
            for entry in self.list(&id)? {
                match entry.kind() {
                    DIRECTORY if entry.name == name => next = Some(entry.id),
                    FILE if entry.name == ATTRIBUTES_FILE => {
                        let contents = store.put_bytes(&self.read_whole(&entry.id, "blob")?)?;
                        attribute_files.push((join_path(&above, ATTRIBUTES_FILE), contents));
                    }
                    _ => {}
                }
            }
            let Some(next) = next else {
                return Ok((None, attribute_files));
            };
            id = next;
            above = join_path(&above, name);
        }
        Ok((Some(id), attribute_files))
    }

    /// The ID of the directory at `prefix` in the commit `id`, if it has one there.
    pub(crate) fn directory_of(
        &mut self,
        store: &Store,
        id: &str,
        prefix: &[u8],
    ) -> Result<Option<String>> {
        let tree = self.tree_of(id)?;
        Ok(self.find_directory(store, &tree, prefix)?.0)
    }

    pub(crate) fn read_whole(&mut self, id: &str, kind: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read(id, kind, |object| {
            object.read_to_end(&mut bytes).doing("read git's output")
        })?;
        Ok(bytes)
    }

    /// Hands the object `id`, which must be of the type `kind`, to `consume`.
    pub(crate) fn read<T>(
        &mut self,
        id: &str,
        kind: &str,
        consume: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let value = self.try_read(id, kind, consume)?;
        value.ok_or_else(|| unreadable(kind, id))
    }

    /// Like [`Self::read`], but returns `None` if the repository has no such object.
    fn try_read<T>(
        &mut self,
        id: &str,
        kind: &str,
        consume: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<Option<T>> {
        // The answer is the line `ID TYPE SIZE`, that many bytes, and a line end. For a missing
        // object it is a line of two words.
        let heading = self.process.ask(id, &format!("give the {kind} {id}"));
        let heading = heading.map_err(|error| error.hint("`git fsck` may say more"))?;
        let [found_id, found_kind, size] = heading.split(' ').collect::<Vec<_>>()[..] else {
            return Ok(None);
        };
        let size = size.parse().map_err(|_| unreadable(kind, id))?;
        let answers = &mut self.process.answers;
        let mut object = answers.by_ref().take(size);
        let mut value = None;
        if found_id == id && found_kind == kind {
            value = Some(consume(&mut object)?);
        }
        // If git died in the middle of the object, the read of the line end is what fails.
        io::copy(&mut object, &mut io::sink())
            .and_then(|_| answers.read_exact(&mut [0]))
            .map_err(|_| unreadable(kind, id))?;
        Ok(value)
    }
}

fn unreadable(kind: &str, id: &str) -> Error {
    Error::new(format!("git cannot give the {kind} {id}")).hint("`git fsck` may say why")
}

fn malformed(kind: &str, id: &str) -> Error {
    Error::new(format!("git's {kind} {id} is malformed")).hint("`git fsck` may say how")
}
