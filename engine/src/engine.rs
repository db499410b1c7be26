//! The state that all work on one repository shares, and one user's use of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use vesta_bridges::{Scratch, ToolRunner};
use vesta_evaluator::internal::SharedSlots;
use vesta_store::{Error, Lease, Result, Store, WorkingDirectory};

use crate::building::history::BuildHistory;
use crate::evaluation::graphs::{BuildGraphs, GraphStatistics};
use crate::input::Lenders;
use crate::mounts::Mounts;
use crate::observer::{Notice, Observer};
use crate::on_demand::OnDemand;
use crate::user::User;

/// An open repository, with the means to run tools and to mount it. Many threads may use it at
/// once.
pub struct Engine {
    pub(crate) store: Arc<Store>,
    pub(crate) tool_runner: Arc<ToolRunner>,
    pub(crate) graphs: Arc<BuildGraphs>,
    pub(crate) builds: Arc<BuildHistory>,
    pub(crate) slots: Arc<SharedSlots>,
    pub(crate) lenders: Arc<Lenders>,
    pub(crate) on_demand: Arc<OnDemand>,
    pub(crate) mounts: Arc<Mounts>,
    /// Is held by the one command that migrates the repository.
    pub(crate) migrating: Arc<Mutex<()>>,
    is_stopping: Arc<AtomicBool>,
    /// The mount's builds run on threads of their own, which cannot borrow the front end's engine.
    /// They use this twin, which shares all of the above, and itself has none.
    twin: Option<Arc<Engine>>,
}

impl Engine {
    /// `scratch` says where tools keep what they write while they run.
    pub fn new(store: Arc<Store>, scratch: Scratch) -> Engine {
        let twin = Arc::new_cyclic(|twin| {
            let tool_runner = ToolRunner::new(store.clone(), scratch);
            let on_demand = Arc::new(OnDemand::new(store.clone(), twin.clone()));
            Engine {
                graphs: BuildGraphs::new(store.clone(), tool_runner.clone()),
                tool_runner,
                builds: Arc::default(),
                slots: Arc::default(),
                lenders: Arc::default(),
                mounts: Arc::new(Mounts::new(store.clone(), on_demand.clone())),
                on_demand,
                store,
                migrating: Arc::default(),
                is_stopping: Arc::default(),
                twin: None,
            }
        });
        crate::settings::remote::fetch_from_configured_cache(&twin);
        Engine {
            store: twin.store.clone(),
            tool_runner: twin.tool_runner.clone(),
            graphs: twin.graphs.clone(),
            builds: twin.builds.clone(),
            slots: twin.slots.clone(),
            lenders: twin.lenders.clone(),
            on_demand: twin.on_demand.clone(),
            mounts: twin.mounts.clone(),
            migrating: twin.migrating.clone(),
            is_stopping: twin.is_stopping.clone(),
            twin: Some(twin),
        }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn mounts(&self) -> &Mounts {
        &self.mounts
    }

    pub fn graph_statistics(&self) -> GraphStatistics {
        self.graphs.statistics()
    }

    /// Starts one piece of work for `user`.
    pub fn invoke<'a>(&'a self, user: &'a User, observer: &'a dyn Observer) -> Invocation<'a> {
        Invocation {
            engine: self,
            store: &self.store,
            user,
            observer,
            _lease: self.store.lease(),
        }
    }

    /// Cancels the evaluations that are running, and all that start later.
    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        self.graphs.cancel_recordings();
    }

    /// Whether [`Engine::stop`] has been called.
    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if self.twin.is_some() {
            self.stop();
        }
        self.graphs.clear();
    }
}

/// One piece of work for one user, such as a command.
///
/// It holds a lease on the store, so nothing that it stores or finds is weeded while it lives. Keep
/// it until its results have been shown, since they may name stored files. Do not keep it while
/// idle: a lease also holds back the weeding of what other work has stored meanwhile.
pub struct Invocation<'a> {
    pub(crate) engine: &'a Engine,
    pub(crate) store: &'a Store,
    pub(crate) user: &'a User,
    pub(crate) observer: &'a dyn Observer,
    _lease: Lease<'a>,
}

impl<'a> Invocation<'a> {
    pub fn engine(&self) -> &'a Engine {
        self.engine
    }

    pub fn store(&self) -> &'a Store {
        self.store
    }

    pub fn user(&self) -> &'a User {
        self.user
    }

    /// Fails if the user has cancelled. Call it before a step that cannot be undone.
    pub fn check_still_wanted(&self) -> Result<()> {
        if self.observer.is_cancelled() {
            return Err(Error::new("interrupted; nothing was changed"));
        }
        Ok(())
    }

    /// Passes on what the last snapshot of `directory` could not find out.
    pub(crate) fn warn_about(&self, directory: &WorkingDirectory) {
        for warning in directory.warnings(self.store) {
            self.warn(&warning);
        }
    }

    pub(crate) fn warn(&self, message: &str) {
        self.observer.notice(Notice::Warning(message));
    }
}
