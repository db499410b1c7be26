//! The tool runs that are in progress, and the questions that their `/build` directories ask.
//!
//! This crate does not know what a run's `/build` holds. Whoever starts the run supplies a handler,
//! which receives each lookup and listing as a [`ViewRequest`]. The handler can therefore compute
//! inputs on demand, and can record what the tool depends on.
//!
//! A run also remembers whether the store failed to supply something that the tool may have read.
//! The tool itself sees only an I/O error, which it might ignore, so its result cannot be trusted.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use vesta_store::{Blob, Error, FileKind};

use crate::volume::Listing;
use crate::watched_files::WatchedFiles;

/// A question about a path under `/build`, and the function that takes the answer.
///
/// The path is relative to `/build`, and is empty for `/build` itself. The tool waits until the
/// function is called, from any thread. If it is dropped instead, the tool gets an I/O error.
pub enum ViewRequest {
    /// What is at this path?
    LookUp(Vec<u8>, Box<dyn FnOnce(LookupResult) + Send>),
    /// Which names does the directory at this path hold?
    List(Vec<u8>, Box<dyn FnOnce(Listing) + Send>),
}

/// What a lookup under `/build` finds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LookupResult {
    Absent,
    /// A directory. What it holds is asked separately, and only if the tool looks.
    Directory,
    File(FileKind, Blob),
}

/// One run of a tool, from the filesystem's side.
pub(crate) struct TracedRun {
    handler: Box<dyn Fn(ViewRequest) + Send + Sync>,
    /// The contents of the files under `/build` that the tool has looked up.
    inputs: Mutex<HashSet<Blob>>,
    /// The first failure of the store that may have affected the tool.
    store_error: OnceLock<Error>,
    pub watched: Arc<WatchedFiles>,
}

impl TracedRun {
    pub(crate) fn ask(&self, request: ViewRequest) {
        (self.handler)(request);
    }

    /// Notes that the tool has found a file with these contents, and so may read them.
    pub(crate) fn add_input(&self, contents: Blob) {
        self.inputs.lock().insert(contents);
    }
}

/// The runs that have started and not yet ended, by number.
pub(crate) struct TracedRuns {
    by_number: Mutex<HashMap<u64, Arc<TracedRun>>>,
    /// No number is used twice. `tool_views` explains why that matters.
    next_number: AtomicU64,
}

impl TracedRuns {
    pub(crate) fn new() -> TracedRuns {
        TracedRuns {
            by_number: Mutex::default(),
            next_number: AtomicU64::new(1),
        }
    }

    /// Adds a run, which lasts until the result is dropped.
    pub(crate) fn start(
        &self,
        handler: Box<dyn Fn(ViewRequest) + Send + Sync>,
        watched: Arc<WatchedFiles>,
    ) -> TracedView<'_> {
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        let run = TracedRun {
            handler,
            inputs: Mutex::default(),
            store_error: OnceLock::new(),
            watched,
        };
        self.by_number.lock().insert(number, Arc::new(run));
        TracedView { runs: self, number }
    }

    /// The run with this number, unless it has ended.
    pub(crate) fn get(&self, number: u64) -> Option<Arc<TracedRun>> {
        self.by_number.lock().get(&number).cloned()
    }

    /// Records that a file under `/build` could not be read.
    ///
    /// Runs share their files' inodes, so a read does not show which run it is for. The error goes
    /// to every run that has looked up a file with these contents.
    pub(crate) fn note_unreadable_input(&self, contents: Blob, error: &Error) {
        for run in self.by_number.lock().values() {
            if run.inputs.lock().contains(&contents) {
                run.store_error.get_or_init(|| error.clone());
            }
        }
    }

    /// Records that part of a `tools` directory could not be read. Nothing tracks which runs use
    /// that part, so the error goes to all of them.
    pub(crate) fn note_unreadable_tools(&self, error: &Error) {
        for run in self.by_number.lock().values() {
            run.store_error.get_or_init(|| error.clone());
        }
    }
}

/// One run's `/build`. It answers the tool's requests until this value is dropped.
pub struct TracedView<'a> {
    runs: &'a TracedRuns,
    number: u64,
}

impl TracedView<'_> {
    /// The name of this directory at the top of the filesystem, for the sandbox to mount.
    pub fn name(&self) -> String {
        format!("run-{}", self.number)
    }

    /// The error, if the store failed to supply something that this run may have read. The tool's
    /// result must then be discarded, even if the tool reports success.
    pub fn fault(&self) -> Option<Error> {
        let runs = self.runs.by_number.lock();
        runs.get(&self.number)?.store_error.get().cloned()
    }
}

impl Drop for TracedView<'_> {
    fn drop(&mut self) {
        self.runs.by_number.lock().remove(&self.number);
    }
}
