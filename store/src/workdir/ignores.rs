//! Which files of a working directory stay out of versions.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::text::{decode, show_path};
use crate::{Context, Digest, Error, FileKind, Node, Result, Store};

const NEVER_VERSIONED: [&[u8]; 3] = [b".git", b".vesta", b"vesta-out"];
/// Where they disagree, the later file wins.
pub(crate) const IGNORE_FILES: [&str; 2] = [".gitignore", ".vestaignore"];
const MAX_IGNORE_FILE_BYTES: u64 = 4 << 20;

pub fn is_never_versioned(name: &[u8]) -> bool {
    NEVER_VERSIONED.contains(&name)
}

/// The rules in force in one directory, and what the versions that it comes from have there.
pub(crate) struct Ignores<'a> {
    store: &'a Store,
    directory: &'a Path,
    rules: Gitignore,
    bases: Vec<Option<Digest>>,
    /// The directory is ignored itself, and is entered only for what the base has in it.
    is_ignored: bool,
    above: Option<&'a Ignores<'a>>,
}

fn rules_of(directory: &Path, read: impl Fn(&str) -> Result<Vec<u8>>) -> Result<Gitignore> {
    let mut rules = GitignoreBuilder::new(directory);
    for name in IGNORE_FILES {
        for line in decode(&read(name)?).text.lines() {
            // As in git, a malformed pattern matches nothing.
            let _ = rules.add_line(None, line);
        }
    }
    let unusable = |cause| {
        Error::new(format!(
            "cannot use the ignore files of {}: {cause}",
            show_path(directory)
        ))
    };
    rules.build().map_err(unusable)
}

fn rules_on_disk(directory: &Path) -> Result<Gitignore> {
    rules_of(directory, |name| {
        let path = directory.join(name);
        match path
            .metadata()
            .ok()
            .filter(|found| found.is_file())
            .map(|found| found.len())
        {
            None => Ok(Vec::new()),
            Some(..=MAX_IGNORE_FILE_BYTES) => fs::read(&path).at("read", &path),
            Some(_) => Err(Error::new(format!(
                "{} is larger than 4 MiB, the limit for an ignore file",
                show_path(&path)
            ))
            .hint("name directories and patterns, not single files")),
        }
    })
}

fn verdict(rules: &Gitignore, path: &Path, is_directory: bool) -> Option<bool> {
    let matched = rules.matched(path, is_directory);
    (!matched.is_none()).then(|| matched.is_ignore())
}

impl<'a> Ignores<'a> {
    pub(crate) fn at_top(store: &'a Store, directory: &'a Path, bases: &[Digest]) -> Result<Self> {
        let bases = bases.iter().copied().map(Some).collect();
        Ok(Ignores {
            store,
            directory,
            rules: rules_on_disk(directory)?,
            bases,
            is_ignored: false,
            above: None,
        })
    }

    pub(crate) fn below(&'a self, directory: &'a Path, name: &[u8]) -> Result<Ignores<'a>> {
        let bases = (0..self.bases.len())
            .map(|base| self.in_base(base, name)?.as_directory())
            .collect();
        let (rules, is_ignored) = (rules_on_disk(directory)?, self.matches(name, true));
        Ok(Ignores {
            store: self.store,
            directory,
            rules,
            bases,
            is_ignored,
            above: Some(self),
        })
    }

    pub(crate) fn levels(&self) -> impl Iterator<Item = &Ignores<'a>> {
        std::iter::successors(Some(self), |level| level.above)
    }

    /// A file that the base holds against its own rules, as git's history may, stays in.
    pub(crate) fn leaves_out(&self, name: &[u8], is_directory: bool) -> bool {
        let is_forced =
            || (0..self.bases.len()).any(|base| self.is_forced_in_base(base, name, is_directory));
        is_never_versioned(name) || (self.matches(name, is_directory) && !is_forced())
    }

    fn matches(&self, name: &[u8], is_directory: bool) -> bool {
        let mut with_rules = self.levels().filter(|level| !level.rules.is_empty());
        self.is_ignored
            || with_rules
                .find_map(|level| verdict(&level.rules, &self.path(name), is_directory))
                .unwrap_or(false)
    }

    fn path(&self, name: &[u8]) -> std::path::PathBuf {
        self.directory.join(OsStr::from_bytes(name))
    }

    fn in_base(&self, base: usize, name: &[u8]) -> Option<Node> {
        self.store.tree(self.bases[base]?).ok()?.get(name)
    }

    fn is_forced_in_base(&self, base: usize, name: &[u8], is_directory: bool) -> bool {
        let verdict_in_base = |level: &Ignores| {
            let read = |name: &str| match level.in_base(base, name.as_bytes()) {
                Some(Node::File(FileKind::Plain | FileKind::Executable, text))
                    if text.size <= MAX_IGNORE_FILE_BYTES =>
                {
                    self.store.read(text)
                }
                _ => Ok(Vec::new()),
            };
            verdict(
                &rules_of(level.directory, read).ok()?,
                &self.path(name),
                is_directory,
            )
        };
        self.in_base(base, name).is_some()
            && (self.is_ignored || self.levels().find_map(verdict_in_base).unwrap_or(false))
    }
}
