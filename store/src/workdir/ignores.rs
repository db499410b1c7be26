//! Decides which files of a working directory stay out of snapshots.
//!
//! The rules are git's, read from the ignore files in the working directory and below it. Those of
//! the nearest directory that says anything about a path decide.
//!
//! There is one exception. A version may hold a file that its own rules ignore, as one imported
//! from git may. Such a file is *forced*: in a directory that comes from that version it stays in,
//! so that checking out and advancing again does not lose it.

use std::ffi::OsStr;
use std::fs::{self, DirEntry};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use ignore::Match;
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::text::{decode, show_path};
use crate::{Context, Digest, Error, FileKind, Node, Result, Store};

const NEVER_VERSIONED: [&[u8]; 3] = [b".git", b".vesta", b"vesta-out"];

/// Where the two disagree, the later file wins.
pub(super) const IGNORE_FILES: [&str; 2] = [".gitignore", ".vestaignore"];

/// The rules are compiled each time that their directory is scanned, so a huge file would slow
/// every build. This round figure still admits tens of thousands of lines.
const MAX_IGNORE_FILE_BYTES: u64 = 4 << 20;

/// Whether an entry called `name` is left out at any depth, whatever the ignore files say.
pub fn is_never_versioned(name: &[u8]) -> bool {
    NEVER_VERSIONED.contains(&name)
}

/// A pattern that ends in `/` matches only directories.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EntryType {
    Directory,
    Other,
}

impl EntryType {
    pub(super) fn of(entry: &DirEntry) -> EntryType {
        match entry.file_type() {
            Ok(file_type) if file_type.is_dir() => EntryType::Directory,
            _ => EntryType::Other,
        }
    }
}

/// What is ignored in one directory. It is linked to the same for the directory above.
pub(super) struct Ignores<'a> {
    store: &'a Store,
    directory: &'a Path,
    /// The rules in this directory's own ignore files.
    rules: Gitignore,
    /// For each version that the working directory comes from, the directory that it has here.
    bases: Vec<Option<Digest>>,
    /// Whether this directory is ignored itself, and is entered only for what is forced in it.
    is_ignored: bool,
    above: Option<&'a Ignores<'a>>,
}

impl<'a> Ignores<'a> {
    /// `bases` are the directories of the versions that the working directory comes from.
    pub(super) fn at_top(store: &'a Store, directory: &'a Path, bases: &[Digest]) -> Result<Self> {
        Ok(Ignores {
            store,
            directory,
            rules: rules_on_disk(directory)?,
            bases: bases.iter().copied().map(Some).collect(),
            is_ignored: false,
            above: None,
        })
    }

    /// Steps into the subdirectory `name`, whose whole path is `directory`.
    pub(super) fn below(&'a self, directory: &'a Path, name: &[u8]) -> Result<Ignores<'a>> {
        let bases = (0..self.bases.len())
            .map(|base| self.entry_in_base(base, name)?.as_directory())
            .collect();
        Ok(Ignores {
            store: self.store,
            directory,
            rules: rules_on_disk(directory)?,
            bases,
            is_ignored: self.is_ignored_on_disk(name, EntryType::Directory),
            above: Some(self),
        })
    }

    /// How many levels this directory lies below the top.
    pub(super) fn depth(&self) -> usize {
        self.levels().count() - 1
    }

    /// Whether this directory's entry `name` stays out of the snapshot.
    pub(super) fn leaves_out(&self, name: &[u8], entry_type: EntryType) -> bool {
        if is_never_versioned(name) {
            return true;
        }
        self.is_ignored_on_disk(name, entry_type)
            && !(0..self.bases.len()).any(|base| self.is_forced_by(base, name, entry_type))
    }

    /// This directory, and then each one above it.
    fn levels(&self) -> impl Iterator<Item = &Ignores<'a>> {
        std::iter::successors(Some(self), |level| level.above)
    }

    /// Whether the working directory's present rules ignore the entry `name`.
    fn is_ignored_on_disk(&self, name: &[u8], entry_type: EntryType) -> bool {
        if self.is_ignored {
            return true;
        }
        for level in self.levels().filter(|level| !level.rules.is_empty()) {
            if let Some(is_ignored) = apply_rules(&level.rules, &self.path(name), entry_type) {
                return is_ignored;
            }
        }
        false
    }

    /// Whether the version with the index `base` has the entry `name` in spite of its own rules. A
    /// rule that was added since does not make an entry forced, and so does take it out.
    fn is_forced_by(&self, base: usize, name: &[u8], entry_type: EntryType) -> bool {
        if self.entry_in_base(base, name).is_none() {
            return false;
        }
        if self.is_ignored {
            return true;
        }
        for level in self.levels() {
            if let Ok(rules) = level.rules_in_base(base)
                && let Some(is_ignored) = apply_rules(&rules, &self.path(name), entry_type)
            {
                return is_ignored;
            }
        }
        false
    }

    /// The rules that the version with the index `base` has in this directory.
    fn rules_in_base(&self, base: usize) -> Result<Gitignore> {
        compile_rules(self.directory, |name| {
            match self.entry_in_base(base, name.as_bytes()) {
                Some(Node::File(FileKind::Plain | FileKind::Executable, text))
                    if text.size <= MAX_IGNORE_FILE_BYTES =>
                {
                    self.store.read(text)
                }
                _ => Ok(Vec::new()),
            }
        })
    }

    fn entry_in_base(&self, base: usize, name: &[u8]) -> Option<Node> {
        self.store.tree(self.bases[base]?).ok()?.get(name)
    }

    fn path(&self, name: &[u8]) -> PathBuf {
        self.directory.join(OsStr::from_bytes(name))
    }
}

/// Returns whether `rules` ignore `path`, or `None` if they say nothing about it.
fn apply_rules(rules: &Gitignore, path: &Path, entry_type: EntryType) -> Option<bool> {
    match rules.matched(path, entry_type == EntryType::Directory) {
        Match::Ignore(_) => Some(true),
        Match::Whitelist(_) => Some(false),
        Match::None => None,
    }
}

fn rules_on_disk(directory: &Path) -> Result<Gitignore> {
    compile_rules(directory, |name| read_ignore_file(&directory.join(name)))
}

/// Anything but a file, or a link to one, counts as an empty file.
fn read_ignore_file(path: &Path) -> Result<Vec<u8>> {
    let size = match path.metadata() {
        Ok(metadata) if metadata.is_file() => metadata.len(),
        _ => return Ok(Vec::new()),
    };
    if size > MAX_IGNORE_FILE_BYTES {
        let path = show_path(path);
        let message = format!("{path} is larger than 4 MiB, the limit for an ignore file");
        return Err(Error::new(message).hint("name directories and patterns, not single files"));
    }
    fs::read(path).at("read", path)
}

/// Compiles the rules of `directory`. `read` gives the contents of each of [`IGNORE_FILES`].
fn compile_rules(directory: &Path, read: impl Fn(&str) -> Result<Vec<u8>>) -> Result<Gitignore> {
    let mut rules = GitignoreBuilder::new(directory);
    for name in IGNORE_FILES {
        for line in decode(&read(name)?).text.lines() {
            // As in git, a malformed pattern matches nothing.
            let _ = rules.add_line(None, line);
        }
    }
    rules.build().map_err(|cause| {
        let directory = show_path(directory);
        Error::new(format!(
            "cannot use the ignore files of {directory}: {cause}"
        ))
    })
}
