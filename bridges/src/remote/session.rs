//! One command's use of remote servers: what it asks for, and what it is told afterwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::Serialize;
use vesta_store::{Result, Store};

use super::access::Access;
use super::cache::SharedCache;
use super::connection::{Connection, SessionStatus};
use super::execution::RemoteExecutor;

/// Which servers a build is to use, and how.
pub struct Remote {
    /// The shared cache. Its storage also holds the inputs and outputs of remote execution.
    pub cache: Access,
    /// The server whose workers run tools, if any are to run remotely.
    pub execution: Option<Access>,
    /// Whether to publish no entry. Remote execution still uploads its inputs.
    pub is_read_only: bool,
    /// The properties that a worker must have, as names and values.
    pub platform: Vec<(String, String)>,
    /// How many tools may run on workers at once.
    pub jobs: usize,
}

/// One command's connections to the servers of a [`Remote`].
///
/// A server that keeps failing is given up for the rest of the session. The next command tries it
/// again.
pub struct RemoteSession {
    pub(crate) cache: Arc<SharedCache>,
    executor: Option<RemoteExecutor>,
    status: Arc<SessionStatus>,
    /// Whether some remote blob could not be fetched during this session.
    pub(super) has_lost_blob: AtomicBool,
}

/// What a session has done so far. `vesta build --json` prints it as `remote`.
#[derive(Serialize)]
pub struct Traffic {
    /// Tool runs and function calls whose results came from the shared cache.
    pub hits: u64,
    /// Entries that were written to the shared cache.
    pub published: u64,
    /// Tools whose results came from a worker.
    pub tools_run: u64,
    /// Actions that were sent. A tool takes more than one if a guess at its inputs was wrong.
    pub actions: u64,
    /// The names of the workers that ran them.
    pub workers: Vec<String>,
    pub requests: u64,
    pub files_fetched: u64,
    /// These two count contents and digests, but not gRPC's framing.
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

impl RemoteSession {
    pub(crate) fn new(store: &Arc<Store>, remote: Remote) -> Result<RemoteSession> {
        let status = Arc::new(SessionStatus::default());
        let connect = |access| Connection::new(access, status.clone()).map(Arc::new);
        let storage = connect(remote.cache.clone())?;

        let mut executor = None;
        if let Some(access) = &remote.execution {
            // One server gets one connection, so that its failure costs only one warning.
            let scheduler = if *access == storage.access {
                storage.clone()
            } else {
                connect(access.clone())?
            };
            executor = Some(RemoteExecutor::new(store, &storage, scheduler, &remote)?);
        }
        Ok(RemoteSession {
            cache: Arc::new(SharedCache::new(store.clone(), storage, &remote)?),
            executor,
            status,
            has_lost_blob: AtomicBool::new(false),
        })
    }

    /// The executor, if remote execution was asked for and has not been given up.
    pub(crate) fn usable_executor(&self) -> Option<&RemoteExecutor> {
        let executor = self.executor.as_ref();
        executor.filter(|executor| executor.is_usable())
    }

    /// Ends every wait for a server. No further call is made.
    pub fn cancel(&self) {
        self.status.is_cancelled.store(true, Relaxed);
    }

    /// Returns the warnings for the user that have come up since the last call.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.status.warnings.lock())
    }

    /// How many entries are still to be published. A command waits until none is, since dropping
    /// the session drops them.
    pub fn unpublished(&self) -> u64 {
        self.cache.unpublished.load(Relaxed)
    }

    /// Starts to publish what earlier sessions could not.
    #[doc(hidden)]
    pub fn publish_backlog(&self) -> Result<()> {
        self.cache.publish_backlog()
    }

    /// Remembers what this session could not publish. Call it once none is [`Self::unpublished`].
    #[doc(hidden)]
    pub fn save_backlog(&self) -> Result<()> {
        self.cache.save_backlog()
    }

    /// Whether the build must be evaluated again, because a remote blob could not be fetched.
    ///
    /// If so, this also readies the session for that: from here on a hit counts only once its files
    /// are here. So it returns `true` at most once.
    pub fn must_start_again(&self) -> Result<bool> {
        if !self.has_lost_blob.load(Relaxed) {
            return Ok(false);
        }
        self.cache.start_fetching_eagerly()
    }

    pub fn traffic(&self) -> Traffic {
        let mut traffic = Traffic {
            hits: self.cache.hits.load(Relaxed),
            published: self.cache.published.load(Relaxed),
            tools_run: 0,
            actions: 0,
            workers: Vec::new(),
            requests: self.status.requests.load(Relaxed),
            files_fetched: self.status.files_fetched.load(Relaxed),
            bytes_sent: self.status.bytes_sent.load(Relaxed),
            bytes_received: self.status.bytes_received.load(Relaxed),
        };
        if let Some(executor) = &self.executor {
            traffic.tools_run = executor.tools_run.load(Relaxed);
            traffic.actions = executor.actions.load(Relaxed);
            traffic.workers = executor.workers.lock().iter().cloned().collect();
        }
        traffic
    }
}
