//! Runs tools on a server's workers.
//!
//! Here a tool's inputs are lazy: each is evaluated when the tool looks it up. A worker cannot ask
//! for an input, and must be given its whole root directory beforehand. So it gets a *guess* at
//! `/build`, together with a tracer that reports each path that the tool looks up or lists.
//!
//! # Why a guess is safe
//!
//! Afterwards, each reported question is asked both of the guess and of the real inputs. If all the
//! answers agree, the tool was told just what it would have been told here, so its result stands,
//! and those answers are its observations. Whatever else the guess had, or lacked, the tool never
//! saw. This is the argument that makes a cache hit right, so a remote run has the same fine
//! dependencies as a local one. If an answer differs, the result is thrown away, and a corrected
//! guess is sent. A bad guess thus costs time, but cannot give a wrong result.
//!
//! The argument needs the report to be complete. So a tool is run here after all if the tracer met
//! something that it cannot follow. So is a tool that failed, so that its message is exact.
//!
//! # The files
//!
//! This file has the loop over guesses. In each round, `input_guess.rs` makes a guess, `tracer.rs`
//! puts it in a root directory, `input_tree.rs` uploads that, and `action.rs` has a worker run it.
//! Then `output_tree.rs` fetches what the worker left, `tracer.rs` reads the report, and
//! `input_guess.rs` checks it.

mod action;
mod input_guess;
mod input_tree;
mod output_tree;
mod tracer;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use parking_lot::Mutex;
use vesta_evaluator::internal::working_directory;
use vesta_evaluator::{Interrupted, Job, ToolCall};
use vesta_store::{Digest, Node, Observation, Result, Store};

use self::action::{ActionCaching, WorkerSlots};
use self::input_guess::KnownDirectory;
use self::input_tree::InputUploader;
use self::output_tree::OutputTree;
use self::tracer::{RootBuilder, TracerReport};
use super::Remote;
use super::connection::Connection;
use super::error::{RemoteError, RemoteResult};
use crate::run::{ObservedRun, observations};

/// How often a tool is sent before it is run here instead. Each wrong guess may cost a whole run of
/// the tool, but may reveal only one generated input. The number allows for a few of those, and the
/// manual states it.
const MAX_GUESSES: usize = 6;

/// One session's use of a server's workers.
pub(crate) struct RemoteExecutor {
    store: Arc<Store>,
    /// The server that holds inputs and outputs.
    storage: Arc<Connection>,
    /// The server that takes actions. It may be the same connection.
    scheduler: Arc<Connection>,
    platform: api::Platform,
    is_read_only: bool,
    /// Set when the server cannot run tools, although it may still serve as a cache.
    is_given_up: AtomicBool,
    slots: WorkerSlots,
    roots: RootBuilder,
    uploader: InputUploader,
    pub(super) actions: AtomicU64,
    pub(super) tools_run: AtomicU64,
    pub(super) workers: Mutex<BTreeSet<String>>,
}

/// One run on a worker, whose guess has yet to be checked.
struct GuessedRun {
    /// The directory that the tool saw as `/build`.
    guess: Digest,
    report: TracerReport,
    outputs: OutputTree,
}

impl RemoteExecutor {
    pub(super) fn new(
        store: &Arc<Store>,
        storage: &Arc<Connection>,
        scheduler: Arc<Connection>,
        remote: &Remote,
    ) -> Result<RemoteExecutor> {
        // The API wants the properties sorted.
        let sorted: BTreeSet<_> = remote.platform.iter().cloned().collect();
        let properties = sorted
            .into_iter()
            .map(|(name, value)| api::platform::Property { name, value })
            .collect();
        Ok(RemoteExecutor {
            store: store.clone(),
            storage: storage.clone(),
            scheduler,
            platform: api::Platform { properties },
            is_read_only: remote.is_read_only,
            is_given_up: AtomicBool::new(false),
            slots: WorkerSlots::new(remote.jobs),
            roots: RootBuilder::new(store)?,
            uploader: InputUploader::new(store.clone(), storage.clone()),
            actions: AtomicU64::new(0),
            tools_run: AtomicU64::new(0),
            workers: Mutex::default(),
        })
    }

    pub(super) fn is_usable(&self) -> bool {
        !self.is_given_up.load(Relaxed) && self.storage.is_usable() && self.scheduler.is_usable()
    }

    /// Runs a tool on a worker. `last_paths` are those that its previous run looked up.
    ///
    /// Returns `None` if the tool must run here: it failed, the server did, or no guess was right.
    pub(crate) fn run(
        &self,
        call: &ToolCall,
        job: &mut Job,
        last_paths: &[Vec<u8>],
    ) -> Result<Option<ObservedRun>, Interrupted> {
        job.check_wanted()?;
        let mut known = KnownDirectory::default();
        known.probe(job, working_directory(&call.env));
        for path in observations::paths_in_command(call) {
            known.probe(job, &path);
        }
        for path in last_paths {
            known.probe(job, path);
        }

        for _ in 0..MAX_GUESSES {
            let sent = Instant::now();
            job.check_wanted()?;
            job.start();
            let Some(run) = self.unless_failed(self.run_on_guess(call, job, &known)) else {
                return Ok(None);
            };
            // This comes before a look at the status, since a wrong guess may be why a tool failed.
            let checked = known.check_guess(&self.store, job, run.guess, &run.report.questions)?;
            let Some(observations) = checked else {
                continue;
            };
            if !run.report.succeeded || !run.report.is_reliable {
                return Ok(None);
            }
            // The worker took no longer than this, which is all that a time limit needs to know.
            let took = sent.elapsed();
            let accepted = job.wait(|_| self.accept(run.outputs, observations, took));
            return Ok(self.unless_failed(accepted));
        }
        Ok(None)
    }

    fn run_on_guess(
        &self,
        call: &ToolCall,
        job: &mut Job,
        known: &KnownDirectory,
    ) -> RemoteResult<GuessedRun> {
        let caching = ActionCaching {
            reads: call.use_cache,
            writes: call.use_cache && !self.is_read_only,
        };
        let guess = known.make_guess(&self.store, call, job)?;
        job.wait(|_| {
            let root = self.roots.build(&self.store, call, guess)?;
            let outputs = self.execute(root.directory, caching, call.timeout)?;
            let report = TracerReport::download(&self.storage, &outputs, &root.run_id)?;
            Ok(GuessedRun {
                guess,
                report,
                outputs,
            })
        })
    }

    /// Downloads the outputs of a successful run whose guess was right.
    fn accept(
        &self,
        outputs: OutputTree,
        observations: Vec<Observation>,
        took: Duration,
    ) -> RemoteResult<ObservedRun> {
        let stored = outputs.store_without(tracer::REPORT_FILE, &self.storage, &self.store)?;
        let stored = self.store.tree(stored)?;
        let files = match stored.get(b"files").and_then(Node::as_directory) {
            Some(files) => files,
            // Some servers leave empty directories out.
            None => self.store.put_tree(&BTreeMap::new())?,
        };
        let stream = |name: &[u8]| {
            let contents = stored.get(name).and_then(Node::contents);
            contents.ok_or_else(|| self.storage.reject_reply())
        };
        let run = ObservedRun {
            status: 0,
            timed_out: false,
            took,
            stdout: stream(b"stdout")?,
            stderr: stream(b"stderr")?,
            files,
            observations,
        };
        self.tools_run.fetch_add(1, Relaxed);
        Ok(run)
    }

    /// Turns a failure into `None`, upon which the tool runs here.
    ///
    /// A local error concerns only this tool. If it is damage that matters to the tool, the local
    /// run meets it again and reports it. A server's error ends remote execution for the session.
    fn unless_failed<T>(&self, result: RemoteResult<T>) -> Option<T> {
        match result {
            Ok(value) => return Some(value),
            Err(RemoteError::Local(error)) => tracing::info!(%error, "a tool cannot be sent away"),
            Err(error) => self.give_up(&error.to_string()),
        }
        None
    }

    fn give_up(&self, why: &str) {
        let was_given_up = self.is_given_up.swap(true, Relaxed);
        // If the storage has failed, the user has had a warning about that.
        if !was_given_up && self.storage.is_usable() {
            let problem = format!("cannot run tools: {why}; running them here");
            self.scheduler.warn(&problem);
        }
    }
}
