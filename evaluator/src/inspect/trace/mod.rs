//! What a build did, kept for `vesta browse`: the tools that ran, and the calls that led to them.
//!
//! Every build has a trace, so it must be cheap. It notes only tools and cache hits, and learns of
//! other calls from their chains of callers (`call_tree.rs`). The tools' records are large, since
//! they list all inputs. So they go to the repository in batches, and a build of any size keeps
//! only one batch in memory.

mod call_tree;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_store::{Blob, Digest, Result, Store, codec};

use self::call_tree::CallTree;
pub use self::call_tree::TracedCall;
use crate::eval::env::Caller;
use crate::syntax::Place;
use crate::tools::ToolRecord;

/// How many tools are stored together. With a compiler's usual inputs, that is about 100 KiB.
const BATCH_TOOLS: usize = 128;

/// A tool that ran. The order of the fields is part of the repository's format.
#[derive(Clone, Serialize, Deserialize)]
pub struct TracedTool {
    /// Its times count from the start of the trace.
    pub record: ToolRecord,
    /// How much of its time went on waiting for inputs to be made.
    pub waited: Duration,
    /// The position of its call among the trace's.
    pub call: usize,
    pub role: ToolRole,
    /// `None` if it was interrupted.
    pub ending: Option<ToolEnding>,
    /// The files that it found under `/build`.
    pub inputs: Vec<(Vec<u8>, Blob)>,
}

impl TracedTool {
    /// How long it worked.
    pub fn own_time(&self) -> Duration {
        let ToolRecord { started, ended, .. } = self.record;
        ended.saturating_sub(started + self.waited)
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ToolRole {
    Plain,
    /// It hands commands back to be run as tools of their own, as make does.
    Delegating,
    Delegated,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ToolEnding {
    pub status: i64,
    pub stdout: Blob,
    pub stderr: Blob,
    pub files: Digest,
}

/// The tools of a trace, in the order in which they ended.
#[derive(Default, Clone, Serialize, Deserialize)]
pub struct TracedTools {
    batches: Vec<Blob>,
    latest: Vec<TracedTool>,
}

impl TracedTools {
    /// Reads them, from the one at position `first` on.
    pub fn read(&self, store: &Store, first: usize) -> Result<Vec<TracedTool>> {
        let whole_batches = (first / BATCH_TOOLS).min(self.batches.len());
        let mut tools = Vec::new();
        for batch in &self.batches[whole_batches..] {
            tools.extend(codec::decode::<Vec<TracedTool>>(&store.read(*batch)?)?);
        }
        tools.extend(self.latest.iter().cloned());
        tools.drain(..tools.len().min(first - whole_batches * BATCH_TOOLS));
        Ok(tools)
    }
}

/// What has been taken from the function cache.
#[derive(Clone, Copy)]
pub(crate) enum CacheSubject<'a> {
    Call(&'a Caller),
    Model(&'a Place),
}

/// Any thread may read it while the build adds to it. A build's second attempt shares it.
pub struct BuildTrace {
    began: Instant,
    state: Mutex<TraceState>,
}

#[derive(Default)]
struct TraceState {
    calls: CallTree,
    tools: TracedTools,
    /// The label and the start of each running tool, by its number in its session.
    running: BTreeMap<u64, (String, Duration)>,
}

impl Default for BuildTrace {
    fn default() -> BuildTrace {
        BuildTrace {
            began: Instant::now(),
            state: Mutex::default(),
        }
    }
}

impl BuildTrace {
    pub fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    pub fn tools(&self) -> TracedTools {
        self.state.lock().tools.clone()
    }

    /// Each call comes after the one that it is within.
    pub fn calls(&self) -> Vec<TracedCall> {
        self.state.lock().calls.listed()
    }

    /// The label and the start of each tool that is running.
    pub fn running(&self) -> Vec<(String, Duration)> {
        self.state.lock().running.values().cloned().collect()
    }

    pub(crate) fn note_hit(&self, subject: CacheSubject) {
        self.state.lock().calls.note_hit(subject);
    }

    /// `trail` stands in for the chain of `caller`, where a build graph has left none.
    pub(crate) fn note_cached_tool(&self, caller: &Caller, trail: &[String]) {
        self.state.lock().calls.note_cached_tool(caller, trail);
    }

    pub(crate) fn note_start(&self, number: u64, label: &str) {
        let started = (label.into(), self.elapsed());
        self.state.lock().running.insert(number, started);
    }

    pub(crate) fn note_end(&self, number: u64) {
        self.state.lock().running.remove(&number);
    }

    /// Adds `tool`, whose times count from `session_began`, and fills in its call.
    pub(crate) fn note_tool(
        &self,
        store: &Store,
        mut tool: TracedTool,
        caller: &Caller,
        session_began: Instant,
    ) {
        let delay = session_began.saturating_duration_since(self.began);
        tool.record.started += delay;
        tool.record.ended += delay;
        let TraceState { calls, tools, .. } = &mut *self.state.lock();
        tool.call = calls.position_of(caller, &tool.record.trail);
        // The tree of calls says the same, in far less space.
        tool.record.trail = Vec::new();
        tools.latest.push(tool);
        // If a batch cannot be stored, it stays in memory with all that follow.
        if tools.latest.len() == BATCH_TOOLS
            && let Ok(batch) = store.put_bytes(&codec::encode(&tools.latest))
        {
            tools.batches.push(batch);
            tools.latest.clear();
        }
    }
}
