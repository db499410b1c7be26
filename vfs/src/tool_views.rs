//! The one filesystem from which every sandbox takes its `/` and its `/build`.
//!
//! A `tools` directory has inodes that all runs share, so the kernel soon stops asking about it.
//! A run's `/build` has directory inodes of its own, so each lookup and listing reaches its owner.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use vesta_store::{Blob, Digest, Error, FileKind, Node, Store, join_path};

use crate::inodes::Inodes;
use crate::volume::{
    Attributes, Entry, Fault, Inode, Listing, NodeKind, Reply, Volume, blob_of, listing_of,
};

/// The time of every file that a tool is given: the start of 1980, the earliest that ZIP can store.
pub const INPUT_TIME: i64 = 315_532_800;
/// Empty directories at the top of every `tools`, for the sandbox to mount over.
const MOUNT_POINTS: [&[u8]; 4] = [b"build", b"dev", b"proc", b"tmp"];

/// What a lookup under `/build` finds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LookupResult {
    Absent,
    Directory,
    File(FileKind, Blob),
}

/// A question about a path under `/build`. The tool waits for the reply; dropping it is an I/O error.
pub enum ViewRequest {
    LookUp(Vec<u8>, Box<dyn FnOnce(LookupResult) + Send>),
    List(Vec<u8>, Box<dyn FnOnce(Listing) + Send>),
}

struct Run {
    owner: Box<dyn Fn(ViewRequest) + Send + Sync>,
    /// The contents of the inputs that it has looked up.
    given: Mutex<HashSet<Blob>>,
    fault: OnceLock<Error>,
}

#[derive(PartialEq, Eq, Hash)]
enum Place {
    Root,
    Tools(Digest),
    MountPoint(Inode, &'static [u8]),
    Tool {
        parent: Inode,
        name: Vec<u8>,
        node: Node,
    },
    Traced {
        run: u64,
        path: Vec<u8>,
    },
    /// Shared between runs, as the page cache then is. Two paths never share one.
    Input {
        path: Vec<u8>,
        node: Node,
    },
}

pub struct ToolViews {
    store: Arc<Store>,
    inodes: Arc<Inodes<Place>>,
    runs: Mutex<HashMap<u64, Arc<Run>>>,
    next_run: AtomicU64,
}

/// One run's `/build`, which exists until this is dropped.
pub struct TracedView<'a> {
    views: &'a ToolViews,
    run: u64,
}

impl TracedView<'_> {
    /// Its name at the top of the filesystem.
    pub fn name(&self) -> String {
        format!("run-{}", self.run)
    }

    /// Why the repository could not give something that this run may have read.
    pub fn fault(&self) -> Option<Error> {
        self.views.runs.lock().get(&self.run)?.fault.get().cloned()
    }
}

impl Drop for TracedView<'_> {
    fn drop(&mut self) {
        self.views.runs.lock().remove(&self.run);
    }
}

impl ToolViews {
    pub fn new(store: Arc<Store>) -> ToolViews {
        ToolViews {
            store,
            inodes: Arc::new(Inodes::new(Place::Root)),
            runs: Mutex::default(),
            next_run: 1.into(),
        }
    }

    /// The kernel does not say who reads. So a fault concerns each run that was given `input`, or without one, all.
    fn note_fault(&self, error: Error, input: Option<Blob>) -> Fault {
        for run in self
            .runs
            .lock()
            .values()
            .filter(|run| input.is_none_or(|input| run.given.lock().contains(&input)))
        {
            run.fault.get_or_init(|| error.clone());
        }
        error.into()
    }

    fn tree(&self, digest: Digest) -> Result<Arc<vesta_store::Tree>, Fault> {
        self.store
            .tree(digest)
            .map_err(|error| self.note_fault(error, None))
    }

    /// The name of a `tools` directory at the top of the filesystem.
    pub fn tools_name(tools: Digest) -> String {
        format!("tools-{tools}")
    }

    /// Makes a `/build` whose requests go to `owner`, which must not block.
    pub fn trace(&self, owner: impl Fn(ViewRequest) + Send + Sync + 'static) -> TracedView<'_> {
        let run = self.next_run.fetch_add(1, Ordering::Relaxed);
        self.runs.lock().insert(
            run,
            Arc::new(Run {
                owner: Box::new(owner),
                given: Mutex::default(),
                fault: OnceLock::new(),
            }),
        );
        TracedView { views: self, run }
    }

    /// `None` once it has ended.
    fn run(&self, number: u64) -> Option<Arc<Run>> {
        self.runs.lock().get(&number).cloned()
    }

    fn find_untraced(
        &self,
        parent: Inode,
        place: &Place,
        name: &[u8],
    ) -> Result<Option<Place>, Fault> {
        let digest = match place {
            Place::Root => {
                return Ok(
                    match str::from_utf8(name).unwrap_or_default().split_once('-') {
                        Some(("tools", hex)) => Digest::from_hex(hex).map(Place::Tools),
                        Some(("run", number)) => number.parse().ok().map(|run| Place::Traced {
                            run,
                            path: Vec::new(),
                        }),
                        _ => None,
                    },
                );
            }
            Place::MountPoint(..) => return Ok(None),
            Place::Tools(digest) => match MOUNT_POINTS.iter().find(|point| **point == name) {
                Some(point) => return Ok(Some(Place::MountPoint(parent, point))),
                None => digest,
            },
            Place::Tool {
                node: Node::Directory(digest),
                ..
            } => digest,
            _ => return Err(Fault::Stale),
        };
        Ok(self.tree(*digest)?.get(name).map(|node| Place::Tool {
            parent,
            name: name.to_vec(),
            node,
        }))
    }

    fn list_untraced(&self, place: &Place) -> Result<Listing, Fault> {
        Ok(match place {
            Place::Root | Place::MountPoint(..) => Listing::default(),
            Place::Tools(digest) => {
                let mut names: BTreeMap<_, _> = listing_of(&*self.tree(*digest)?).collect();
                names.extend(MOUNT_POINTS.map(|name| (name.to_vec(), NodeKind::Directory)));
                names.into_iter().collect()
            }
            Place::Tool {
                node: Node::Directory(digest),
                ..
            } => listing_of(&*self.tree(*digest)?).collect(),
            _ => return Err(Fault::Stale),
        })
    }
}

fn describe(place: &Place) -> Attributes {
    match place {
        Place::Tool { node, .. } | Place::Input { node, .. } => Attributes::of(*node, INPUT_TIME),
        _ => Attributes::directory(INPUT_TIME),
    }
}

fn entry(inodes: &Inodes<Place>, place: Option<Place>) -> Entry {
    let found = place.map(|place| {
        let attributes = describe(&place);
        (inodes.remember(place), attributes)
    });
    Entry {
        found,
        lasting: true,
    }
}

impl Volume for ToolViews {
    fn look_up(&self, parent: Inode, name: &[u8], reply: Reply<Entry>) {
        let Ok(place) = self.inodes.get(parent) else {
            return reply(Err(Fault::Stale));
        };
        let Place::Traced {
            run,
            path: directory,
        } = &*place
        else {
            return reply(
                self.find_untraced(parent, &place, name)
                    .map(|found| entry(&self.inodes, found)),
            );
        };
        let (run, path, inodes) = (*run, join_path(directory, name), self.inodes.clone());
        let Some(traced) = self.run(run) else { return };
        let (asked, asker) = (path.clone(), traced.clone());
        let answer = move |seen| {
            let found = match seen {
                LookupResult::Absent => None,
                LookupResult::Directory => Some(Place::Traced { run, path }),
                LookupResult::File(kind, blob) => {
                    asker.given.lock().insert(blob);
                    Some(Place::Input {
                        path,
                        node: Node::File(kind, blob),
                    })
                }
            };
            reply(Ok(entry(&inodes, found)));
        };
        (traced.owner)(ViewRequest::LookUp(asked, Box::new(answer)));
    }

    fn forget(&self, inode: Inode, lookups: u64) {
        self.inodes.forget(inode, lookups);
    }

    fn list(&self, directory: Inode, reply: Reply<Listing>) {
        match self.inodes.get(directory).as_deref() {
            Ok(Place::Traced { run, path }) => {
                let Some(traced) = self.run(*run) else { return };
                (traced.owner)(ViewRequest::List(
                    path.clone(),
                    Box::new(|listing| reply(Ok(listing))),
                ));
            }
            Ok(place) => reply(self.list_untraced(place)),
            Err(fault) => reply(Err(*fault)),
        }
    }

    fn listing_lasts(&self, _: Inode) -> bool {
        true
    }

    fn attributes(&self, inode: Inode) -> Result<Attributes, Fault> {
        Ok(describe(&*self.inodes.get(inode)?))
    }

    fn read(&self, inode: Inode, offset: u64, length: usize) -> Result<Vec<u8>, Fault> {
        match &*self.inodes.get(inode)? {
            place @ (Place::Tool { node, .. } | Place::Input { node, .. }) => {
                let blob = blob_of(*node)?;
                let input = matches!(place, Place::Input { .. }).then_some(blob);
                self.store
                    .read_range(blob, offset, length)
                    .map_err(|error| self.note_fault(error, input))
            }
            _ => Err(Fault::Stale),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;
    use crate::volume::ROOT;

    fn resolve(views: &ToolViews, path: &str) -> Option<Inode> {
        path.split('/').try_fold(ROOT, |parent, name| {
            let (sender, receiver) = mpsc::channel();
            views.look_up(
                parent,
                name.as_bytes(),
                Box::new(move |entry| sender.send(entry).unwrap()),
            );
            Some(receiver.recv().ok()?.unwrap().found?.0)
        })
    }

    #[test]
    fn runs_share_files_by_path_and_never_share_directories() {
        let directory = tempfile::tempdir().unwrap();
        let views = ToolViews::new(Arc::new(Store::open(directory.path()).unwrap()));
        let owner = |request| match request {
            ViewRequest::LookUp(path, reply) if path.ends_with(b".h") => {
                reply(LookupResult::File(FileKind::Plain, Blob::of(b"")))
            }
            ViewRequest::LookUp(_, reply) => reply(LookupResult::Directory),
            ViewRequest::List(..) => unreachable!(),
        };
        let (one, two) = (views.trace(owner), views.trace(owner));
        let find =
            |run: &TracedView, path| resolve(&views, &format!("{}/{path}", run.name())).unwrap();
        assert_eq!(find(&one, "a/x.h"), find(&two, "a/x.h"));
        assert_ne!(find(&one, "a/x.h"), find(&one, "b/x.h"));
        assert_ne!(find(&one, "a"), find(&two, "a"));
        let ended = format!("{}/a", one.name());
        drop(one);
        assert_eq!(resolve(&views, &ended), None);
    }
}
