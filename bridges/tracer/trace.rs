//! The record of what a tool has looked at and changed under `/build`.
//!
//! The local sandbox hears of each name that the kernel looks up, whereas the tracer sees only
//! whole paths. So it follows each path as the kernel would, name by name and through links, and
//! records each step that lies under `/build`.
//!
//! There is no overlay on a worker to catch writes. But a tool cannot make or change a file without
//! naming it. So each path is examined when it is first named, before the call goes on, and the
//! outputs are those paths that differ at the end or were written in between.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::kernel;
use crate::listings::Listings;

const BUILD: &str = "/build";

/// How many links one path may lead through. It is Linux's own limit, and ends a cycle.
const MAX_LINKS: usize = 40;

/// A path under `/build` that the tool has looked up.
struct VisitedPath {
    /// The input that was there before the tool could touch it, if there was one.
    input: Option<Metadata>,
    /// Whether the tool has made a call that may have changed what is there.
    is_written: bool,
}

/// Where a path leads. The two differ only if its last name is a link.
pub(crate) struct ResolvedPath {
    /// Where that last name lies.
    pub named: PathBuf,
    /// Where that link leads in the end.
    pub target: PathBuf,
}

pub(crate) struct Trace {
    /// The report so far, in the format that `main.rs` describes.
    records: Vec<u8>,
    is_reliable: bool,
    /// The order matters: a directory comes before what it holds.
    visited: BTreeMap<PathBuf, VisitedPath>,
    /// The directories whose listing has been recorded.
    listed: HashSet<PathBuf>,
    pub listings: Listings,
}

impl Trace {
    pub(crate) fn new() -> io::Result<Trace> {
        kernel::set_input_time(BUILD.as_ref()).map_err(|cause| {
            io::Error::other(format!(
                "its workers' inputs cannot be given a fixed time ({cause})"
            ))
        })?;
        Ok(Trace {
            records: Vec::new(),
            is_reliable: true,
            visited: BTreeMap::new(),
            listed: HashSet::new(),
            listings: Listings::default(),
        })
    }

    fn record(&mut self, tag: u8, text: &[u8]) {
        self.records.push(tag);
        self.records.extend_from_slice(text);
        self.records.push(0);
    }

    pub(crate) fn record_status(&mut self, status: i32) {
        self.record(b'=', status.to_string().as_bytes());
    }

    pub(crate) fn take_records(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.records)
    }

    /// Whether the tool has done nothing so far that might go otherwise in the local sandbox.
    pub(crate) fn is_reliable(&self) -> bool {
        self.is_reliable
    }

    /// Notes that the tool must be run in the local sandbox. Only the first reason is reported.
    pub(crate) fn mark_unreliable(&mut self, why: &str) {
        if self.is_reliable {
            self.is_reliable = false;
            self.record(b'!', why.as_bytes());
        }
    }

    /// Follows `path` from the directory `start` for the thread `pid`, and records each lookup.
    ///
    /// The last name need not exist. Returns `None` if the path breaks off before that.
    pub(crate) fn resolve(&mut self, pid: u32, start: &Path, path: &Path) -> Option<ResolvedPath> {
        let mut here = start.to_owned();
        let mut remaining = reversed_names(path);
        let mut named = None;
        let mut links = 0;
        while let Some(name) = remaining.pop() {
            match name.as_bytes() {
                b"." => continue,
                b".." => _ = here.pop(),
                // To the tracer these links would name the tracer, and not the tool.
                b"self" | b"thread-self" if here == Path::new("/proc") => {
                    here.push(pid.to_string());
                }
                // Pushing the name `/` starts again from the root.
                _ => here.push(name),
            }
            self.note_lookup(&here);
            if named.is_none() && remaining.is_empty() {
                named = Some(here.clone());
            }

            let found = here.symlink_metadata();
            if found.as_ref().is_ok_and(Metadata::is_symlink) && links < MAX_LINKS {
                remaining.extend(reversed_names(&fs::read_link(&here).ok()?));
                here.pop();
                links += 1;
            } else if !remaining.is_empty() && !found.is_ok_and(|found| found.is_dir()) {
                // If only the target of a last link breaks off, a call can still act on the link.
                let named = named?;
                let target = named.clone();
                return Some(ResolvedPath { named, target });
            }
        }
        Some(ResolvedPath {
            named: named.unwrap_or_else(|| here.clone()),
            target: here,
        })
    }

    /// Records the first lookup of a path under `/build`, and remembers what is there.
    fn note_lookup(&mut self, path: &Path) {
        let Some(relative) = relative_to_build(path) else {
            return;
        };
        if relative.is_empty() || self.visited.contains_key(path) {
            return;
        }
        self.record(b'?', relative);

        let parent = path.parent();
        let in_input_directory = parent.is_some_and(|parent| self.is_input_directory(parent));
        let mut input = None;
        if in_input_directory && path.symlink_metadata().is_ok() {
            // Setting times only now spares the many inputs that the tool never looks at.
            if kernel::set_input_time(path).is_err() && !path.is_symlink() {
                self.mark_unreliable("an input could not be given its fixed time");
            }
            input = path.symlink_metadata().ok();
        }
        let visited = VisitedPath {
            input,
            is_written: false,
        };
        self.visited.insert(path.into(), visited);
    }

    /// Whether `path` was a directory among the inputs. It must have been looked up.
    pub(crate) fn is_input_directory(&self, path: &Path) -> bool {
        if path == Path::new(BUILD) {
            return true;
        }
        let input = self.visited.get(path).and_then(|path| path.input.as_ref());
        input.is_some_and(Metadata::is_dir)
    }

    /// Records the first listing of a directory among the inputs.
    pub(crate) fn note_listing(&mut self, path: &Path) {
        if let Some(relative) = relative_to_build(path)
            && self.is_input_directory(path)
            && self.listed.insert(path.into())
        {
            self.record(b'*', relative);
        }
    }

    /// Makes `path` an output even if it ends up looking unchanged, as an overlay would.
    pub(crate) fn note_write(&mut self, path: &Path) {
        if let Some(visited) = self.visited.get_mut(path) {
            visited.is_written = true;
        }
    }

    /// Moves what the tool made or changed to the directory `out`.
    ///
    /// A new directory is moved whole, so the paths in it are gone by the time that they come up.
    pub(crate) fn move_outputs(&mut self, out: &Path) {
        for (path, visited) in std::mem::take(&mut self.visited) {
            if !is_output(&path, &visited) {
                continue;
            }
            let destination = out.join(path.strip_prefix(BUILD).unwrap_or(&path));
            if move_file(&path, &destination).is_err() {
                self.mark_unreliable("one of its outputs could not be moved");
            }
        }
    }
}

/// Whether the tool, which has ended, made or changed what is at `path`.
fn is_output(path: &Path, visited: &VisitedPath) -> bool {
    // If the tool has replaced a directory with a link, this path leads to some other path's file.
    let parent_is_real = path
        .parent()
        .is_some_and(|parent| parent.canonicalize().is_ok_and(|real| real == parent));
    let Ok(after) = path.symlink_metadata() else {
        return false;
    };
    let can_be_stored = after.is_dir() || after.is_file() || after.is_symlink();
    if !parent_is_real || !can_be_stored {
        return false;
    }
    match &visited.input {
        None => true,
        // What has changed inside it is found under those paths.
        Some(before) if before.is_dir() && after.is_dir() => false,
        Some(before) => visited.is_written || !looks_unchanged(before, &after),
    }
}

fn looks_unchanged(before: &Metadata, after: &Metadata) -> bool {
    before.size() == after.size()
        && before.mode() == after.mode()
        && before.mtime() == after.mtime()
        && before.mtime_nsec() == after.mtime_nsec()
}

fn move_file(from: &Path, to: &Path) -> io::Result<()> {
    if let Some(directory) = to.parent() {
        fs::create_dir_all(directory)?;
    }
    fs::rename(from, to)
}

/// `None` if `path` is not under `/build`. For `/build` itself it is empty.
fn relative_to_build(path: &Path) -> Option<&[u8]> {
    Some(path.strip_prefix(BUILD).ok()?.as_os_str().as_bytes())
}

/// The components of `path` as a stack, with the first on top.
fn reversed_names(path: &Path) -> Vec<OsString> {
    let components = path.components().rev();
    components.map(|name| name.as_os_str().to_owned()).collect()
}
