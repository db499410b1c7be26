//! One evaluation, from its goal to its result, and what can be seen of it meanwhile.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_store::{Digest, Store, Uid};

use crate::cache::CallRegistry;
use crate::diagnostics::failure::FailureKind;
use crate::diagnostics::failure::{Eval, Failure, Halt, Site};
use crate::diagnostics::hints;
use crate::eval::context::Cx;
use crate::eval::cycles::Cycles;
use crate::eval::scheduler::Scheduler;
use crate::eval::testing::{self, TestResult};
use crate::load::models;
use crate::syntax::Place;
use crate::tools::{CallRecord, Difference, ToolOutput, ToolRecord, Tools};
use crate::values::data::{Data, settle};
use crate::values::{Name, Thunk, Value};

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Caching {
    #[default]
    All,
    ToolsOnly,
    None,
}

#[derive(Default, Clone)]
pub struct Options {
    /// How many tools may run at once.
    pub jobs: usize,
    /// How many more may run elsewhere.
    pub remote_jobs: usize,
    pub keep_going: bool,
    pub caching: Caching,
    /// A name for which [`Session::name_uses`] will tell where calls took it from their scope.
    pub traced_name: Option<Vec<u8>>,
    /// Whether to keep what [`Session::take_calls`] returns.
    pub records_calls: bool,
    /// Whether to run each tool once more, for [`Session::differences`].
    pub repeats_tools: bool,
    /// For tools with `check = FALSE` and no time-out of their own.
    pub test_timeout: Option<Duration>,
    /// Whether such tools are left out, and only what they `need` is built.
    pub skips_tests: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Wanted {
    Value,
    /// A binding of the target and the shared libraries beside it.
    Program,
    /// The target lies within the model's `tests`, and [`Session::tests`] has the outcomes.
    Tests,
}

/// What to evaluate.
#[derive(Clone, Serialize, Deserialize)]
pub struct Goal {
    pub model: Uid,
    pub place: Place,
    /// Evaluated in the model's scope, in place of the model itself.
    pub expression: Option<Vec<u8>>,
    /// The names that lead to the one part that is wanted.
    pub target: Vec<Vec<u8>>,
    pub wanted: Wanted,
}

#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub struct Counts<T = u64> {
    pub tools_run: T,
    pub tools_cached: T,
    pub calls_evaluated: T,
    pub calls_cached: T,
    pub models_parsed: T,
}

pub struct Progress {
    /// The labels of the tools that are running, oldest first.
    pub running: Vec<String>,
    pub done: u64,
    /// A guess at how many tools will follow. Evaluation finds more as it goes.
    pub expected: u64,
}

/// A place that took a name from its caller's scope.
pub struct NameUse {
    pub(crate) used: Site,
    pub(crate) bound: Option<Site>,
}

#[derive(Default)]
pub(crate) struct SessionLog {
    pub failures: Vec<Failure>,
    pub running: BTreeMap<u64, String>,
    pub tools: Vec<ToolRecord>,
    pub calls: Vec<CallRecord>,
    pub differences: Vec<Difference>,
    pub tests: Vec<TestResult>,
    warnings: Vec<ToolOutput>,
    warned: HashSet<Digest>,
    name_uses: Vec<NameUse>,
}

pub struct Session {
    pub(crate) store: Arc<Store>,
    pub(crate) tools: Arc<dyn Tools>,
    pub(crate) options: Options,
    pub(crate) scheduler: Scheduler,
    pub(crate) calls: CallRegistry,
    pub(crate) cycles: Cycles,
    pub(crate) models: Mutex<HashMap<Uid, Thunk>>,
    pub(crate) log: Mutex<SessionLog>,
    pub(crate) began: Instant,
    counts: Counts<AtomicU64>,
    cancelled: AtomicBool,
    stopping: AtomicBool,
}

impl Session {
    pub fn new(store: Arc<Store>, tools: Arc<dyn Tools>, options: Options) -> Arc<Session> {
        let (cycles, models, log, counts, cancelled, stopping) = Default::default();
        let (scheduler, calls, began) = (
            Scheduler::new(options.jobs, options.remote_jobs),
            CallRegistry::new(&*tools),
            Instant::now(),
        );
        Arc::new(Session {
            store,
            tools,
            options,
            scheduler,
            calls,
            cycles,
            models,
            log,
            began,
            counts,
            cancelled,
            stopping,
        })
    }

    /// Checks `goal`, and evaluates it in full. Call it once. If it was cancelled, there may be no failure to report.
    pub fn evaluate(self: &Arc<Self>, goal: &Goal) -> Result<Data, Vec<Failure>> {
        let checked = crate::check::check(
            &self.store,
            goal,
            self.options.caching != Caching::None,
            false,
        );
        if !checked.contradictions.is_empty() {
            return Err(checked.contradictions);
        }
        let cx = Cx::new(self.clone());
        let result = cx.deeper(|| reach(&cx, goal));
        if let Err(Halt::Failed(failure)) = &result {
            self.note_failure(failure.clone());
        }
        cx.wait(|| self.scheduler.finish());
        self.calls.finish(&self.store);
        self.cycles.untie();
        result.map_err(|_| distinct(std::mem::take(&mut self.log.lock().failures)))
    }

    /// Counts the tools that `earlier` ran as this one's, which takes over from it.
    pub fn continue_from(&self, earlier: &Session) {
        self.counts
            .tools_run
            .fetch_add(earlier.counts().tools_run, Relaxed);
        let (mut ours, theirs) = (self.log.lock(), earlier.log.lock());
        ours.tools
            .extend(theirs.tools.iter().filter(|tool| tool.succeeded).cloned());
        ours.warned.clone_from(&theirs.warned);
    }

    /// Ends the tools, and makes [`Session::evaluate`] return.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
        self.stopping.store(true, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    pub fn counts(&self) -> Counts {
        let Counts {
            tools_run,
            tools_cached,
            calls_evaluated,
            calls_cached,
            models_parsed,
        } = &self.counts;
        let [
            tools_run,
            tools_cached,
            calls_evaluated,
            calls_cached,
            models_parsed,
        ] = [
            tools_run,
            tools_cached,
            calls_evaluated,
            calls_cached,
            models_parsed,
        ]
        .map(|count| count.load(Relaxed));
        Counts {
            tools_run,
            tools_cached,
            calls_evaluated,
            calls_cached,
            models_parsed,
        }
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

    /// What tools that succeeded have printed on their standard error since the last call.
    pub fn take_warnings(&self) -> Vec<ToolOutput> {
        std::mem::take(&mut self.log.lock().warnings)
    }

    /// The tools that ran, in the order they ended.
    pub fn tools_run(&self) -> Vec<ToolRecord> {
        self.log.lock().tools.clone()
    }

    /// Every call of a tool, cached or not, in the order they ended.
    pub fn take_calls(&self) -> Vec<CallRecord> {
        std::mem::take(&mut self.log.lock().calls)
    }

    /// The tools that gave something else when they were run again.
    pub fn differences(&self) -> Vec<Difference> {
        self.log.lock().differences.clone()
    }

    /// In order of name.
    pub fn tests(&self) -> Vec<TestResult> {
        let mut tests = self.log.lock().tests.clone();
        tests.sort_by(|a, b| a.name.cmp(&b.name));
        tests
    }

    pub fn name_uses(&self) -> Vec<NameUse> {
        std::mem::take(&mut self.log.lock().name_uses)
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    /// Returns the count from before.
    pub(crate) fn count(&self, counter: fn(&Counts<AtomicU64>) -> &AtomicU64) -> u64 {
        counter(&self.counts).fetch_add(1, Relaxed)
    }

    /// A value that the result needs has failed.
    pub(crate) fn note_failure(&self, failure: Failure) {
        self.stopping.fetch_or(
            !self.options.keep_going || failure.kind() == FailureKind::LimitExceeded,
            Relaxed,
        );
        let failures = &mut self.log.lock().failures;
        if failures
            .last()
            .is_none_or(|last| !Arc::ptr_eq(&last.0, &failure.0))
        {
            failures.push(failure);
        }
    }

    pub(crate) fn warn(&self, warning: ToolOutput) {
        let mut log = self.log.lock();
        if log.warned.insert(warning.id()) {
            log.warnings.push(warning);
        }
    }

    pub(crate) fn note_use(&self, used: Site, bound: Option<Site>) {
        self.log.lock().name_uses.push(NameUse { used, bound });
    }
}

fn reach(cx: &Cx, goal: &Goal) -> Eval<Data> {
    let mut value = match &goal.expression {
        Some(expression) => models::expression(cx, goal.model, &goal.place, expression)?,
        None => models::model(cx, goal.model, goal.place.clone(), None).force(cx)?,
    };
    if goal.wanted == Wanted::Tests {
        value = testing::of_model(cx, value)?;
    }
    let (mut path, mut part, mut program) = (Vec::new(), Thunk::ready(value), None);
    for name in goal.target.iter().map(|name| Name::from(&name[..])) {
        path.push(name.to_string());
        cx.target.replace(path.join("/").into());
        let binding = part
            .force(cx)?
            .to_binding(&format!("the target {}", path.join("/")))?;
        part = binding
            .get(cx, &name)?
            .ok_or_else(|| hints::no_such_name(cx, &name, &binding))?;
        program = Some((binding, name)).filter(|_| goal.wanted == Wanted::Program);
    }
    if goal.wanted == Wanted::Tests {
        testing::run(cx, &part, path.join("/"), 0)?;
        return settle(cx, Value::list([]));
    }
    let mut value = part.force(cx)?;
    if let (Value::Function(_), false) = (&value, path.is_empty()) {
        let failure = Failure::new(format!("the target {} is a function", path.join("/")));
        return Err(failure.hint("name a component that applies it").into());
    }
    if let Some((beside, name)) = program {
        let is_library = |name: &&Name| {
            name.split(|&b| b == b'.')
                .skip(1)
                .any(|suffix| suffix == b"so")
        };
        let names = beside
            .names(cx)?
            .iter()
            .filter(is_library)
            .cloned()
            .chain([name])
            .collect();
        value = Value::Binding(beside.only(Arc::new(names)));
    }
    settle(cx, value)
}

/// A failure is noted at each level that it passes, and gains its place on the way.
fn distinct(mut failures: Vec<Failure>) -> Vec<Failure> {
    let placed: HashSet<_> = failures
        .iter()
        .filter(|f| f.0.site.is_some())
        .map(|f| f.0.message.clone())
        .collect();
    let mut seen = HashSet::new();
    failures.retain(|Failure(details)| {
        let site = details
            .site
            .as_ref()
            .map(|site| (site.source.place.clone(), site.span.start));
        (site.is_some() || !placed.contains(&details.message))
            && seen.insert((
                details.message.clone(),
                site,
                details.output.as_ref().map(ToolOutput::id),
            ))
    });
    failures
}
