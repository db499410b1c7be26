//! A working directory: an ordinary directory that remembers which version it came from.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::text::{decode, show_path};
use crate::{Context, Error, PackageName, Result, Store, Uid, Version, VersionName};

const STATE_DIRECTORY: &str = ".vesta";
const HEADING: &str = "vesta working directory format 1";
const MAX_BASES: usize = 32;

pub struct WorkingDirectory {
    path: PathBuf,
    /// The versions it was advanced to or checked out from, in any repository, newest first.
    bases: Vec<(Uid, VersionName)>,
}

impl WorkingDirectory {
    pub fn open(path: &Path) -> Result<WorkingDirectory> {
        let path = path.canonicalize().at("read", path)?;
        if !path.is_dir() {
            return Err(
                Error::new(format!("{} is not a directory", show_path(&path))).hint("name the directory it is in")
            );
        }
        let file = path.join(STATE_DIRECTORY).join("base");
        let bases = match fs::read(&file) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
            read => parse_bases(&decode(&read.at("read", &file)?).text).ok_or_else(|| {
                Error::new(format!("{} is damaged, or comes from a newer Vesta", show_path(&file)))
                    .hint("delete it, and give --package to the next `vesta advance`")
            })?,
        };
        Ok(WorkingDirectory { path, bases })
    }

    /// The nearest directory at or above `path` that was advanced or checked out.
    pub fn enclosing(path: &Path) -> Option<&Path> {
        path.ancestors().find(|directory| directory.join(STATE_DIRECTORY).join("base").is_file())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The package it was last advanced to or checked out from, else its own name.
    pub fn package(&self) -> Result<PackageName> {
        if let Some((_, version)) = self.bases.first() {
            return Ok(version.package.clone());
        }
        let name = self.path.file_name().unwrap_or_default().to_str();
        name.ok_or_else(|| Error::new(format!("the name of {} is not UTF-8", show_path(&self.path))))
            .and_then(str::parse)
            .map_err(|error| error.hint("name the package with --package NAME"))
    }

    /// Its newest base that `store` holds: of `package`, or else of any package.
    pub fn base(&self, store: &Store, package: Option<&PackageName>) -> Result<Option<Version>> {
        for (uid, name) in self.bases.iter().filter(|(_, name)| package.is_none_or(|p| *p == name.package)) {
            if let Some(version) = store.find_version(name)?.filter(|version| version.uid == *uid) {
                return Ok(Some(version));
            }
        }
        Ok(None)
    }

    pub fn set_base(&mut self, store: &Store, version: &Version) -> Result<()> {
        let replaced = self.base(store, Some(&version.name.package))?.map(|base| base.uid);
        self.bases.retain(|(uid, _)| Some(*uid) != replaced);
        self.bases.insert(0, (version.uid, version.name.clone()));
        self.bases.truncate(MAX_BASES);
        let lines: String = self.bases.iter().map(|(uid, name)| format!("{uid} {name}\n")).collect();
        let directory = self.path.join(STATE_DIRECTORY);
        let write = || -> std::io::Result<()> {
            fs::create_dir_all(&directory)?;
            let mut file = tempfile::NamedTempFile::new_in(&directory)?;
            write!(file, "{HEADING}\n{lines}")?;
            file.as_file().sync_all()?;
            file.persist(directory.join("base"))?;
            // Keeps the state out of git, in a directory that both look after.
            fs::File::create_new(directory.join(".gitignore")).and_then(|mut file| file.write_all(b"*\n")).ok();
            Ok(())
        };
        write().at("write in", &directory)
    }

    /// Makes `path` a working directory of `version`. It must be new, empty or without unsaved work.
    pub fn check_out(store: &Store, version: &Version, path: &Path) -> Result<()> {
        fs::create_dir_all(path).at("create", path)?;
        let mut directory = WorkingDirectory::open(path)?;
        let current = store.snapshot(&directory.path)?;
        let base = directory.base(store, None)?;
        let saved = current == version.tree || base.as_ref().is_some_and(|base| base.tree == current);
        if !saved && !store.tree(current)?.entries().is_empty() {
            let shown = show_path(&directory.path);
            return Err(match base {
                Some(base) => Error::new(format!("{shown} has unsaved changes since {}", base.name))
                    .hint("save them with `vesta advance`, or check out into a new directory"),
                None => Error::new(format!("{shown} is not empty, and holds unsaved files"))
                    .hint("check out into a new or empty directory"),
            });
        }
        store.switch(&directory.path, current, version.tree)?;
        directory.set_base(store, version)
    }
}

fn parse_bases(text: &str) -> Option<Vec<(Uid, VersionName)>> {
    let mut lines = text.lines();
    lines.next().filter(|heading| *heading == HEADING)?;
    let parse = |line: &str| {
        let (uid, name) = line.split_once(' ')?;
        let (package, number, _) = VersionName::split(name).ok()?;
        Some((uid.parse().ok()?, package.version(number?)))
    };
    lines.filter(|line| !line.is_empty()).map(parse).collect()
}
