//! A working directory: an ordinary directory that remembers which version it came from.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::text::{decode, show_path};
use crate::versions::merge::Sides;
use crate::{
    Conflict, ConflictKind, Context, Digest, Error, Node, PackageName, Result, Store, Uid, Version,
    VersionName,
};

const STATE_DIRECTORY: &str = ".vesta";
const HEADING: &str = "vesta working directory format 1";
const MAX_BASES: usize = 32;
const MAX_MERGED_BYTES: usize = 64 << 20;

pub struct WorkingDirectory {
    path: PathBuf,
    state: State,
}

#[derive(Default)]
pub(crate) struct State {
    /// The versions it was advanced to or checked out from, in any repository, newest first.
    bases: Vec<(Uid, VersionName)>,
    /// The versions that have been merged into it since.
    merged: Vec<Uid>,
    /// The files that a merge left for the user to mend or remove.
    conflicts: Vec<Vec<u8>>,
}

/// What a merge did.
pub struct Merged {
    /// The directory as it was.
    pub before: Digest,
    pub after: Digest,
    pub conflicts: Vec<Conflict>,
}

impl WorkingDirectory {
    pub fn open(path: &Path) -> Result<WorkingDirectory> {
        let path = path.canonicalize().at("read", path)?;
        if !path.is_dir() {
            return Err(
                Error::new(format!("{} is not a directory", show_path(&path)))
                    .hint("name the directory it is in"),
            );
        }
        let file = path.join(STATE_DIRECTORY).join("base");
        let state = match fs::read(&file) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => State::default(),
            read => State::parse(&decode(&read.at("read", &file)?).text).ok_or_else(|| {
                Error::new(format!(
                    "{} is damaged, or comes from a newer Vesta",
                    show_path(&file)
                ))
                .hint("delete it, and give --package to the next `vesta advance`")
            })?,
        };
        Ok(WorkingDirectory { path, state })
    }

    /// The nearest directory at or above `path` that was advanced or checked out.
    pub fn enclosing(path: &Path) -> Option<&Path> {
        path.ancestors()
            .find(|directory| directory.join(STATE_DIRECTORY).join("base").is_file())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The package it was last advanced to or checked out from, else its own name.
    pub fn package(&self) -> Result<PackageName> {
        if let Some((_, version)) = self.state.bases.first() {
            return Ok(version.package.clone());
        }
        let name = self.path.file_name().unwrap_or_default().to_str();
        name.ok_or_else(|| {
            Error::new(format!(
                "the name of {} is not UTF-8",
                show_path(&self.path)
            ))
        })
        .and_then(str::parse)
        .map_err(|error| error.hint("name the package with --package NAME"))
    }

    /// Its newest base that `store` holds: of `package`, or else of any package.
    pub fn base(&self, store: &Store, package: Option<&PackageName>) -> Result<Option<Version>> {
        for (uid, name) in self
            .state
            .bases
            .iter()
            .filter(|(_, name)| package.is_none_or(|p| *p == name.package))
        {
            if let Some(version) = store
                .find_version(name)?
                .filter(|version| version.uid == *uid)
            {
                return Ok(Some(version));
            }
        }
        Ok(None)
    }

    pub fn snapshot(&self, store: &Store) -> Result<Digest> {
        store.snapshot_against(&self.path, &self.base_trees(store)?, None)
    }

    /// It skips what the kernel reports no change in. So it misses a write through a mapping that is still open.
    pub fn quick_snapshot(&self, store: &Store) -> Result<Digest> {
        let bases = self.base_trees(store)?;
        store.watches.with(&self.path, &bases, |watch| {
            store.snapshot_against(&self.path, &bases, watch)
        })
    }

    fn base_trees(&self, store: &Store) -> Result<Vec<Digest>> {
        let merged = self
            .state
            .merged
            .iter()
            .filter_map(|uid| store.read_uid(*uid).ok()??.as_directory());
        Ok(self
            .base(store, None)?
            .map(|base| base.tree)
            .into_iter()
            .chain(merged)
            .collect())
    }

    /// The versions that its next version will follow, besides its base.
    pub fn merged(&self) -> &[Uid] {
        &self.state.merged
    }

    /// The files in `snapshot` that a merge left, and that still have conflict markers or are a `.theirs` copy.
    pub fn unresolved(&self, store: &Store, snapshot: Digest) -> Result<Vec<Vec<u8>>> {
        let mut unresolved = Vec::new();
        for path in &self.state.conflicts {
            let is_unresolved = match store.node_at(snapshot, path)? {
                None => false,
                Some(_)
                    if path
                        .rsplit(|&b| b == b'.')
                        .next()
                        .is_some_and(|end| end.starts_with(b"theirs")) =>
                {
                    true
                }
                Some(Node::File(_, contents)) => {
                    let text = store.read_range(contents, 0, MAX_MERGED_BYTES)?;
                    text.split(|b| b"\r\n".contains(b))
                        .any(|line| line.starts_with(b"<<<<<<< ") || line.starts_with(b">>>>>>> "))
                }
                Some(Node::Directory(_)) => false,
            };
            unresolved.extend(is_unresolved.then(|| path.clone()));
        }
        Ok(unresolved)
    }

    /// Brings in what `theirs` has changed. `None` if the directory follows it already.
    pub fn merge(&mut self, store: &Store, theirs: &Version) -> Result<Option<Merged>> {
        let (base, before) = (self.base(store, None)?, self.snapshot(store)?);
        let ours: Vec<_> = base
            .iter()
            .map(|base| base.uid)
            .chain(self.state.merged.iter().copied())
            .collect();
        let ancestor = store.common_ancestor(&ours, theirs.uid)?;
        if ancestor
            .as_ref()
            .is_some_and(|ancestor| ancestor.uid == theirs.uid)
        {
            // It may have come in by way of a branch.
            if base.is_some_and(|base| {
                base.name.package == theirs.name.package && base.name.number < theirs.name.number
            }) {
                self.move_base(store, theirs)?;
            }
            return Ok(None);
        }
        let ancestor_name = ancestor
            .as_ref()
            .map_or("no common version".into(), |ancestor| {
                ancestor.name.to_string()
            });
        let trees = Sides {
            ancestor: ancestor.map(|ancestor| ancestor.tree),
            ours: Some(before),
            theirs: Some(theirs.tree),
        };
        let (after, conflicts) = store.merge(
            trees,
            Sides {
                ancestor: &ancestor_name,
                ours: "working directory",
                theirs: &theirs.name.to_string(),
            },
        )?;
        store.switch(&self.path, before, after)?;
        self.state.conflicts =
            Vec::from_iter(
                conflicts
                    .iter()
                    .filter_map(|conflict| match &conflict.kind {
                        ConflictKind::Lines => Some(conflict.path.clone()),
                        ConflictKind::Whole(copy) => Some(copy.clone()),
                        ConflictKind::DeletedByUs | ConflictKind::DeletedByThem => None,
                    }),
            );
        if base.is_none_or(|base| base.name.package == theirs.name.package) {
            self.move_base(store, theirs)?;
        } else {
            self.state.merged.push(theirs.uid);
            self.save()?;
        }
        Ok(Some(Merged {
            before,
            after,
            conflicts,
        }))
    }

    /// Says that it holds `version` and nothing else.
    pub fn set_base(&mut self, store: &Store, version: &Version) -> Result<()> {
        (self.state.merged, self.state.conflicts) = Default::default();
        self.move_base(store, version)
    }

    /// Says that its changes are now changes to `version`.
    pub fn move_base(&mut self, store: &Store, version: &Version) -> Result<()> {
        let replaced = self
            .base(store, Some(&version.name.package))?
            .map(|base| base.uid);
        self.state.bases.retain(|(uid, _)| Some(*uid) != replaced);
        self.state
            .bases
            .insert(0, (version.uid, version.name.clone()));
        self.state.bases.truncate(MAX_BASES);
        self.save()
    }

    fn save(&self) -> Result<()> {
        let State {
            bases,
            merged,
            conflicts,
        } = &self.state;
        let hex = |path: &Vec<u8>| {
            path.iter()
                .map(|byte| format!("{byte:02x}"))
                .collect::<String>()
        };
        let lines: String = (bases.iter().map(|(uid, name)| format!("{uid} {name}\n")))
            .chain(merged.iter().map(|uid| format!("merged {uid}\n")))
            .chain(
                conflicts
                    .iter()
                    .map(|path| format!("conflict {}\n", hex(path))),
            )
            .collect();
        let directory = self.path.join(STATE_DIRECTORY);
        let write = || -> std::io::Result<()> {
            fs::create_dir_all(&directory)?;
            let mut file = tempfile::NamedTempFile::new_in(&directory)?;
            write!(file, "{HEADING}\n{lines}")?;
            file.as_file().sync_all()?;
            file.persist(directory.join("base"))?;
            // Keeps the state out of git, in a directory that both look after.
            fs::File::create_new(directory.join(".gitignore"))
                .and_then(|mut file| file.write_all(b"*\n"))
                .ok();
            Ok(())
        };
        write().at("write in", &directory)
    }

    /// Makes `path` a working directory of `version`. It must be new, empty or without unsaved work.
    pub fn check_out(store: &Store, version: &Version, path: &Path) -> Result<()> {
        fs::create_dir_all(path).at("create", path)?;
        let mut directory = WorkingDirectory::open(path)?;
        let current = directory.snapshot(store)?;
        let base = directory.base(store, None)?;
        let saved =
            current == version.tree || base.as_ref().is_some_and(|base| base.tree == current);
        if !saved && !store.tree(current)?.entries().is_empty() {
            let shown = show_path(&directory.path);
            return Err(match base {
                Some(base) => {
                    Error::new(format!("{shown} has unsaved changes since {}", base.name))
                        .hint("save them with `vesta advance`, or check out into a new directory")
                }
                None => Error::new(format!("{shown} is not empty, and holds unsaved files"))
                    .hint("check out into a new or empty directory"),
            });
        }
        store.switch(&directory.path, current, version.tree)?;
        directory.set_base(store, version)
    }
}

impl State {
    pub(crate) fn parse(text: &str) -> Option<State> {
        let (mut lines, mut state) = (text.lines(), State::default());
        lines.next().filter(|heading| *heading == HEADING)?;
        for line in lines.filter(|line| !line.is_empty()) {
            match line.split_once(' ')? {
                ("merged", uid) => state.merged.push(uid.parse().ok()?),
                ("conflict", hex) => {
                    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
                    state
                        .conflicts
                        .push((0..hex.len()).step_by(2).map(byte).collect::<Option<_>>()?);
                }
                (uid, name) => {
                    let (package, number, _) = VersionName::split(name).ok()?;
                    state
                        .bases
                        .push((uid.parse().ok()?, package.version(number?)));
                }
            }
        }
        Some(state)
    }
}
