//! Writes stored directories out as real files: shipping results, and checking versions out.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File, Metadata, Permissions};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use crate::db::schema::SHIPMENTS;
use crate::text::show_path;
use crate::workdir::file_stat::{Stamp, file_kind};
use crate::{Blob, Context, Digest, Error, FileKind, Node, Result, Store, join_path};

/// What was written at each path below a directory, and how it looked when last seen intact.
pub(crate) type Manifest = BTreeMap<Vec<u8>, (Node, Option<Stamp>)>;

impl Store {
    /// Makes `out` mirror `tree`.
    ///
    /// What was shipped earlier at or below the path `target`, and is not in `tree`, is removed
    /// unless someone has edited it. Nothing else is touched.
    pub fn ship(&self, tree: Digest, target: &[u8], out: &Path) -> Result<()> {
        fs::create_dir_all(out).at("create", out)?;
        let out = out.canonicalize().at("read", out)?;
        let key = out.as_path();
        let shipped: Manifest = SHIPMENTS.get(self, key)?.unwrap_or_default();
        let mut export = Export {
            store: self,
            root: &out,
            manifest: shipped.clone(),
            spares_edits: false,
        };
        let written = export.mirror(self.walk(tree)?.into_iter().collect(), target);
        if export.manifest != shipped {
            SHIPMENTS.put(self, key, &export.manifest)?;
        }
        written
    }

    /// Changes `directory`, whose snapshot is `current`, to hold `wanted`. Ignored files stay.
    pub(crate) fn switch(&self, directory: &Path, current: Digest, wanted: Digest) -> Result<()> {
        let [mut before, mut wanted] =
            [self.walk(current)?, self.walk(wanted)?].map(BTreeMap::from_iter);
        // A file that need not change is not even looked at, so it may be edited meanwhile.
        let is_same = |path: &Vec<u8>, node: &mut Node| {
            node.contents().is_some() && wanted.get(path) == Some(node)
        };
        before
            .extract_if(.., is_same)
            .collect::<Vec<_>>()
            .iter()
            .for_each(|(path, _)| _ = wanted.remove(path));
        let manifest = before
            .into_iter()
            .map(|(path, node)| (path, (node, None)))
            .collect();
        let mut export = Export {
            store: self,
            root: directory,
            manifest,
            spares_edits: true,
        };
        for (path, node) in &wanted {
            export.check_way(path, *node)?;
        }
        // What is about to be overwritten must outlast a power cut.
        self.sync()?;
        export.mirror(wanted, b"")
    }
}

struct Export<'a> {
    store: &'a Store,
    root: &'a Path,
    manifest: Manifest,
    /// Whether only what is in the manifest may be overwritten.
    spares_edits: bool,
}

impl Export<'_> {
    fn locate(&self, path: &[u8]) -> PathBuf {
        self.root.join(OsStr::from_bytes(path))
    }

    /// What is at `path`, provided that the way there leads through no link.
    fn look(&self, path: &[u8]) -> Option<Metadata> {
        let mut parents = (0..path.len())
            .filter(|&end| path[end] == b'/')
            .map(|end| self.locate(&path[..end]));
        let direct =
            parents.all(|parent| parent.symlink_metadata().is_ok_and(|found| found.is_dir()));
        self.locate(path).symlink_metadata().ok().filter(|_| direct)
    }

    /// Fails if putting `node` at `path` would destroy something that the manifest does not have.
    fn check_way(&self, path: &[u8], node: Node) -> Result<()> {
        let (location, known) = (
            self.locate(path),
            self.manifest.get(path).map(|(known, _)| *known),
        );
        let Some(found) = self
            .look(path)
            .filter(|found| !holds(&location, found, node))
        else {
            return Ok(());
        };
        if !known.is_some_and(|known| holds(&location, &found, known)) {
            return Err(in_the_way(&location));
        }
        for entry in found
            .is_dir()
            .then(|| fs::read_dir(&location))
            .into_iter()
            .flatten()
            .flatten()
            .flatten()
        {
            self.check_way(
                &join_path(path, entry.file_name().as_bytes()),
                Node::File(FileKind::Link, Blob::of(b"")),
            )?;
        }
        Ok(())
    }

    fn mirror(&mut self, wanted: BTreeMap<Vec<u8>, Node>, target: &[u8]) -> Result<()> {
        let is_directory = |node: &Node| matches!(node, Node::Directory(_));
        let is_stale = |path: &[u8], old: &Node| match wanted.get(path) {
            Some(new) => is_directory(new) != is_directory(old),
            None => Path::new(OsStr::from_bytes(path)).starts_with(OsStr::from_bytes(target)),
        };
        // Backwards, so that a directory is emptied before it is removed.
        let stale = self
            .manifest
            .iter()
            .rev()
            .filter(|(path, (old, _))| is_stale(path, old));
        for path in stale.map(|(path, _)| path.clone()).collect::<Vec<_>>() {
            self.remove(&path)?;
        }
        wanted
            .into_iter()
            .try_for_each(|(path, node)| self.place(path, node))
    }

    fn remove(&mut self, path: &[u8]) -> Result<()> {
        let location = self.locate(path);
        match (self.manifest[path].0, self.look(path)) {
            // This fails if the user keeps something there, and then it should.
            (Node::Directory(_), Some(_)) => drop(fs::remove_dir(&location)),
            (file, Some(found)) if holds(&location, &found, file) => {
                fs::remove_file(&location).at("remove", &location)?
            }
            _ => {}
        }
        self.manifest.remove(path);
        Ok(())
    }

    /// Parents are placed first, so every directory above `path` is known to be a real one.
    fn place(&mut self, path: Vec<u8>, node: Node) -> Result<()> {
        let location = self.locate(&path);
        let found = location.symlink_metadata().ok();
        if let Some(found) = &found {
            let stamp = Stamp::settled(found).filter(|_| !found.is_dir());
            if (stamp.is_some() && self.manifest.get(&path) == Some(&(node, stamp)))
                || holds(&location, found, node)
            {
                self.manifest.insert(path, (node, stamp));
                return Ok(());
            }
        }
        self.spares_edits
            .then(|| self.check_way(&path, node))
            .transpose()?;
        match node {
            Node::Directory(_) if found.is_none() => {
                fs::create_dir(&location).at("create", &location)?
            }
            Node::File(kind, blob) if !found.is_some_and(|found| found.is_dir()) => {
                self.write(&location, kind, blob)?
            }
            _ => return Err(in_the_way(&location)),
        }
        self.manifest.insert(path, (node, None));
        Ok(())
    }

    /// Writes beside `location` and renames, so that a running program can be replaced.
    fn write(&self, location: &Path, kind: FileKind, blob: Blob) -> Result<()> {
        let directory = location.parent().expect("it lies below the root");
        let mut temporary = tempfile::Builder::new();
        temporary.prefix(".vesta-");
        let finished = if kind == FileKind::Link {
            let target = self.store.read(blob)?;
            let link =
                temporary.make_in(directory, |path| symlink(OsStr::from_bytes(&target), path));
            link.at("write", location)?.into_temp_path()
        } else {
            temporary.permissions(Permissions::from_mode(if kind == FileKind::Executable {
                0o777
            } else {
                0o666
            }));
            let mut file = temporary.tempfile_in(directory).at("write", location)?;
            self.store.read_chunks(blob, |chunk| {
                file.as_file_mut().write_all(chunk).at("write", location)
            })?;
            file.into_temp_path()
        };
        finished.persist(location).at("write", location)
    }
}

/// Whether what was `found` at `location` is `node`. Any directory passes for a directory.
fn holds(location: &Path, found: &Metadata, node: Node) -> bool {
    match node {
        Node::Directory(_) => found.is_dir(),
        Node::File(kind, blob) if file_kind(found) != Some(kind) || found.len() != blob.size => {
            false
        }
        Node::File(FileKind::Link, blob) => fs::read_link(location)
            .is_ok_and(|target| Blob::of(target.as_os_str().as_bytes()) == blob),
        Node::File(_, blob) => File::open(location)
            .is_ok_and(|file| Blob::of_stream(file).is_ok_and(|read| read == blob)),
    }
}

fn in_the_way(location: &Path) -> Error {
    Error::new(format!(
        "{} is in the way, and Vesta did not put it there",
        show_path(location)
    ))
    .hint("move it, then run the command again")
}
