//! Carries out a model's calls of `Run`: it finds the result in a cache, or has the tool run.
//!
//! A server has one [`ToolRunner`], which gives each build its own implementation of the
//! evaluator's [`Tools`]. A call then passes through these files:
//!
//! 1. `build_tools.rs` decides where the result comes from, and drives all the other steps.
//! 2. `cache.rs` looks for an earlier run with the same key (`key.rs`), whose questions about
//!    `/build` (`observations.rs`) still get the same answers, and whose `conditions.rs` hold.
//! 3. On a miss, [`crate::remote`] may run the tool on a worker.
//! 4. Otherwise the call waits for a slot, in the order that `chains.rs` gives. Then `in_flight.rs`
//!    waits for an equal run, if one is under way.
//! 5. Otherwise `local.rs` runs the tool in the [`crate::sandbox`] once there is `memory.rs` for
//!    it, and `outputs.rs` stores what it wrote.
//!    A call may ask for `stand_ins.rs`, `delegation/` or a `jobserver.rs` to take part.
//! 6. `debug_paths.rs` points the outputs' debugging information at their sources, `cache.rs` saves
//!    the result, and `causes.rs` works out why the tool had to run.
//!
//! `shell.rs` wraps all this for `vesta shell`.

mod build_tools;
mod cache;
mod causes;
mod chains;
mod conditions;
mod debug_paths;
pub(crate) mod delegation;
mod in_flight;
mod jobserver;
mod key;
mod local;
pub(crate) mod memory;
pub(crate) mod observations;
pub(crate) mod outputs;
pub(crate) mod shell;
mod stand_ins;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use vesta_evaluator::Tools;
use vesta_store::{Blob, Digest, Observation, Result, Store};

use self::build_tools::BuildTools;
use self::conditions::NativeFlags;
use self::in_flight::{BuildId, InFlightRuns};
use self::memory::MemoryGate;
use crate::remote::{Access, Remote, RemoteBlobFetcher, RemoteSession};
use crate::sandbox::{Sandbox, Scratch};

/// Runs the tools of all builds in one repository.
pub struct ToolRunner {
    store: Arc<Store>,
    pub(crate) sandbox: Sandbox,
    in_flight: InFlightRuns,
    memory: MemoryGate,
    native_flags: NativeFlags,
    fetcher: Arc<RemoteBlobFetcher>,
    next_build: AtomicU64,
}

/// What a tool did, here or on a worker, and what it looked at under `/build`.
pub(crate) struct ObservedRun {
    pub status: i64,
    pub timed_out: bool,
    /// How long it ran, in the sense of its time limit.
    pub took: Duration,
    pub stdout: Blob,
    pub stderr: Blob,
    /// The directory of what it created or changed under `/build`.
    pub files: Digest,
    /// Each question once, in the order in which the tool first asked them.
    pub observations: Vec<Observation>,
}

impl ToolRunner {
    /// Makes the runner for `store`, and lets the store fetch remote blobs through it.
    pub fn new(store: Arc<Store>, scratch: Scratch) -> Arc<ToolRunner> {
        let sandbox = Sandbox::new(store.clone(), scratch);
        let fetcher = Arc::new(RemoteBlobFetcher::default());
        store.set_blob_fetcher(fetcher.clone());
        Arc::new(ToolRunner {
            store,
            sandbox,
            in_flight: InFlightRuns::default(),
            memory: MemoryGate::default(),
            native_flags: NativeFlags::default(),
            fetcher,
            next_build: AtomicU64::new(0),
        })
    }

    /// Sets a sandbox up and runs nothing in it, to find out whether this machine allows that.
    pub fn check_sandbox(&self) -> Result<()> {
        self.sandbox.check()
    }

    /// Sets how much memory the tools that run side by side may take, by their recorded peaks.
    #[doc(hidden)]
    pub fn limit_memory(&self, bytes: u64) {
        self.memory.set_capacity(bytes);
    }

    /// Prepares one command's use of `remote`.
    ///
    /// Nothing is sent yet, so a malformed address is an error here, but a server that is down is
    /// not.
    pub fn start_remote_session(&self, remote: Remote) -> Result<Arc<RemoteSession>> {
        let session = Arc::new(RemoteSession::new(&self.store, remote)?);
        self.fetcher.add_session(&self.store, &session)?;
        Ok(session)
    }

    /// Names a shared cache from which remote blobs may be fetched outside any build, as when the
    /// mount reads one.
    pub fn fetch_from(&self, cache: Access) {
        self.fetcher.add_cache(cache);
    }

    /// The tools for one build. `package` serves only to explain why a tool ran.
    pub fn for_build(
        self: &Arc<Self>,
        package: String,
        remote: Option<Arc<RemoteSession>>,
    ) -> Arc<dyn Tools> {
        Arc::new(BuildTools {
            runner: self.clone(),
            build: BuildId(self.next_build.fetch_add(1, Ordering::Relaxed)),
            package,
            remote,
            early_failures: Default::default(),
            chains: Default::default(),
        })
    }
}
