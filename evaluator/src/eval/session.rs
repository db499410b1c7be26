//! One evaluation, from its goal to its result, and what other threads can see of it meanwhile.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;
use vesta_store::{Store, Uid};

use crate::cache::CallRegistry;
use crate::diagnostics::failure::{Eval, Failure, FailureKind, Halt, Site};
use crate::eval::context::Cx;
use crate::eval::cycles::Cycles;
use crate::eval::env::Caller;
use crate::eval::goal;
pub use crate::eval::goal::{Goal, Wanted};
use crate::eval::memory::MemoryAccount;
pub use crate::eval::options::{Caching, Options};
use crate::eval::probe::Probe;
use crate::eval::project::ProjectTarget;
use crate::eval::scheduler::Scheduler;
use crate::eval::session_log::SessionLog;
pub use crate::eval::session_log::{Counts, NameUse, Progress};
use crate::eval::shared_slots::{BuildOrigin, SharedSlots};
use crate::eval::testing::TestResult;
use crate::graph::{self, GraphLink};
use crate::inspect::Inspector;
use crate::inspect::trace::BuildTrace;
use crate::tools::{CallRecord, Difference, EndedCall, ToolOutput, ToolRecord, Tools};
use crate::values::data::Data;
use crate::values::{BoundAt, Thunk};

/// One evaluation of one goal.
///
/// One thread calls [`Session::evaluate`], which blocks until the end. Meanwhile any other thread
/// may ask for the progress and the warnings, or cancel it. Afterwards the session tells what ran.
pub struct Session {
    pub(crate) store: Arc<Store>,
    pub(crate) tools: Arc<dyn Tools>,
    pub(crate) options: Options,
    pub(crate) scheduler: Scheduler,
    pub(crate) calls: CallRegistry,
    pub(crate) cycles: Cycles,
    pub(crate) memory: MemoryAccount,
    /// How many calls and lazy values have been started, for tests of growth.
    #[cfg(test)]
    pub(crate) steps: AtomicU64,
    /// A test sets this, to show that it would notice a fault in the build graph.
    #[cfg(test)]
    pub(crate) forgets: OnceLock<graph::Forgotten>,
    /// The build graph that the session records or updates, if it does.
    pub(crate) graph: OnceLock<GraphLink>,
    /// The question that the session answers about the goal's target, in place of evaluating it.
    pub(crate) probe: OnceLock<Probe>,
    /// Who follows the evaluation expression by expression, if anyone does.
    pub(crate) inspector: OnceLock<Arc<dyn Inspector>>,
    pub(crate) trace: OnceLock<Arc<BuildTrace>>,
    /// The value of each model that has been named, so that none is evaluated twice.
    pub(crate) models: Mutex<HashMap<Uid, Thunk>>,
    pub(crate) log: Mutex<SessionLog>,
    pub(crate) began: Instant,
    counts: Counts<AtomicU64>,
    /// Whether running tools are to be ended. It implies `stopping`.
    cancelled: AtomicBool,
    /// Whether no new work is to start. Tools that are running may finish, and are cached.
    stopping: AtomicBool,
}

impl Session {
    /// Prepares an evaluation that reads and caches in `store`, and runs its tools through `tools`.
    pub fn new(store: Arc<Store>, tools: Arc<dyn Tools>, options: Options) -> Arc<Session> {
        Session::starting_at(Instant::now(), store, tools, options)
    }

    fn starting_at(
        began: Instant,
        store: Arc<Store>,
        tools: Arc<dyn Tools>,
        options: Options,
    ) -> Arc<Session> {
        Arc::new(Session {
            scheduler: Scheduler::new(options.jobs, options.remote_jobs),
            calls: CallRegistry::new(&*tools, &options),
            store,
            tools,
            options,
            cycles: Cycles::default(),
            memory: MemoryAccount::new(),
            #[cfg(test)]
            steps: AtomicU64::new(0),
            #[cfg(test)]
            forgets: OnceLock::new(),
            graph: OnceLock::new(),
            probe: OnceLock::new(),
            inspector: OnceLock::new(),
            trace: OnceLock::new(),
            models: Mutex::default(),
            log: Mutex::default(),
            began,
            counts: Counts::default(),
            cancelled: AtomicBool::new(false),
            stopping: AtomicBool::new(false),
        })
    }

    /// Checks the types of `goal`, and evaluates it in full. Call it only once.
    ///
    /// If the session is cancelled, the list of failures may be empty.
    pub fn evaluate(self: &Arc<Self>, goal: &Goal) -> Result<Data, Vec<Failure>> {
        self.check(goal)?;
        let result = self.run(|cx| match graph::results::find(cx, goal)? {
            Some(result) => Ok(result),
            None => goal::evaluate(cx, goal),
        });
        drop(self.cycles.take_bindings());
        result
    }

    /// Checks the types of `goal`. What does not stop a build is kept for
    /// [`Session::take_findings`].
    pub(crate) fn check(&self, goal: &Goal) -> Result<(), Vec<Failure>> {
        let uses_cache = self.options.caching != Caching::None;
        let describes_type = false;
        let review = crate::check::review(&self.store, goal, uses_cache, describes_type);
        self.set_findings([review.new_errors, review.warnings].concat());
        if review.checked.contradictions.is_empty() {
            Ok(())
        } else {
            Err(review.checked.contradictions)
        }
    }

    pub(crate) fn set_findings(&self, findings: Vec<Failure>) {
        let mut log = self.log.lock();
        if !log.has_shown_findings {
            log.findings = findings;
        }
    }

    /// Does the session's one piece of `work`, and waits for all threads that have helped with it.
    pub(crate) fn run<T>(
        self: &Arc<Self>,
        work: impl FnOnce(&Cx) -> Eval<T>,
    ) -> Result<T, Vec<Failure>> {
        let cx = Cx::new(self.clone());
        let result = cx.deeper(|| work(&cx));
        if let Err(Halt::Failed(failure)) = &result {
            self.note_failure(failure.clone());
        }
        // Helpers may still be adding to calls, so they must end first.
        cx.wait(|| self.scheduler.finish());
        self.calls.finish(&self.store);
        self.tools.finish();
        result.map_err(|_| self.log.lock().take_failures())
    }

    pub(crate) fn link_to_graph(&self, link: GraphLink) {
        assert!(self.graph.set(link).is_ok(), "a session is used only once");
    }

    /// Whether calls go through the function cache. A hit would hide from a build graph what the
    /// call reads, and which tools it runs.
    pub(crate) fn caches_calls(&self) -> bool {
        self.options.caching == Caching::All && self.graph.get().is_none()
    }

    pub(crate) fn is_updating_graph(&self) -> bool {
        self.graph.get().is_some_and(GraphLink::is_update)
    }

    /// Returns the session that takes over the build, once this one has given up on updating a
    /// graph. It reports the tools that succeeded here as its own, and shows nothing again.
    #[doc(hidden)]
    pub fn successor(&self) -> Arc<Session> {
        let (store, tools) = (self.store.clone(), self.tools.clone());
        let next = Session::starting_at(self.began, store, tools, self.options.clone());
        next.continue_from(self);
        next.set_probe(self.probe.get().copied());
        if let Some(share) = self.scheduler.share.get() {
            let _ = next.scheduler.share.set(share.clone());
        }
        let mut log = next.log.lock();
        log.has_shown_findings = self.log.lock().has_shown_findings;
        next.counts.tools_run.store(log.tools.len() as u64, Relaxed);
        drop(log);
        next
    }

    /// Has the session answer `probe`, if there is one, about a goal that wants a value.
    #[doc(hidden)]
    pub fn set_probe(&self, probe: Option<Probe>) {
        if let Some(probe) = probe {
            self.probe.get_or_init(|| probe);
        }
    }

    /// Has the session's tools take their turns with those of the other builds that use `slots`.
    #[doc(hidden)]
    pub fn share_slots(&self, slots: &Arc<SharedSlots>, origin: BuildOrigin) {
        let join = || Arc::new(slots.join(origin, self.options.jobs));
        self.scheduler.share.get_or_init(join);
    }

    /// Has the evaluation fail once all evaluations in this process hold more than `bytes`.
    #[doc(hidden)]
    pub fn limit_memory(&self, bytes: u64) {
        self.memory.set_limit(bytes);
    }

    /// Makes this session a second attempt at the build that `earlier` began. The tools that ran
    /// there count as this session's, and its warnings are not shown again.
    pub fn continue_from(&self, earlier: &Session) {
        let tools_run = earlier.counts().tools_run;
        self.counts.tools_run.fetch_add(tools_run, Relaxed);
        let mut ours = self.log.lock();
        let theirs = earlier.log.lock();
        let succeeded = theirs.tools.iter().filter(|tool| tool.succeeded);
        ours.tools.extend(succeeded.cloned());
        ours.warned.clone_from(&theirs.warned);
    }

    /// Ends the running tools, and makes [`Session::evaluate`] return.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
        self.stopping.store(true, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    /// Returns how much work has been done so far.
    pub fn counts(&self) -> Counts {
        self.counts.load()
    }

    pub fn progress(&self) -> Progress {
        let expected = self.scheduler.backlog() as u64;
        let log = self.log.lock();
        Progress {
            running: log.running.values().cloned().collect(),
            done: log.tools.len() as u64,
            expected,
        }
    }

    /// Returns what tools that succeeded have printed on their standard error, since this was last
    /// called.
    pub fn take_warnings(&self) -> Vec<ToolOutput> {
        std::mem::take(&mut self.log.lock().warnings)
    }

    /// Removes and returns what the checker has found that does not stop the build.
    #[doc(hidden)]
    pub fn take_findings(&self) -> Vec<Failure> {
        let mut log = self.log.lock();
        log.has_shown_findings |= !log.findings.is_empty();
        std::mem::take(&mut log.findings)
    }

    /// Returns the tools that ran, in the order in which they ended.
    pub fn tools_run(&self) -> Vec<ToolRecord> {
        self.log.lock().tools.clone()
    }

    /// Like [`Session::tools_run`], but it removes them. A large build has no room for a copy.
    #[doc(hidden)]
    pub fn take_tools_run(&self) -> Vec<ToolRecord> {
        std::mem::take(&mut self.log.lock().tools)
    }

    /// Removes and returns the calls of tools, whether they ran or were cached, in the order in
    /// which they ended. They are kept only with [`Options::records_calls`].
    pub fn take_calls(&self) -> Vec<CallRecord> {
        let calls = take_ended_calls(self).into_iter();
        calls.map(|ended| ended.call).collect()
    }

    /// Returns the tools that gave something else when [`Options::repeats_tools`] ran them again.
    pub fn differences(&self) -> Vec<Difference> {
        self.log.lock().differences.clone()
    }

    /// Returns the results of a goal that wanted [`Wanted::Tests`], in order of name.
    pub fn tests(&self) -> Vec<TestResult> {
        let mut tests = self.log.lock().tests.clone();
        tests.sort_by(|a, b| a.name.cmp(&b.name));
        tests
    }

    /// Returns what there is to go by in finding a hint for the test `name`, if its tool failed.
    #[doc(hidden)]
    pub fn failure_of_test(&self, name: &str) -> Option<Failure> {
        self.log.lock().failed_tests.get(name).cloned()
    }

    /// Returns where the result belongs, if the goal's target was one of an adopted project's.
    #[doc(hidden)]
    pub fn project_target(&self) -> Option<ProjectTarget> {
        self.log.lock().project_target.clone()
    }

    /// Removes and returns the uses of [`Options::traced_name`].
    pub fn name_uses(&self) -> Vec<NameUse> {
        std::mem::take(&mut self.log.lock().name_uses)
    }

    /// Lets no new work start.
    pub(crate) fn stop(&self) {
        self.stopping.store(true, Relaxed);
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    /// Adds one to the counter that `counter` selects, and returns its previous value.
    pub(crate) fn count(&self, counter: fn(&Counts<AtomicU64>) -> &AtomicU64) -> u64 {
        counter(&self.counts).fetch_add(1, Relaxed)
    }

    /// Counts a tool whose result came from a cache. `trail` is as in a [`ToolRecord`].
    pub(crate) fn count_cached_tool(&self, caller: &Caller, trail: &[String]) {
        self.count(|counts| &counts.tools_cached);
        if let Some(trace) = self.trace.get() {
            trace.note_cached_tool(caller, trail);
        }
    }

    /// Notes that a value which the result needs has failed. That stops the build, unless it is to
    /// keep going. A passed limit stops it even then, since it would be met again without end.
    pub(crate) fn note_failure(&self, failure: Failure) {
        if !self.options.keep_going || failure.kind() == FailureKind::LimitExceeded {
            self.stop();
        }
        self.log.lock().add_failure(failure);
    }

    /// Queues `warning` for the user, unless an equal one has been queued before.
    pub(crate) fn warn(&self, warning: ToolOutput) {
        self.log.lock().add_warning(warning);
    }

    pub(crate) fn note_use(&self, used: Site, bound: BoundAt) {
        self.log.lock().name_uses.push(NameUse { used, bound });
    }
}

/// Like [`Session::take_calls`], with how each tool ended.
pub fn take_ended_calls(session: &Session) -> Vec<EndedCall> {
    std::mem::take(&mut session.log.lock().calls)
}
