//! Keeps the [`BuildGraph`]s of recent builds, and records new ones in the background.
//!
//! A graph is recorded after a build that had none, or could not use its own. That build has
//! filled the tool cache, so the recording runs no tool, and the user does not wait for it.

use std::collections::HashMap;
use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rustix::process::{Pid, setpriority_process};
use vesta_bridges::ToolRunner;
use vesta_evaluator::internal::{BuildGraph, GraphBudget, Probe};
use vesta_evaluator::{Caching, Goal, Options, Session, Wanted};
use vesta_store::Store;

use super::threads::STACK_BYTES;
use crate::input::Sources;
use crate::settings;

/// How many graphs are kept, however small. That covers some targets of a few projects in turn.
const MAX_GRAPHS: usize = 16;

/// How many of those may be for files in the mount. Each file has its own, and listing one directory
/// must not cost the user the graphs of their working directories.
const MAX_PROBE_GRAPHS: usize = 4;

/// See [`GraphBudget::with_views`]. The round figure is enough for some 12,000 compiles.
const MAX_BYTES_WITH_VIEWS: u64 = 128 << 20;

/// A build waits for a recording that has met fewer tools than this. It is then about to end, or
/// has only just begun, and the wait is a tenth of a second or so. So the builds of a small project
/// do the same work however quickly they follow one another.
const FEW_TOOLS: u64 = 256;

/// It waits no longer than this in any case, since a model may do much without any tool.
const MAX_WAIT: Duration = Duration::from_secs(2);

/// Nothing signals a recording's progress, so a build that waits looks this often.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A recording that took this long, and was of no use, is not tried again for [`PAUSE_FACTOR`]
/// times as long. A project that never gains from a graph then costs a tenth of a core at most.
const LONG_RECORDING: Duration = Duration::from_secs(1);
const PAUSE_FACTOR: u32 = 10;

const LOWEST_PRIORITY: i32 = 19;

/// What the graphs of recent builds take, which the engine keeps in memory.
#[non_exhaustive]
pub struct GraphStatistics {
    pub graphs: u64,
    /// Roughly how much memory they take.
    pub bytes: u64,
    /// Whether another is being recorded.
    pub is_recording: bool,
}

/// Tells the builds that can share a graph: those of one target, from one place.
#[derive(Clone, PartialEq, Eq, Hash)]
struct GraphKey {
    package: String,
    directory: Option<OsString>,
    model_path: Vec<u8>,
    target: Vec<Vec<u8>>,
    is_program: bool,
    probe: Option<Probe>,
}

impl GraphKey {
    fn of(sources: &Sources, goal: &Goal, probe: Option<Probe>) -> GraphKey {
        GraphKey {
            package: sources.package.clone(),
            directory: sources.directory().map(Into::into),
            model_path: goal.place.path.clone(),
            target: goal.target.clone(),
            is_program: goal.wanted == Wanted::Program,
            probe,
        }
    }
}

/// A graph that is kept. One build at a time may use it.
pub(crate) struct KeptGraph {
    key: GraphKey,
    pub graph: Mutex<BuildGraph>,
    bytes: u64,
    recording_took: Duration,
}

/// The recording that is under way.
struct Recording {
    key: GraphKey,
    goal: Goal,
    session: Arc<Session>,
    thread: Pid,
}

#[derive(Default)]
struct GraphsState {
    /// The graph that was used last is at the end.
    kept: Vec<Arc<KeptGraph>>,
    /// The graphs to record, each with its latest goal. The first is the next.
    wanted: Vec<(GraphKey, Goal)>,
    recording: Option<Recording>,
    /// Whether a thread is working through `wanted`.
    is_busy: bool,
    last_thread: Option<JoinHandle<()>>,
    /// The moments before which these are not recorded again.
    paused: HashMap<GraphKey, Instant>,
}

/// The build graphs of one repository.
pub(crate) struct BuildGraphs {
    store: Arc<Store>,
    tool_runner: Arc<ToolRunner>,
    state: Mutex<GraphsState>,
    recording_ended: Condvar,
}

impl BuildGraphs {
    pub(crate) fn new(store: Arc<Store>, tool_runner: Arc<ToolRunner>) -> Arc<BuildGraphs> {
        Arc::new(BuildGraphs {
            store,
            tool_runner,
            state: Mutex::default(),
            recording_ended: Condvar::new(),
        })
    }

    /// Returns the graph of an earlier build like this one, if there is one.
    pub(crate) fn find(
        &self,
        sources: &Sources,
        goal: &Goal,
        probe: Option<Probe>,
    ) -> Option<Arc<KeptGraph>> {
        let key = GraphKey::of(sources, goal, probe);
        let mut state = self.state.lock();
        let deadline = Instant::now() + MAX_WAIT;
        while state.is_about_to_have(&key, goal) && Instant::now() < deadline {
            self.recording_ended.wait_for(&mut state, POLL_INTERVAL);
        }
        if let Some(recording) = &state.recording {
            // The build's tools need the cores more.
            let _ = setpriority_process(Some(recording.thread), LOWEST_PRIORITY);
        }
        let position = state.kept.iter().position(|kept| kept.key == key)?;
        state.kept[position..].rotate_left(1);
        state.kept.last().cloned()
    }

    /// Has a graph recorded for a build that has succeeded without one.
    pub(crate) fn record_later(
        self: &Arc<Self>,
        sources: &Sources,
        goal: &Goal,
        probe: Option<Probe>,
    ) {
        let key = GraphKey::of(sources, goal, probe);
        let mut state = self.state.lock();
        state.paused.retain(|_, until| *until > Instant::now());
        if state.paused.contains_key(&key) || settings::max_graph_memory(&self.store) == 0 {
            return;
        }
        state.wanted.retain(|(other, _)| *other != key);
        state.wanted.push((key, goal.clone()));
        if let Some(index) = next_to_drop(state.wanted.iter().map(|(key, _)| key), false) {
            state.wanted.remove(index);
        }
        if !state.is_busy {
            self.start_next(&mut state);
        }
    }

    /// Ends any recording, and drops all graphs.
    pub(crate) fn clear(&self) {
        let mut state = self.state.lock();
        while state.is_busy {
            state.cancel_recordings();
            self.recording_ended.wait_for(&mut state, POLL_INTERVAL);
        }
        state.paused.clear();
        let kept = std::mem::take(&mut state.kept);
        let thread = state.last_thread.take();
        drop(state);
        drop(kept);
        // Until it has ended, the thread keeps the store open.
        if let Some(thread) = thread {
            let _ = thread.join();
        }
    }

    /// Ends any recording, without waiting for that.
    pub(crate) fn cancel_recordings(&self) {
        self.state.lock().cancel_recordings();
    }

    pub(crate) fn statistics(&self) -> GraphStatistics {
        let state = self.state.lock();
        GraphStatistics {
            graphs: state.kept.len() as u64,
            bytes: state.bytes(),
            is_recording: state.is_busy,
        }
    }

    /// Starts a thread for the next recording. Each has a thread of its own, since a priority that
    /// has been lowered cannot be raised again.
    fn start_next(self: &Arc<Self>, state: &mut GraphsState) {
        let graphs = self.clone();
        let record = move || {
            // A panic must not leave `clear` waiting for ever.
            let _ = catch_unwind(AssertUnwindSafe(|| graphs.record_next()));
            let mut state = graphs.state.lock();
            let recording = state.recording.take();
            state.is_busy = false;
            if !state.wanted.is_empty() {
                graphs.start_next(&mut state);
            }
            graphs.recording_ended.notify_all();
            drop(state);
            drop(recording);
        };
        let thread = std::thread::Builder::new().name("record".into());
        state.last_thread = thread.stack_size(STACK_BYTES).spawn(record).ok();
        state.is_busy = state.last_thread.is_some();
    }

    fn record_next(&self) {
        let _lease = self.store.lease();
        let mut state = self.state.lock();
        if state.wanted.is_empty() {
            return;
        }
        let (key, goal) = state.wanted.remove(0);
        let options = Options {
            caching: Caching::ToolsOnly,
            ..Options::default()
        };
        let tools = self.tool_runner.for_build(key.package.clone(), None);
        let session = Session::new(self.store.clone(), tools, options);
        session.set_probe(key.probe);
        state.recording = Some(Recording {
            key: key.clone(),
            goal: goal.clone(),
            session: session.clone(),
            thread: rustix::thread::gettid(),
        });
        let old = state.kept.extract_if(.., |kept| kept.key == key).next();
        drop(state);

        if let Some(old) = old
            && !self.retire(old)
        {
            return;
        }
        let total = settings::max_graph_memory(&self.store);
        let with_views = MAX_BYTES_WITH_VIEWS.min(total / 2);
        session.limit_memory(settings::memory_limits(&self.store).0);
        let began = Instant::now();
        match BuildGraph::record(&session, &goal, GraphBudget { total, with_views }) {
            Some(graph) => self.keep(key, graph, began.elapsed(), total),
            None if session.is_cancelled() => {}
            None => _ = self.pause(key, began.elapsed()),
        }
    }

    /// Drops a graph that a build could not use. Returns whether another is worth recording.
    fn retire(&self, old: Arc<KeptGraph>) -> bool {
        let has_served = old.graph.try_lock().is_none_or(|graph| graph.has_served());
        has_served || !self.pause(old.key.clone(), old.recording_took)
    }

    /// Notes that a recording which `took` this long was in vain. Returns whether that was long.
    fn pause(&self, key: GraphKey, took: Duration) -> bool {
        let was_long = took >= LONG_RECORDING;
        if was_long {
            let mut state = self.state.lock();
            state.wanted.retain(|(other, _)| *other != key);
            state
                .paused
                .insert(key, Instant::now() + took * PAUSE_FACTOR);
        }
        was_long
    }

    fn keep(&self, key: GraphKey, mut graph: BuildGraph, took: Duration, budget: u64) {
        tracing::debug!(bytes = graph.bytes(), ?took, "recorded a build graph");
        let mut state = self.state.lock();
        // Builds that have ended meanwhile need no graph of their own if this one fits them.
        state
            .wanted
            .retain(|(other, goal)| *other != key || !graph.fits(&self.store, goal.model));
        state.kept.push(Arc::new(KeptGraph {
            key,
            bytes: graph.bytes(),
            graph: Mutex::new(graph),
            recording_took: took,
        }));
        let mut evicted = Vec::new();
        while let Some(index) = next_to_drop(
            state.kept.iter().map(|kept| &kept.key),
            state.bytes() > budget,
        ) {
            evicted.push(state.kept.remove(index));
        }
        // A large graph takes a while to free, and builds need the lock.
        drop(state);
    }
}

/// Which of `keys` must go, if there are too many. That is the oldest, but the mount's go first.
fn next_to_drop<'a>(
    keys: impl Iterator<Item = &'a GraphKey>,
    is_over_budget: bool,
) -> Option<usize> {
    let is_probe: Vec<_> = keys.map(|key| key.probe.is_some()).collect();
    let probes = is_probe.iter().filter(|is_probe| **is_probe).count();
    let is_full = is_over_budget || is_probe.len() > MAX_GRAPHS || probes > MAX_PROBE_GRAPHS;
    is_full.then(|| is_probe.iter().position(|is_probe| *is_probe).unwrap_or(0))
}

impl GraphsState {
    fn bytes(&self) -> u64 {
        self.kept.iter().map(|kept| kept.bytes).sum()
    }

    fn cancel_recordings(&mut self) {
        self.wanted.clear();
        if let Some(recording) = &self.recording {
            recording.session.cancel();
        }
    }

    /// Whether a build of `goal` should wait for a graph. It need not for that of the very same
    /// model, which is one lookup in the function cache.
    fn is_about_to_have(&self, key: &GraphKey, goal: &Goal) -> bool {
        let is_of_use = |other: &GraphKey, its: &Goal| other == key && its.model != goal.model;
        let is_wanted = self.wanted.iter().any(|(other, its)| is_of_use(other, its));
        match &self.recording {
            Some(recording) => {
                let is_small = recording.session.counts().tools_cached < FEW_TOOLS;
                is_small && (is_wanted || is_of_use(&recording.key, &recording.goal))
            }
            None => is_wanted && self.is_busy,
        }
    }
}
