//! Evaluates a [`BuildInput`] for a user.
//!
//! The evaluator's [`Session`] does the work, on a thread of its own. The calling thread supervises
//! it: it passes progress and warnings to the observer, and cancels the session when the user gives
//! up. If the user has chosen remote servers, this is also where a build starts to use them.
//! Without those, a build first tries to update the graph of an earlier one (`graphs.rs`).

pub(crate) mod graphs;
mod options;
pub(crate) mod threads;

use std::cell::OnceCell;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use vesta_bridges::{Remote, RemoteSession, Traffic};
use vesta_evaluator::internal::{BuildOrigin, Probe};
use vesta_evaluator::{Caching, Data, Failure, Goal, Options, Reporter, Session, Tools};
use vesta_store::{Context, Result};

pub use options::EvaluationOptions;
pub(crate) use options::{options_to_record_calls, options_to_visit_every_call};

use crate::building::history::RunningBuild;
use crate::input::{BuildInput, Sources};
use crate::{FailedEvaluation, Invocation, Notice};

/// How often the supervisor reports progress and checks for cancellation. It is short enough to
/// look immediate. The end of the evaluation wakes the supervisor at once, so it adds no delay.
pub(crate) const SUPERVISION_INTERVAL: Duration = Duration::from_millis(50);
/// How often it checks whether everything has been published to a shared cache. Nothing wakes it
/// then, so this is added to the build's time, and is kept shorter.
const PUBLISHING_INTERVAL: Duration = Duration::from_millis(10);

/// A finished evaluation.
pub(crate) struct Evaluated {
    /// It knows which tools ran, and whatever else the options asked it to record.
    pub session: Arc<Session>,
    pub result: Result<Data, Vec<Failure>>,
    /// What went to and from remote servers, if any were used.
    pub traffic: Option<Traffic>,
    /// Freeing a large evaluation takes a while, and the user should not wait for that. So the
    /// evaluation's thread keeps its own reference to the session until this is dropped. Fields are
    /// dropped in order, so that reference is then the last, and that thread does the freeing.
    _release: Option<mpsc::Sender<()>>,
}

impl Invocation<'_> {
    /// Holds `session`, and the tools that it may run, to the repository's limits of memory.
    pub(crate) fn limit_memory(&self, session: &Session) {
        let (for_evaluating, for_tools) = crate::settings::memory_limits(self.store);
        session.limit_memory(for_evaluating);
        self.engine.tool_runner.limit_memory(for_tools);
    }
}

impl Evaluated {
    /// The value, or else the failures in a form that can be reported.
    pub(crate) fn value(&self, sources: &Sources) -> Result<Data, Box<FailedEvaluation>> {
        match &self.result {
            Ok(data) => Ok(data.clone()),
            Err(_) => Err(self.failure(sources)),
        }
    }

    /// The failures, of which there are none if it succeeded.
    pub(crate) fn failure(&self, sources: &Sources) -> Box<FailedEvaluation> {
        Box::new(FailedEvaluation {
            sources: sources.clone(),
            failures: self.result.as_ref().err().cloned().unwrap_or_default(),
            was_cancelled: self.session.is_cancelled(),
        })
    }
}

/// One evaluation of one input, about to be started.
pub(crate) struct Supervisor<'a> {
    invocation: &'a Invocation<'a>,
    input: &'a BuildInput,
    /// Without one, what successful tools print is not passed on.
    reporter: Option<&'a Reporter<'a>>,
    fetches_files: bool,
    uses_graph: bool,
    starts_tools: bool,
    keeps_trace: bool,
    /// The build as `vesta browse` sees it, once it has started.
    listed: OnceCell<Arc<RunningBuild>>,
    deadline: Option<Instant>,
    probe: Option<Probe>,
    origin: BuildOrigin,
}

impl<'a> Supervisor<'a> {
    pub(crate) fn new(invocation: &'a Invocation<'a>, input: &'a BuildInput) -> Self {
        Supervisor {
            invocation,
            input,
            reporter: None,
            fetches_files: false,
            uses_graph: false,
            starts_tools: true,
            keeps_trace: false,
            listed: OnceCell::new(),
            deadline: None,
            probe: None,
            origin: BuildOrigin::Command,
        }
    }

    /// Passes what successful tools print, such as compilers' warnings, on to the observer.
    pub(crate) fn showing_tool_output(mut self, reporter: &'a Reporter<'a>) -> Self {
        self.reporter = Some(reporter);
        self
    }

    /// Downloads the result's files before returning. Otherwise those that came from a shared cache
    /// stay there until something reads them.
    pub(crate) fn fetching_files(mut self) -> Self {
        self.fetches_files = true;
        self
    }

    /// Updates a build graph in place of evaluating, where it can, and otherwise has one recorded.
    /// The goal must want a value or a program.
    pub(crate) fn using_graph(mut self) -> Self {
        self.uses_graph = true;
        self
    }

    /// Shows the evaluation in `vesta browse`, while it runs and afterwards.
    pub(crate) fn keeping_trace(mut self) -> Self {
        self.keeps_trace = true;
        self
    }

    /// Makes a tool fail if its result is not cached. The function cache must be off.
    pub(crate) fn without_starting_tools(mut self) -> Self {
        self.starts_tools = false;
        self
    }

    /// Answers a question about the goal's target, in place of evaluating all of it. Only an answer
    /// that is a file is then downloaded, or gets a graph.
    pub(crate) fn probing(mut self, probe: Probe) -> Self {
        self.probe = Some(probe);
        self
    }

    /// Says how the tools share the machine with those of other builds.
    pub(crate) fn for_origin(mut self, origin: BuildOrigin) -> Self {
        self.origin = origin;
        self
    }

    /// Cancels the evaluation once `limit` has passed from now, if there is one.
    pub(crate) fn cancelling_after(mut self, limit: Option<Duration>) -> Self {
        self.deadline = limit.map(|limit| Instant::now() + limit);
        self
    }

    /// Evaluates with whatever remote servers the user has chosen.
    pub(crate) fn evaluate(&self, options: Options) -> Result<Evaluated> {
        if !self.keeps_trace {
            return self.evaluate_as_chosen(options);
        }
        let listing = self.invocation.engine.builds.begin(self.input, &options);
        self.listed.get_or_init(|| listing.build.clone());
        let evaluated = self.evaluate_as_chosen(options)?;
        listing.end(
            self.invocation,
            &evaluated.session,
            evaluated.result.as_ref().err(),
        );
        Ok(evaluated)
    }

    fn evaluate_as_chosen(&self, options: Options) -> Result<Evaluated> {
        match crate::settings::remote::chosen_servers(self.invocation)? {
            Some(remote) => self.evaluate_with_servers(remote, options),
            None => {
                let package = self.input.sources.package.clone();
                let tools = self.invocation.engine.tool_runner.for_build(package, None);
                self.evaluate_with_tools(tools, options)
            }
        }
    }

    /// Evaluates with `tools`, and no remote server.
    pub(crate) fn evaluate_with_tools(
        &self,
        tools: Arc<dyn Tools>,
        options: Options,
    ) -> Result<Evaluated> {
        let uses_graph = self.uses_graph && options.caching == Caching::All;
        let session = self.new_session(tools, options);
        match &self.input.goal {
            Ok(goal) if uses_graph => self.update_or_evaluate(session, goal),
            _ => self.supervise(session, None),
        }
    }

    fn new_session(&self, tools: Arc<dyn Tools>, options: Options) -> Arc<Session> {
        let engine = self.invocation.engine;
        let session = Session::new(engine.store.clone(), tools, options);
        session.share_slots(&engine.slots, self.origin);
        session.set_probe(self.probe);
        if !self.starts_tools {
            session.forbid_tools();
        }
        session
    }

    fn update_or_evaluate(&self, mut session: Arc<Session>, goal: &Goal) -> Result<Evaluated> {
        let engine = self.invocation.engine;
        let sources = &self.input.sources;
        if let Some(kept) = engine.graphs.find(sources, goal, self.probe) {
            let update = move |session: &Arc<Session>, goal: &Goal| {
                let graph = kept.graph.try_lock();
                let updated = graph.and_then(|mut graph| graph.update(session, goal));
                updated.ok_or_else(Vec::new)
            };
            let updated = self.supervise_work(session, None, update)?;
            if updated.result.is_ok() || updated.session.is_cancelled() {
                return Ok(updated);
            }
            session = updated.session.successor();
        }
        let evaluated = self.supervise(session, None)?;
        // A program may read thousands of files in the mount, most of which took no work.
        let has_run_tools = evaluated.session.counts().tools_run > 0;
        let is_worth_it = |data: &Data| self.probe.is_none() || (data.is_file() && has_run_tools);
        if evaluated.result.as_ref().is_ok_and(is_worth_it) && !engine.is_stopping() {
            engine.graphs.record_later(sources, goal, self.probe);
        }
        Ok(evaluated)
    }

    fn evaluate_with_servers(&self, remote: Remote, mut options: Options) -> Result<Evaluated> {
        let engine = self.invocation.engine;
        options.remote_jobs = remote.jobs;
        let servers = engine.tool_runner.start_remote_session(remote)?;
        let new_session = || {
            let package = self.input.sources.package.clone();
            let tools = engine.tool_runner.for_build(package, Some(servers.clone()));
            self.new_session(tools, options.clone())
        };

        let mut evaluated = self.supervise(new_session(), Some(&servers))?;
        // If the shared cache could not supply a file that one of its hits named, the results that
        // rest on those hits are of no use. A second evaluation makes them without.
        if !evaluated.session.is_cancelled() && servers.must_start_again()? {
            let session = new_session();
            session.continue_from(&evaluated.session);
            evaluated = self.supervise(session, Some(&servers))?;
        }
        servers.publish_backlog()?;
        self.wait_until_published(&servers);
        servers.save_backlog()?;
        self.pass_on_warnings(&evaluated.session, Some(&servers));
        evaluated.traffic = Some(servers.traffic());
        Ok(evaluated)
    }

    /// Results go to the shared cache in the background, and the last may still be on their way.
    fn wait_until_published(&self, servers: &RemoteSession) {
        let total = servers.unpublished();
        loop {
            let waiting = servers.unpublished();
            if waiting == 0 {
                return;
            }
            let done = total.saturating_sub(waiting);
            self.invocation.observer.progress(done, total, "publishing");
            if self.is_unwanted() {
                servers.cancel();
            }
            std::thread::sleep(PUBLISHING_INTERVAL);
        }
    }

    /// Evaluates the goal in `session`, and stays with that until it ends.
    fn supervise(
        &self,
        session: Arc<Session>,
        servers: Option<&RemoteSession>,
    ) -> Result<Evaluated> {
        let store = self.invocation.engine.store.clone();
        let fetches_files = self.fetches_files && servers.is_some();
        let is_probe = self.probe.is_some();
        self.supervise_work(session, servers, move |session, goal| {
            let data = session.evaluate(goal)?;
            if fetches_files && (!is_probe || data.is_file()) {
                data.fetch(&store).map_err(|error| vec![error.into()])?;
            }
            Ok(data)
        })
    }

    /// Does the `work` of `session` on another thread, and stays with it until it ends.
    fn supervise_work(
        &self,
        session: Arc<Session>,
        servers: Option<&RemoteSession>,
        work: impl FnOnce(&Arc<Session>, &Goal) -> Result<Data, Vec<Failure>> + Send + 'static,
    ) -> Result<Evaluated> {
        if let Some(build) = self.listed.get() {
            build.follow(&session);
        }
        let goal = match &self.input.goal {
            Ok(goal) => goal.clone(),
            Err(failure) => {
                return Ok(Evaluated {
                    session,
                    result: Err(vec![failure.clone()]),
                    traffic: None,
                    _release: None,
                });
            }
        };
        self.invocation.limit_memory(&session);
        let (send_result, results) = mpsc::channel();
        let (release, released) = mpsc::channel();
        let its_session = session.clone();
        threads::start_thread(move || {
            let result = work(&its_session, &goal);
            if send_result.send(result).is_ok() {
                let _ = released.recv();
            }
        })
        .doing("start a thread")?;

        let result = self.wait_for_result(&results, &session, servers);
        Ok(Evaluated {
            session,
            result,
            traffic: None,
            _release: Some(release),
        })
    }

    fn wait_for_result<T>(
        &self,
        results: &mpsc::Receiver<T>,
        session: &Session,
        servers: Option<&RemoteSession>,
    ) -> T {
        loop {
            let received = results.recv_timeout(SUPERVISION_INTERVAL);
            self.pass_on_warnings(session, servers);
            match received {
                Ok(result) => return result,
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    panic!("the evaluation's thread has panicked")
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {}
            }
            if self.is_unwanted() {
                session.cancel();
                if let Some(servers) = servers {
                    servers.cancel();
                }
            } else {
                self.pass_on_progress(session);
            }
        }
    }

    fn is_unwanted(&self) -> bool {
        let is_late = self
            .deadline
            .is_some_and(|deadline| Instant::now() > deadline);
        is_late || self.invocation.observer.is_cancelled() || self.invocation.engine.is_stopping()
    }

    fn pass_on_warnings(&self, session: &Session, servers: Option<&RemoteSession>) {
        if let Some(reporter) = self.reporter {
            for failure in &session.take_findings() {
                let notice = Notice::HarmlessFault { failure, reporter };
                self.invocation.observer.notice(notice);
            }
            for output in &session.take_warnings() {
                let notice = Notice::ToolOutput { output, reporter };
                self.invocation.observer.notice(notice);
            }
        }
        if let Some(servers) = servers {
            for warning in servers.take_warnings() {
                self.invocation.warn(&warning);
            }
        }
    }

    fn pass_on_progress(&self, session: &Session) {
        let progress = session.progress();
        let total = progress.done + progress.running.len() as u64 + progress.expected;
        let doing = if progress.running.is_empty() {
            "evaluating".into()
        } else {
            progress.running.join(", ")
        };
        let observer = self.invocation.observer;
        observer.progress(progress.done, total.max(1), &doing);
    }
}
