//! Writes stored directories out as real files: shipping results, and checking versions out.
//!
//! The directory on disk may have files of the user's too. So an export works from a *manifest* of
//! what Vesta knows to be there, and removes a file only if it is in the manifest and has not been
//! edited. Nor does it go through a link to a directory, which could lead anywhere.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File, Metadata, Permissions};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::file_stat::{FileStat, file_kind};
use super::snapshot::WALKERS;
use crate::db::schema::SHIPMENTS;
use crate::files::readable_entries;
use crate::text::show_path;
use crate::{Blob, Context, Digest, Error, FileKind, Node, Result, Store, join_path};

/// The modes of new files. The user's umask then takes away from them, as for any other program.
const EXECUTABLE_MODE: u32 = 0o777;
const PLAIN_MODE: u32 = 0o666;

/// What Vesta knows to be at each path below a directory on disk.
pub(crate) type Manifest = BTreeMap<Vec<u8>, ManifestEntry>;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct ManifestEntry {
    node: Node,
    /// The file's stat when it was last found to be `node`. While it keeps that, it is not read.
    stat: Option<FileStat>,
}

impl Store {
    /// Makes the directory `out` hold all that is in `tree`, overwriting files that differ.
    ///
    /// What was shipped earlier at or below the path `target`, and is not in `tree`, is removed
    /// unless someone has edited it. Nothing else is touched.
    pub fn ship(&self, tree: Digest, target: &[u8], out: &Path) -> Result<()> {
        fs::create_dir_all(out).at("create", out)?;
        let out = out.canonicalize().at("read", out)?;
        let shipped = SHIPMENTS.get(self, &out)?.unwrap_or_default();
        let mut export = Export {
            store: self,
            root: &out,
            manifest: shipped.clone(),
            overwrites: Overwrites::AnyFile,
        };
        let wanted = self.walk(tree)?.into_iter().collect();
        let written = export.mirror(wanted, target);
        // Even after a failure, the manifest must have what was written before it.
        if export.manifest != shipped {
            SHIPMENTS.put(self, &out, &export.manifest)?;
        }
        written
    }

    /// Changes `directory`, whose snapshot is `current`, to hold `wanted`. Ignored files stay. If
    /// something that is not in the snapshot is in the way, it fails before it changes anything.
    pub(super) fn switch(&self, directory: &Path, current: Digest, wanted: Digest) -> Result<()> {
        let current = self.walk(current)?;
        let mut wanted: BTreeMap<_, _> = self.walk(wanted)?.into_iter().collect();
        let mut manifest = Manifest::new();
        for (path, node) in current {
            if !node.is_directory() && wanted.get(&path) == Some(&node) {
                // A file that need not change is not even looked at, so it may be edited meanwhile.
                wanted.remove(&path);
            } else {
                manifest.insert(path, ManifestEntry { node, stat: None });
            }
        }
        let mut export = Export {
            store: self,
            root: directory,
            manifest,
            overwrites: Overwrites::OnlyManifest,
        };
        for (path, node) in &wanted {
            export.check_nothing_is_lost(path, *node)?;
        }
        // The snapshot of what is about to be overwritten must outlast a power cut.
        self.sync()?;
        export.remove_stale(&wanted, b"")?;
        let (directories, files): (Vec<_>, Vec<_>) =
            wanted.iter().partition(|(_, node)| node.is_directory());
        let place = |(path, node): (&Vec<u8>, &Node)| export.place(path, *node).map(drop);
        directories.into_iter().try_for_each(place)?;
        // Unpacking a file takes longer than writing it, so every core helps. Files differ widely
        // in cost, so each is a task of its own.
        WALKERS.install(|| files.into_par_iter().with_max_len(1).try_for_each(place))
    }
}

/// What an export may write over.
#[derive(Clone, Copy, PartialEq)]
enum Overwrites {
    AnyFile,
    /// Only a file that is as the manifest says, and so can be had back from the repository.
    OnlyManifest,
}

/// An export in progress. Its paths are relative to `root`.
struct Export<'a> {
    store: &'a Store,
    root: &'a Path,
    manifest: Manifest,
    overwrites: Overwrites,
}

impl Export<'_> {
    /// Writes `wanted` in place of what the manifest has at or below `target`.
    fn mirror(&mut self, wanted: BTreeMap<Vec<u8>, Node>, target: &[u8]) -> Result<()> {
        self.remove_stale(&wanted, target)?;
        for (path, node) in wanted {
            let entry = self.place(&path, node)?;
            self.manifest.insert(path, entry);
        }
        Ok(())
    }

    /// Removes what the manifest has at or below `target` and is not `wanted`, and whatever must
    /// change between a file and a directory.
    fn remove_stale(&mut self, wanted: &BTreeMap<Vec<u8>, Node>, target: &[u8]) -> Result<()> {
        let mut stale = Vec::new();
        for (path, old) in &self.manifest {
            let is_stale = match wanted.get(path) {
                Some(new) => new.is_directory() != old.node.is_directory(),
                None => Path::new(OsStr::from_bytes(path)).starts_with(OsStr::from_bytes(target)),
            };
            if is_stale {
                stale.push(path.clone());
            }
        }
        // Backwards, so that a directory is emptied before it is removed.
        for path in stale.iter().rev() {
            self.remove(path)?;
        }
        Ok(())
    }

    /// Removes what the manifest has at `path`. If the user has changed it, it is only forgotten.
    fn remove(&mut self, path: &[u8]) -> Result<()> {
        let location = self.locate(path);
        let node = self.manifest[path].node;
        if let Some(found) = self.look_at(path) {
            if node.is_directory() {
                // This fails if the user keeps something there, and then it should.
                let _ = fs::remove_dir(&location);
            } else if is_on_disk(node, &location, &found) {
                fs::remove_file(&location).at("remove", &location)?;
            }
        }
        self.manifest.remove(path);
        Ok(())
    }

    /// Puts `node` at `path`, unless it is there already, and returns its entry for the manifest.
    /// Parents are placed first, so every directory above `path` is known to be a real one.
    fn place(&self, path: &[u8], node: Node) -> Result<ManifestEntry> {
        let location = self.locate(path);
        let found = location.symlink_metadata().ok();
        if let Some(found) = &found {
            let stat = if found.is_dir() {
                None
            } else {
                FileStat::if_settled(found)
            };
            let entry = ManifestEntry { node, stat };
            let is_unchanged = stat.is_some() && self.manifest.get(path) == Some(&entry);
            if is_unchanged || is_on_disk(node, &location, found) {
                return Ok(entry);
            }
        }
        // The user may have written something since the first check.
        if self.overwrites == Overwrites::OnlyManifest && found.is_some() {
            self.check_nothing_is_lost(path, node)?;
        }
        match node {
            Node::Directory(_) if found.is_none() => {
                fs::create_dir(&location).at("create", &location)?;
            }
            Node::File(kind, blob) if !found.is_some_and(|found| found.is_dir()) => {
                self.write_file(&location, kind, blob)?;
            }
            _ => return Err(in_the_way(&location)),
        }
        Ok(ManifestEntry { node, stat: None })
    }

    /// Fails if putting `node` at `path` would destroy something that the manifest does not have.
    fn check_nothing_is_lost(&self, path: &[u8], node: Node) -> Result<()> {
        match self.look_at(path) {
            Some(found) if !is_on_disk(node, &self.locate(path), &found) => {
                self.check_is_in_manifest(path, &found)
            }
            _ => Ok(()),
        }
    }

    /// Fails unless what was `found` at `path`, and all below it, is as the manifest says.
    fn check_is_in_manifest(&self, path: &[u8], found: &Metadata) -> Result<()> {
        let location = self.locate(path);
        match self.manifest.get(path) {
            Some(known) if is_on_disk(known.node, &location, found) => {}
            _ => return Err(in_the_way(&location)),
        }
        if !found.is_dir() {
            return Ok(());
        }
        for entry in readable_entries(&location) {
            let below = join_path(path, entry.file_name().as_bytes());
            if let Some(found) = self.look_at(&below) {
                self.check_is_in_manifest(&below, &found)?;
            }
        }
        Ok(())
    }

    /// Writes beside `location` and renames, so that a running program can be replaced.
    fn write_file(&self, location: &Path, kind: FileKind, blob: Blob) -> Result<()> {
        let directory = location.parent().expect("it lies below the root");
        let mut builder = tempfile::Builder::new();
        builder.prefix(".vesta-");
        let temporary = if kind == FileKind::Link {
            let target = self.store.read(blob)?;
            let link = builder.make_in(directory, |path| symlink(OsStr::from_bytes(&target), path));
            link.at("write", location)?.into_temp_path()
        } else {
            let mode = match kind {
                FileKind::Executable => EXECUTABLE_MODE,
                _ => PLAIN_MODE,
            };
            builder.permissions(Permissions::from_mode(mode));
            let mut file = builder.tempfile_in(directory).at("write", location)?;
            self.store.read_chunks(blob, |chunk| {
                file.as_file_mut().write_all(chunk).at("write", location)
            })?;
            file.into_temp_path()
        };
        temporary.persist(location).at("write", location)
    }

    /// Returns what is at `path`. It is `None` if there is nothing, or the way there has a link.
    fn look_at(&self, path: &[u8]) -> Option<Metadata> {
        for slash in (0..path.len()).filter(|&index| path[index] == b'/') {
            let parent = self.locate(&path[..slash]).symlink_metadata().ok()?;
            if !parent.is_dir() {
                return None;
            }
        }
        self.locate(path).symlink_metadata().ok()
    }

    fn locate(&self, path: &[u8]) -> PathBuf {
        self.root.join(OsStr::from_bytes(path))
    }
}

/// Whether what was `found` at `location` is `node`. Any directory passes for a directory.
fn is_on_disk(node: Node, location: &Path, found: &Metadata) -> bool {
    let Node::File(kind, blob) = node else {
        return found.is_dir();
    };
    if file_kind(found) != Some(kind) || found.len() != blob.size {
        return false;
    }
    if kind == FileKind::Link {
        let target = fs::read_link(location);
        return target.is_ok_and(|target| Blob::of(target.as_os_str().as_bytes()) == blob);
    }
    let Ok(file) = File::open(location) else {
        return false;
    };
    Blob::of_stream(file).is_ok_and(|contents| contents == blob)
}

fn in_the_way(location: &Path) -> Error {
    let location = show_path(location);
    let message = format!("{location} is in the way, and Vesta did not put it there");
    Error::new(message).hint("move it, then run the command again")
}
