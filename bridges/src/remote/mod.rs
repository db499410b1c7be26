//! A team's cache and build farm, by the Remote Execution API. Neither is ever needed: a build goes on without them.

mod access;
mod cache;
mod cas;
mod connection;
mod execution;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::Serialize;
use vesta_store::{Result, Store};

pub use self::access::Access;
pub(crate) use self::cache::fetcher::RemoteBlobFetcher;
pub(crate) use self::cache::{SharedCache, SharedFunctionCache};
use self::connection::{Account, Connection};
use self::execution::Farm;

/// Which servers a build is to use, and how.
pub struct Remote {
    /// It also holds the inputs and outputs of remote execution.
    pub cache: Access,
    pub execution: Option<Access>,
    pub is_read_only: bool,
    pub platform: Vec<(String, String)>,
    /// How many tools may run there at once.
    pub jobs: usize,
}

/// One command's use of them.
pub struct RemoteSession {
    pub(crate) cache: Arc<SharedCache>,
    pub(crate) farm: Option<Farm>,
    account: Arc<Account>,
    /// Whether a promised file could not be fetched.
    has_lost: AtomicBool,
}

#[derive(Serialize)]
pub struct Traffic {
    /// Tool runs and calls that came from the cache.
    pub hits: u64,
    pub published: u64,
    pub tools_run: u64,
    /// More than the tools, where a guess at their inputs was wrong.
    pub actions: u64,
    pub workers: Vec<String>,
    pub requests: u64,
    pub files_fetched: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

impl RemoteSession {
    pub(crate) fn new(store: &Arc<Store>, remote: Remote) -> Result<RemoteSession> {
        let account = Arc::<Account>::default();
        let connect = |access| Connection::new(access, account.clone()).map(Arc::new);
        let storage = connect(remote.cache)?;
        let farm = remote.execution.map(|access| {
            let scheduler = if access == storage.access {
                storage.clone()
            } else {
                connect(access)?
            };
            Farm::new(
                store.clone(),
                [storage.clone(), scheduler],
                &remote.platform,
                remote.jobs,
                remote.is_read_only,
            )
        });
        let (farm, cache) = (
            farm.transpose()?,
            SharedCache::new(store.clone(), storage, remote.is_read_only)?.into(),
        );
        Ok(RemoteSession {
            cache,
            farm,
            account,
            has_lost: false.into(),
        })
    }

    pub(crate) fn usable_executor(&self) -> Option<&Farm> {
        self.farm.as_ref().filter(|farm| farm.is_usable())
    }

    /// Ends every wait for a server.
    pub fn cancel(&self) {
        self.account.is_cancelled.store(true, Relaxed);
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.account.warnings.lock())
    }

    /// How many entries are still to be published.
    pub fn unpublished(&self) -> u64 {
        self.cache.waiting.load(Relaxed)
    }

    /// Whether the cache broke a promise, so that the build must start again. That time, it cannot.
    pub fn must_start_again(&self) -> Result<bool> {
        Ok(self.has_lost.load(Relaxed) && self.cache.stop_trusting()?)
    }

    pub fn traffic(&self) -> Traffic {
        let (account, farm) = (&self.account, self.farm.as_ref());
        Traffic {
            hits: self.cache.hits.load(Relaxed),
            published: self.cache.published.load(Relaxed),
            tools_run: farm.map_or(0, |farm| farm.tools_run.load(Relaxed)),
            actions: farm.map_or(0, |farm| farm.actions.load(Relaxed)),
            workers: farm
                .iter()
                .flat_map(|farm| farm.workers.lock().clone())
                .collect(),
            requests: account.requests.load(Relaxed),
            files_fetched: account.files_fetched.load(Relaxed),
            bytes_sent: account.bytes_sent.load(Relaxed),
            bytes_received: account.bytes_received.load(Relaxed),
        }
    }
}
