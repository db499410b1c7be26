//! Copies a working directory into the repository, reading only the files that changed.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, DirEntry, File, Metadata};
use std::io::ErrorKind;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use nix::fcntl::OFlag;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::db::schema::{SNAPSHOTS, STAT_CACHE};
use crate::text::show_path;
use crate::workdir::file_stat::{Stamp, file_kind};
use crate::workdir::ignores::Ignores;
use crate::workdir::watches::{Role, Watch};
use crate::{Context, Digest, Error, FileKind, MAX_TREE_DEPTH, Node, Result, Store};

const LEAVE_IT_OUT: &str = "to leave it out, name it in .vestaignore";
const READ_ATTEMPTS: usize = 3;

/// What the last snapshot saw in one directory.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct StatCache {
    pub tree: Digest,
    /// In order of name.
    pub files: Vec<(Vec<u8>, Stamp, Node)>,
}

/// Walking takes stack in proportion to the depth.
static WALKERS: std::sync::LazyLock<rayon::ThreadPool> = std::sync::LazyLock::new(|| {
    let pool = rayon::ThreadPoolBuilder::new()
        .stack_size(32 << 20)
        .thread_name(|_| "snapshot".into());
    pool.build().expect("threads can be started")
});

impl Store {
    /// Stores `directory` without what is ignored, and gives everything in it a source UID.
    pub fn snapshot(&self, directory: &Path) -> Result<Digest> {
        self.snapshot_against(&directory.canonicalize().at("read", directory)?, &[], None)
    }

    pub(crate) fn snapshot_against(
        &self,
        directory: &Path,
        bases: &[Digest],
        watch: Option<&Watch>,
    ) -> Result<Digest> {
        let (tree, _) = self.unless_unchanged(directory, watch, |top, is_watched| {
            let ignores = Ignores::at_top(self, directory, bases)?;
            WALKERS.install(|| self.snapshot_below(top, &ignores, watch, is_watched))
        })?;
        SNAPSHOTS.put_disposable(self, &tree, &()).map(|()| tree)
    }

    /// Both it and `look` return the directory, and whether all of it is watched.
    fn unless_unchanged(
        &self,
        directory: &Path,
        watch: Option<&Watch>,
        look: impl FnOnce(&Arc<Path>, bool) -> Result<(Digest, bool)>,
    ) -> Result<(Digest, bool)> {
        if let Some(tree) = watch.and_then(|watch| watch.unchanged(directory))
            && self.has(Node::Directory(tree))?
        {
            return Ok((tree, true));
        }
        let directory = Arc::from(directory);
        let (tree, is_watched) = look(
            &directory,
            watch.is_some_and(|watch| watch.add_directory(&directory)),
        )?;
        watch
            .filter(|_| is_watched)
            .inspect(|watch| watch.note_stored(&directory, tree));
        Ok((tree, is_watched))
    }

    fn snapshot_below(
        &self,
        directory: &Arc<Path>,
        ignores: &Ignores,
        watch: Option<&Watch>,
        mut is_watched: bool,
    ) -> Result<(Digest, bool)> {
        if ignores.levels().count() > MAX_TREE_DEPTH + 1 {
            let message = format!(
                "{} lies more than {MAX_TREE_DEPTH} directories deep",
                show_path(directory)
            );
            return Err(Error::new(message).hint(LEAVE_IT_OUT));
        }
        // Rules that may change unseen hold for all that lies below.
        let watch = watch.filter(|_| is_watched);
        let (mut files, mut subdirectories) = (Vec::new(), Vec::new());
        for entry in fs::read_dir(directory)
            .at("read", directory)
            .map_err(offer_to_ignore)?
        {
            let entry = entry.at("read", directory)?;
            let (name, is_directory) = (
                entry.file_name().into_vec(),
                entry.file_type().is_ok_and(|kind| kind.is_dir()),
            );
            match is_directory {
                _ if ignores.leaves_out(&name, is_directory) => {}
                true if entry.path() == self.root()
                    || self.mount_points.read().contains(&entry.path()) => {}
                true => subdirectories.push(name),
                false => files.push((name, entry)),
            }
        }
        files.sort_unstable_by(|a, b| a.0.cmp(&b.0));

        let key = &**directory;
        let entered = self.leases.enter();
        let before: Option<StatCache> = STAT_CACHE.get(self, key)?;
        self.leases
            .hold(before.iter().map(|before| Node::Directory(before.tree)));
        drop(entered);
        let known = before.as_ref().map_or(&[][..], |before| &before.files);
        let (mut entries, mut seen) = (BTreeMap::new(), Vec::new());
        for (name, entry) in files {
            is_watched = is_watched
                && watch.is_some_and(|watch| watch.add(&entry.path(), directory, Role::File));
            let known = known
                .binary_search_by(|file| file.0.cmp(&name))
                .ok()
                .map(|index| &known[index]);
            let Some((stamp, node)) =
                self.snapshot_file(&entry, known.map(|file| (file.1, file.2)))?
            else {
                continue;
            };
            seen.extend(stamp.map(|stamp| (name.clone(), stamp, node)));
            entries.insert(name, node);
        }
        let below = subdirectories.into_par_iter().map(|name| {
            let path = directory.join(OsStr::from_bytes(&name));
            let look = |below: &Arc<Path>, is_watched| {
                self.snapshot_below(below, &ignores.below(&path, &name)?, watch, is_watched)
            };
            self.unless_unchanged(&path, watch, look)
                .map(|stored| (name, stored))
        });
        for (name, (tree, is_all_watched)) in below.collect::<Result<Vec<_>>>()? {
            is_watched &= is_all_watched;
            entries.insert(name, Node::Directory(tree));
        }

        let after = StatCache {
            tree: self.put_tree(&entries)?,
            files: seen,
        };
        if before.as_ref() != Some(&after) {
            self.name_by_digest(Node::Directory(after.tree))?;
            STAT_CACHE.put(self, key, &after)?;
        }
        Ok((after.tree, is_watched))
    }

    /// The file, and its stamp if that can be trusted next time. `None` if it has just gone, as editors' files do.
    fn snapshot_file(
        &self,
        entry: &DirEntry,
        known: Option<(Stamp, Node)>,
    ) -> Result<Option<(Option<Stamp>, Node)>> {
        let metadata = match entry.metadata() {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
            Err(cause) => {
                return Err(cause)
                    .at("read", &entry.path())
                    .map_err(offer_to_ignore);
            }
            Ok(metadata) => metadata,
        };
        if let Some((stamp, node)) = known.filter(|(stamp, _)| *stamp == Stamp::of(&metadata)) {
            return Ok(Some((Some(stamp), node)));
        }
        let (stamp, path) = (Stamp::settled(&metadata), entry.path());
        match self.put_file(&path, &metadata) {
            Err(_)
                if path
                    .symlink_metadata()
                    .is_err_and(|cause| cause.kind() == ErrorKind::NotFound) =>
            {
                Ok(None)
            }
            Err(error) => Err(offer_to_ignore(error)),
            Ok(node) => self.name_by_digest(node).map(|()| Some((stamp, node))),
        }
    }

    /// Stores the file or link at `path`, whose `metadata` was taken without following links.
    pub fn put_file(&self, path: &Path, metadata: &Metadata) -> Result<Node> {
        let special = || {
            Error::new(format!(
                "{} is a socket, pipe or device, which a repository cannot hold",
                show_path(path)
            ))
        };
        if file_kind(metadata).ok_or_else(special)? == FileKind::Link {
            let target = fs::read_link(path).at("read", path)?;
            return Ok(Node::File(
                FileKind::Link,
                self.put_bytes(target.as_os_str().as_bytes())?,
            ));
        }
        for _ in 0..READ_ATTEMPTS {
            // The flags matter if something else took the file's place a moment ago.
            let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
            let file = File::options()
                .read(true)
                .custom_flags(flags.bits())
                .open(path)
                .at("read", path)?;
            let before = file.metadata().at("read", path)?;
            let kind = file_kind(&before).ok_or_else(special)?;
            let blob = self.put_stream(&file, &show_path(path))?;
            if Stamp::of(&before) == Stamp::of(&file.metadata().at("read", path)?) {
                return Ok(Node::File(kind, blob));
            }
        }
        Err(Error::new(format!(
            "{} keeps changing while it is read",
            show_path(path)
        ))
        .hint(format!("wait until it is written; or, {LEAVE_IT_OUT}")))
    }
}

fn offer_to_ignore(error: Error) -> Error {
    if error.hint.is_some() {
        error
    } else {
        error.hint(LEAVE_IT_OUT)
    }
}
