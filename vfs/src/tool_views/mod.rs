//! The one filesystem from which every sandbox takes its `/` and its `/build`.
//!
//! Its top directory has two kinds of name, which can be looked up but are not listed:
//!
//! - `tools-DIGEST` is a stored directory of programs, which a sandbox mounts as `/`. `tools.rs`
//!   serves it.
//! - `run-NUMBER` is the `/build` of one run. Its contents come from that run's handler, in
//!   `traced_runs`.
//!
//! # Why every lookup of a tool is observed
//!
//! The tool cache reuses a run's result when all that the tool learnt about `/build` is still
//! true. So the handler must hear of every name that the tool looks up, whether or not it exists,
//! and of every directory that it lists. If one were missed, a later build could be stale. Yet the
//! kernel is allowed to cache every answer of this filesystem for ever. Both can hold, because of
//! how those caches are keyed.
//!
//! The kernel caches a lookup under the parent directory's inode and the name, and a listing under
//! the directory's inode. Here a directory under `/build` is identified by its run's number as well
//! as its path, and neither run numbers nor inode numbers are ever used twice. So each run starts
//! with directories about which the kernel knows nothing, and the first lookup of each name and the
//! first listing of each directory have to come here. The kernel may answer repeats by itself, but
//! those tell the tool nothing new.
//!
//! There is no way round a lookup. A listing gives only names and kinds, so the tool must still
//! look a name up to learn more. A directory's attributes are constants, which say nothing of what
//! it holds.
//!
//! # What runs share
//!
//! A file under `/build` is identified by its path and contents, without the run. Runs that read
//! the same header therefore share its inode, and the kernel's copy of its pages. Such reads are
//! not observed, and need not be: the tool can reach the file only by a lookup in a directory of
//! its own run, and the answer to that lookup already fixed the contents.
//!
//! A `tools` directory is not observed at all, since the tool cache's key covers the whole of it.
//! All runs share its inodes, so the kernel soon stops asking about it. Its files too are
//! identified by path and contents, so projects with the same compiler share one copy in memory.

mod tools;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use vesta_store::{Blob, Digest, Node, Store, join_path};

use crate::inodes::InodeTable;
use crate::machine_view::{self, MachineView};
use crate::traced_runs::{LookupResult, TracedRuns, TracedView, ViewRequest};
use crate::volume::{
    Attributes, DirectoryEntry, Entries, Inode, Listing, Reader, Responder, Volume, VolumeError,
    blob_of,
};
use crate::watched_files::{PADDING, WatchedFiles};

/// The time of every file that a tool is given, in seconds since 1970. It is fixed so that results
/// cannot depend on it, and is the start of 1980 because ZIP archives can store nothing earlier.
/// `bridges/tracer/` has a copy, which must stay equal. A change also needs a new
/// `SANDBOX_VERSION`.
pub const INPUT_TIME: i64 = 315_532_800;

/// A file or a directory of this filesystem. Equal items share an inode.
#[derive(PartialEq, Eq, Hash)]
enum ViewItem {
    Root,
    /// The top of a `tools` directory.
    Tools(Digest),
    /// An empty directory for the sandbox to mount over, in the `tools` directory with this inode.
    MountPoint(Inode, &'static [u8]),
    /// Any other directory in a `tools` directory. A directory can have only one parent.
    ToolsDirectory {
        parent: Inode,
        path: Vec<u8>,
        stored: Digest,
    },
    /// A file in any `tools` directory.
    ToolsFile {
        path: Vec<u8>,
        node: Node,
    },
    /// The `/build` of the run with this number, or a directory under it.
    BuildDirectory {
        run: u64,
        path: Vec<u8>,
    },
    /// A file under the `/build` of any run. The path keeps equal files apart, which a tool would
    /// otherwise take for hard links to one file.
    BuildFile {
        path: Vec<u8>,
        node: Node,
    },
    /// Such a file whose reads are watched, and which is shown with `size`.
    WatchedFile {
        run: u64,
        path: Vec<u8>,
        node: Node,
        size: u64,
    },
    /// A directory of a trial's `tools`, beneath which the machine's shows.
    TrialDirectory {
        /// The inode of that `tools` directory, and the contents of its mark.
        trial: (Inode, Blob),
        path: PathBuf,
        stored: Option<Digest>,
    },
    /// One of the machine's files, in the directory with the inode `parent`.
    MachineFile {
        parent: Inode,
        path: PathBuf,
        attributes: Attributes,
    },
}

impl ViewItem {
    /// The item that `name` stands for in the top directory.
    fn at_top(name: &[u8]) -> Option<ViewItem> {
        match str::from_utf8(name).ok()?.split_once('-')? {
            ("tools", hex) => Some(ViewItem::Tools(Digest::from_hex(hex)?)),
            ("run", number) => Some(ViewItem::BuildDirectory {
                run: number.parse().ok()?,
                path: Vec::new(),
            }),
            _ => None,
        }
    }

    fn attributes(&self) -> Attributes {
        match self {
            ViewItem::ToolsFile { node, .. } | ViewItem::BuildFile { node, .. } => {
                Attributes::of(*node, INPUT_TIME)
            }
            ViewItem::WatchedFile { node, size, .. } => Attributes {
                size: *size,
                ..Attributes::of(*node, INPUT_TIME)
            },
            ViewItem::MachineFile { attributes, .. } => *attributes,
            _ => Attributes::directory(INPUT_TIME),
        }
    }
}

/// The filesystem that holds every tool's view of its programs and its inputs.
pub struct ToolViews {
    store: Arc<Store>,
    inodes: Arc<InodeTable<ViewItem>>,
    runs: TracedRuns,
    /// The views of the trials that are under way, by the contents of their marks.
    trials: Mutex<HashMap<Blob, Weak<MachineView>>>,
}

impl ToolViews {
    pub fn new(store: Arc<Store>) -> ToolViews {
        ToolViews {
            store,
            inodes: Arc::new(InodeTable::new(ViewItem::Root)),
            runs: TracedRuns::new(),
            trials: Mutex::default(),
        }
    }

    /// The name of a `tools` directory at the top of the filesystem, for the sandbox to mount.
    pub fn tools_name(tools: Digest) -> String {
        format!("tools-{tools}")
    }

    /// Makes a `/build` for one run, whose lookups and listings go to `handler`.
    ///
    /// The handler is called on the threads that serve all runs, so it must not block. It should
    /// pass any request that may take time to another thread.
    pub fn trace(&self, handler: impl Fn(ViewRequest) + Send + Sync + 'static) -> TracedView<'_> {
        self.trace_watching(handler, Arc::default())
    }

    /// Like [`ToolViews::trace`]. The handler may add to `watched` before it answers a lookup.
    #[doc(hidden)]
    pub fn trace_watching(
        &self,
        handler: impl Fn(ViewRequest) + Send + Sync + 'static,
        watched: Arc<WatchedFiles>,
    ) -> TracedView<'_> {
        self.runs.start(Box::new(handler), watched)
    }

    /// Shows `machine` beneath each `tools` directory that has `mark`, for as long as it lives.
    #[doc(hidden)]
    pub fn show_machine(&self, mark: Blob, machine: &Arc<MachineView>) {
        let mut trials = self.trials.lock();
        trials.retain(|_, view| view.strong_count() > 0);
        trials.insert(mark, Arc::downgrade(machine));
    }

    /// Asks a run's handler what is at `path` under its `/build`.
    fn look_up_in_build(&self, number: u64, path: Vec<u8>, respond: Responder<DirectoryEntry>) {
        // If the run has ended, dropping `respond` gives the caller an I/O error.
        let Some(run) = self.runs.get(number) else {
            return;
        };
        let asked_path = path.clone();
        let asking_run = run.clone();
        let inodes = self.inodes.clone();
        let take_result = move |result| {
            let item = match result {
                LookupResult::Absent => None,
                LookupResult::Directory => Some(ViewItem::BuildDirectory { run: number, path }),
                LookupResult::File(kind, blob) => {
                    asking_run.add_input(blob);
                    let node = Node::File(kind, blob);
                    Some(match asking_run.watched.shown_size(&path) {
                        Some(size) => ViewItem::WatchedFile {
                            run: number,
                            path,
                            node,
                            size,
                        },
                        None => ViewItem::BuildFile { path, node },
                    })
                }
            };
            respond(Ok(permanent_entry(&inodes, item)));
        };
        run.ask(ViewRequest::LookUp(asked_path, Box::new(take_result)));
    }

    /// Asks a run's handler for the names in the directory at `path` under its `/build`.
    fn list_in_build(&self, number: u64, path: &[u8], respond: Responder<Listing>) {
        // If the run has ended, dropping `respond` gives the caller an I/O error.
        let Some(run) = self.runs.get(number) else {
            return;
        };
        let take_listing = |listing| respond(Ok(listing));
        run.ask(ViewRequest::List(path.to_vec(), Box::new(take_listing)));
    }
}

/// Numbers the item that a lookup found, if any. No answer of this filesystem ever changes.
fn permanent_entry(inodes: &InodeTable<ViewItem>, item: Option<ViewItem>) -> DirectoryEntry {
    let mut found = None;
    if let Some(item) = item {
        let attributes = item.attributes();
        found = Some((inodes.remember(item), attributes));
    }
    DirectoryEntry {
        found,
        is_permanent: true,
    }
}

impl Volume for ToolViews {
    fn look_up(&self, parent: Inode, name: &[u8], _: Reader, respond: Responder<DirectoryEntry>) {
        match self.inodes.get(parent).as_deref() {
            Ok(ViewItem::BuildDirectory { run, path }) => {
                self.look_up_in_build(*run, join_path(path, name), respond);
            }
            Ok(directory) => {
                let found = self.look_up_outside_build(parent, directory, name);
                respond(found.map(|item| permanent_entry(&self.inodes, item)));
            }
            Err(error) => respond(Err(*error)),
        }
    }

    fn forget(&self, inode: Inode, lookups: u64) {
        self.inodes.forget(inode, lookups);
    }

    fn list(&self, directory: Inode, _: Reader, respond: Responder<Entries>) {
        let respond: Responder<Listing> = Box::new(|listing| respond(listing.map(Entries::Plain)));
        match self.inodes.get(directory).as_deref() {
            Ok(ViewItem::BuildDirectory { run, path }) => self.list_in_build(*run, path, respond),
            Ok(directory) => respond(self.list_outside_build(directory)),
            Err(error) => respond(Err(*error)),
        }
    }

    fn is_listing_permanent(&self, _: Inode) -> bool {
        true
    }

    fn attributes(&self, inode: Inode, _: Reader) -> Result<Attributes, VolumeError> {
        Ok(self.inodes.get(inode)?.attributes())
    }

    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, VolumeError> {
        let item = self.inodes.get(inode)?;
        let node = match &*item {
            ViewItem::ToolsFile { node, .. } | ViewItem::BuildFile { node, .. } => node,
            ViewItem::WatchedFile {
                run, path, node, ..
            } => {
                let run = self.runs.get(*run).ok_or(VolumeError::Stale)?;
                run.watched.note_read(path);
                node
            }
            ViewItem::MachineFile {
                path, attributes, ..
            } => {
                let bytes = machine_view::read(path, attributes.kind, offset, length);
                return bytes.map_err(|_| VolumeError::Unreadable);
            }
            _ => return Err(VolumeError::Stale),
        };
        let blob = blob_of(*node)?;
        let bytes = self.store.read_range(blob, offset, length);
        if let Err(error) = &bytes {
            match *item {
                ViewItem::ToolsFile { .. } => self.runs.note_unreadable_tools(error),
                _ => self.runs.note_unreadable_input(blob, error),
            }
        }
        let mut bytes = bytes?;
        if let ViewItem::WatchedFile { size, .. } = *item {
            bytes.resize(
                size.saturating_sub(offset).min(length as u64) as usize,
                PADDING,
            );
        }
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use vesta_store::{Blob, FileKind};

    use super::*;
    use crate::volume::ROOT;

    /// Looks up each name in `path` in turn, as the kernel would. The result is `None` if a name
    /// is absent, or if a lookup is never answered.
    fn resolve(views: &ToolViews, path: &str) -> Option<Inode> {
        let mut inode = ROOT;
        for name in path.split('/') {
            let (sender, receiver) = mpsc::channel();
            let respond = move |entry| sender.send(entry).unwrap();
            views.look_up(inode, name.as_bytes(), Reader::default(), Box::new(respond));
            (inode, _) = receiver.recv().ok()?.unwrap().found?;
        }
        Some(inode)
    }

    /// Answers that each `.h` is a file that the store lacks, and that all else is a directory.
    fn handler(request: ViewRequest) {
        match request {
            ViewRequest::LookUp(path, respond) if path.ends_with(b".h") => {
                respond(LookupResult::File(FileKind::Plain, Blob::of(b"not stored")));
            }
            ViewRequest::LookUp(_, respond) => respond(LookupResult::Directory),
            ViewRequest::List(..) => unreachable!(),
        }
    }

    #[test]
    fn runs_share_files_by_path_and_never_share_directories() {
        let directory = tempfile::tempdir().unwrap();
        let views = ToolViews::new(Arc::new(Store::open(directory.path()).unwrap()));
        let one = views.trace(handler);
        let two = views.trace(handler);
        let find =
            |run: &TracedView, path| resolve(&views, &format!("{}/{path}", run.name())).unwrap();
        assert_eq!(find(&one, "a/x.h"), find(&two, "a/x.h"));
        assert_ne!(find(&one, "a/x.h"), find(&one, "b/x.h"));
        assert_ne!(find(&one, "a"), find(&two, "a"));

        let ended = format!("{}/a", one.name());
        drop(one);
        assert_eq!(resolve(&views, &ended), None);
    }

    #[test]
    fn tools_share_files_by_path_and_never_share_directories() {
        let directory = tempfile::tempdir().unwrap();
        let store = Arc::new(Store::open(directory.path()).unwrap());
        let views = ToolViews::new(store.clone());
        let tree = |names: [&str; 2], node: Node| {
            let entries = names.map(|name| (name.into(), node));
            store.put_tree(&entries.into()).unwrap()
        };
        let programs = Node::Directory(tree(["cc", "gcc"], Blob::of(b"program").into()));
        let (one, two) = (tree(["bin", "a"], programs), tree(["bin", "b"], programs));
        let find = |tools, path| {
            resolve(&views, &format!("{}/{path}", ToolViews::tools_name(tools))).unwrap()
        };
        assert_eq!(find(one, "bin/cc"), find(two, "bin/cc"));
        assert_ne!(find(one, "bin/cc"), find(one, "bin/gcc"));
        assert_ne!(find(one, "bin/cc"), find(one, "a/cc"));
        assert_ne!(find(one, "bin"), find(two, "bin"));
    }

    #[test]
    fn an_unreadable_input_affects_the_runs_that_found_it_and_unreadable_tools_affect_all() {
        let directory = tempfile::tempdir().unwrap();
        let views = ToolViews::new(Arc::new(Store::open(directory.path()).unwrap()));
        let reader = views.trace(handler);
        let other = views.trace(handler);

        let input = resolve(&views, &format!("{}/x.h", reader.name())).unwrap();
        assert_eq!(views.read(input, 0, 1), Err(VolumeError::Unreadable));
        assert!(reader.fault().is_some());
        assert!(other.fault().is_none());

        let missing_tools = ToolViews::tools_name(Blob::of(b"not stored").digest);
        let tools = resolve(&views, &missing_tools).unwrap();
        views.list(
            tools,
            Reader::default(),
            Box::new(|listing| assert!(listing.is_err())),
        );
        assert!(other.fault().is_some());
    }
}
