//! Follows paths as the kernel does, and notes each step that lies under `/build`.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::kernel;
use crate::listings::Listings;

const BUILD: &str = "/build";
const MAX_LINKS: usize = 40;

struct Seen {
    /// What was there before the tool could touch it.
    before: Option<Metadata>,
    is_written: bool,
}

pub(crate) struct Trace {
    pub records: Vec<u8>,
    pub is_sure: bool,
    pub listings: Listings,
    seen: BTreeMap<PathBuf, Seen>,
    listed: HashSet<PathBuf>,
}

fn below_build(path: &Path) -> Option<&[u8]> {
    Some(path.strip_prefix(BUILD).ok()?.as_os_str().as_bytes())
}

impl Trace {
    pub(crate) fn new() -> io::Result<Trace> {
        kernel::give_input_time(BUILD.as_ref()).map_err(|cause| {
            io::Error::other(format!(
                "its workers' inputs cannot be given a fixed time ({cause})"
            ))
        })?;
        let (records, listings, seen, listed) = Default::default();
        Ok(Trace {
            records,
            is_sure: true,
            listings,
            seen,
            listed,
        })
    }

    pub(crate) fn record(&mut self, tag: u8, text: &[u8]) {
        self.records.extend([&[tag], text, &[0]].concat());
    }

    pub(crate) fn doubt(&mut self, why: &str) {
        if std::mem::take(&mut self.is_sure) {
            self.record(b'!', why.as_bytes());
        }
    }

    /// Returns where `path` leads before a last link is followed, and after. `None` if it breaks off sooner.
    pub(crate) fn walk(
        &mut self,
        pid: u32,
        start: &Path,
        path: &Path,
    ) -> Option<(PathBuf, PathBuf)> {
        let names = |path: &Path| {
            Vec::from_iter(
                path.components()
                    .rev()
                    .map(|name| name.as_os_str().to_owned()),
            )
        };
        let (mut here, mut pending, mut named, mut links) =
            (start.to_owned(), names(path), None, 0);
        while let Some(name) = pending.pop() {
            match name.as_bytes() {
                b"." => continue,
                b".." => _ = here.pop(),
                b"self" | b"thread-self" if here == Path::new("/proc") => {
                    here.push(pid.to_string())
                }
                _ => here.push(name),
            }
            self.look_up(&here);
            named = named.or_else(|| pending.is_empty().then(|| here.clone()));
            match here.symlink_metadata() {
                Ok(found) if found.is_symlink() && links < MAX_LINKS => {
                    pending.extend(names(&fs::read_link(&here).ok()?));
                    here.pop();
                    links += 1;
                }
                found if !found.as_ref().is_ok_and(Metadata::is_dir) && !pending.is_empty() => {
                    return named.map(|named| (named.clone(), named));
                }
                _ => {}
            }
        }
        Some((named.unwrap_or_else(|| here.clone()), here))
    }

    fn look_up(&mut self, path: &Path) {
        let Some(below) =
            below_build(path).filter(|below| !below.is_empty() && !self.seen.contains_key(path))
        else {
            return;
        };
        self.record(b'?', below);
        let is_input = path
            .parent()
            .is_some_and(|parent| self.was_directory(parent))
            && path.symlink_metadata().is_ok();
        if is_input && kernel::give_input_time(path).is_err() && !path.is_symlink() {
            self.doubt("an input could not be given its fixed time");
        }
        self.seen.insert(
            path.into(),
            Seen {
                before: path.symlink_metadata().ok().filter(|_| is_input),
                is_written: false,
            },
        );
    }

    pub(crate) fn was_directory(&self, path: &Path) -> bool {
        path == Path::new(BUILD)
            || self
                .seen
                .get(path)
                .is_some_and(|seen| seen.before.as_ref().is_some_and(Metadata::is_dir))
    }

    pub(crate) fn list(&mut self, path: &Path) {
        if let Some(below) = below_build(path)
            .filter(|_| self.was_directory(path) && self.listed.insert(path.into()))
        {
            self.record(b'*', below);
        }
    }

    pub(crate) fn change(&mut self, path: &Path) {
        self.seen
            .get_mut(path)
            .into_iter()
            .for_each(|seen| seen.is_written = true);
    }

    /// Moves what the tool made or changed to `out`. A new directory goes whole, and comes before what it holds.
    pub(crate) fn move_outputs(&mut self, out: &Path) {
        let state = |found: &Metadata| {
            (
                found.size(),
                found.mode(),
                found.mtime(),
                found.mtime_nsec(),
            )
        };
        for (path, Seen { before, is_written }) in std::mem::take(&mut self.seen) {
            let is_direct = path
                .parent()
                .is_some_and(|parent| parent.canonicalize().is_ok_and(|real| real == parent));
            let Some(now) = path
                .symlink_metadata()
                .ok()
                .filter(|now| is_direct && (now.is_dir() || now.is_file() || now.is_symlink()))
            else {
                continue;
            };
            if before.is_some_and(|before| {
                (before.is_dir() && now.is_dir()) || (!is_written && state(&before) == state(&now))
            }) {
                continue;
            }
            let place = out.join(path.strip_prefix(BUILD).unwrap_or(&path));
            if place
                .parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| fs::rename(&path, &place))
                .is_err()
            {
                self.doubt("one of its outputs could not be moved");
            }
        }
    }
}
