//! One call that is being recorded: what happens during it, and the entry that it becomes.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use vesta_store::{CacheEntry, Observation, Store, Table, Uid, codec};

use super::entry::CachedResult;
use super::request::{CallKind, CallRequest};
use super::{CallRegistry, Circumstance, Recorder, Work};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::ToolOutput;
use crate::values::Value;

/// A call that applies this many functions is worth an entry, though it runs no tool. It is a round
/// figure for the point at which evaluating costs more than writing an entry and looking it up.
const COSTLY_STEPS: usize = 200;

/// An entry with logs up to this size is written early whenever it has something new. A larger one
/// must have grown by a quarter, or a large result that is used bit by bit would take quadratic
/// time.
const CHEAP_ENTRY_BYTES: usize = 16 << 10;

/// A call whose dependencies are being recorded.
///
/// It outlives the return of its body, because each lazy part of the result is evaluated as part of
/// the call, whenever and on whichever thread that happens.
pub(crate) struct Call {
    pub(super) request: CallRequest,
    inputs: Recorder,
    result: Recorder,
    /// The result that the lookup found. If the body is evaluated after all, the entry extends it.
    hit: Option<Arc<CachedResult>>,
    warnings: Mutex<Vec<ToolOutput>>,
    /// Roughly how many functions the call has applied.
    steps: AtomicUsize,
    reached_tool: AtomicBool,
    circumstances: Mutex<BTreeSet<Circumstance>>,
    /// Whether the registry has taken the call on, and so will write its entry.
    pub(super) is_registered: AtomicBool,
    /// Whether the entry is to be written before the call's key is next looked up.
    pub(super) is_due: AtomicBool,
    /// How long the result's log was when the entry was last written.
    written_length: AtomicUsize,
    /// How long both logs were then.
    written_size: AtomicUsize,
    /// The entry that was last written, if the shared cache is to get it.
    pub(super) unpublished: Mutex<Option<CacheEntry>>,
}

impl Call {
    pub(super) fn new(
        request: CallRequest,
        inputs: Recorder,
        hit: Option<Arc<CachedResult>>,
    ) -> Call {
        Call {
            request,
            result: inputs.for_result(),
            inputs,
            hit,
            warnings: Mutex::default(),
            steps: AtomicUsize::new(0),
            reached_tool: AtomicBool::new(false),
            circumstances: Mutex::default(),
            is_registered: AtomicBool::new(false),
            is_due: AtomicBool::new(false),
            written_length: AtomicUsize::new(0),
            written_size: AtomicUsize::new(0),
            unpublished: Mutex::new(None),
        }
    }

    /// Whether nothing can add to the call any more, so that its entry is final.
    ///
    /// `self` must be the registry's own reference, since a clone of it would be counted. The
    /// [module's documentation](super) says why the counts can be trusted.
    pub(super) fn is_unreachable(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) == 1 && self.inputs.is_sole_owner() && self.result.is_sole_owner()
    }

    /// Yields this call, then the recorded call that it is part of, and so on outwards.
    pub(super) fn and_ancestors(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Call>> {
        std::iter::successors(Some(self), |call| call.request.parent.as_ref())
    }

    /// Counts `steps` applications of functions. Each [`COSTLY_STEPS`] of them make the entry due.
    pub(crate) fn count_steps(self: &Arc<Self>, cx: &Cx, steps: usize) {
        let before = self.steps.fetch_add(steps, SeqCst);
        if before / COSTLY_STEPS != (before + steps) / COSTLY_STEPS {
            cx.session().calls.mark_due(self);
        }
    }

    /// Takes the value that the body returned, and returns it watched.
    pub(super) fn watch_result(self: &Arc<Self>, cx: &Cx, value: Value) -> Eval<Value> {
        if self.request.kind.is_always_cached() || self.hit.is_some() {
            cx.session().calls.register(self);
        }
        if let Some(parent) = &self.request.parent {
            parent.count_steps(cx, self.steps.load(SeqCst).min(COSTLY_STEPS));
        }
        self.result.watch_value(cx, value)
    }

    /// Notes that a tool ran, or was found in a cache, as part of this call and those around it.
    ///
    /// A status other than 0 is never cached, so neither is a call that may have seen one.
    pub(crate) fn note_tool(self: &Arc<Self>, cx: &Cx, status: i64, warning: Option<&ToolOutput>) {
        let calls = &cx.session().calls;
        for call in self.and_ancestors() {
            if let Some(warning) = warning {
                call.warnings.lock().push(warning.clone());
            }
            if status != 0 {
                call.mark_uncacheable();
                if let Some(model) = call.top_level_of() {
                    calls.note_top_level(model, |top_level| top_level.is_tainted = true);
                }
            }
            if !call.reached_tool.swap(true, SeqCst) {
                calls.note_reaches_tools(call.request.key);
            }
        }
        calls.mark_due(self);
    }

    /// Notes that this call, and those around it, have reached a tool that depends on this.
    pub(crate) fn note_circumstance(self: &Arc<Self>, cx: &Cx, circumstance: Circumstance) {
        for call in self.and_ancestors() {
            call.circumstances.lock().insert(circumstance);
            if let Some(model) = call.top_level_of() {
                cx.session().calls.note_top_level(model, |top_level| {
                    top_level.circumstances.insert(circumstance);
                });
            }
        }
    }

    fn top_level_of(&self) -> Option<Uid> {
        let is_top_level = self.request.kind == CallKind::TopLevel;
        self.request.model.filter(|_| is_top_level)
    }

    /// Notes that a `BUT` caught a failure. No observation says that an input fails, so neither
    /// this call nor those around it can be stored.
    pub(crate) fn note_caught_failure(self: &Arc<Self>) {
        for call in self.and_ancestors() {
            call.mark_uncacheable();
        }
    }

    /// Notes that the call depends on something that no observation expresses.
    pub(super) fn mark_uncacheable(&self) {
        self.inputs.budget().abandon();
    }

    /// Does for a hit what its tools would have done: it tells the calls around it that a tool was
    /// reached, and shows the warnings.
    pub(super) fn repeat_effects(self: &Arc<Self>, cx: &Cx, cached: &CachedResult) {
        if cached.reached_tool {
            cx.session().calls.earn(Work::Tool { inputs: 0 });
            self.note_tool(cx, 0, None);
        }
        for warning in &cached.warnings {
            self.note_tool(cx, 0, Some(warning));
            cx.session().warn(warning.clone());
        }
    }

    /// Whether the logs have grown enough to repay writing the entry before the call has ended.
    pub(super) fn is_worth_writing_early(&self) -> bool {
        let written = self.written_size.load(SeqCst);
        written <= CHEAP_ENTRY_BYTES || self.size() >= written + written / 4
    }

    fn size(&self) -> usize {
        let inputs = self.inputs.log().length();
        inputs + self.result.log().length()
    }

    /// Writes the entry as the logs stand, unless no more of the result has been used since the
    /// last time. Other threads may be adding to the logs meanwhile.
    pub(super) fn write(&self, calls: &CallRegistry, store: &Store) -> vesta_store::Result<()> {
        let length = self.result.log().length();
        let budget = self.inputs.budget();
        if self.written_length.swap(length, SeqCst) == length || budget.is_abandoned() {
            return Ok(());
        }
        self.written_size.store(self.size(), SeqCst);
        // The parts must be read first. Whatever a part depends on was logged, and any reason not
        // to store it was noted, before the part itself was logged.
        let parts = self.result.log().observations();
        let observations = self.inputs.log().observations();
        #[cfg(test)]
        let observations = calls.sabotaged(observations);
        let models = self.inputs.log().models.clone();
        let models = models.into_iter().chain(self.request.model);
        let mut relied_on = calls.top_levels_behind(store, models)?;
        if budget.is_abandoned() || relied_on.is_tainted {
            return Ok(());
        }
        relied_on.circumstances.extend(&*self.circumstances.lock());
        // These come first, since they are the cheapest to ask.
        let circumstances = relied_on.circumstances.iter();
        let observations = circumstances
            .map(|one| calls.observe(*one))
            .chain(observations)
            .collect();

        let result = self.cached_result(parts);
        let entry = CacheEntry {
            observations,
            result: codec::encode(&result),
            holds: result.objects(),
        };
        let key = calls.local_key(self.request.key);
        store.put_entry(Table::FunctionCache, key, &entry)?;
        #[cfg(test)]
        calls.count_written(self.size());
        let is_worth_sharing = self.request.kind.is_always_cached() && result.reached_tool;
        *self.unpublished.lock() = (is_worth_sharing && calls.has_shared_cache()).then_some(entry);
        Ok(())
    }

    /// Adds `parts`, and the call's effects so far, to whatever the lookup found.
    fn cached_result(&self, parts: Vec<Observation>) -> CachedResult {
        let mut result = self.hit.as_deref().cloned().unwrap_or_default();
        for part in parts {
            result.parts.insert(part.question, part.answer);
        }
        result.warnings = self.distinct_warnings();
        result.reached_tool = self.reached_tool.load(SeqCst);
        result.applied_functions |= self.steps.load(SeqCst) > 0;
        result.holds.extend(&self.result.log().holds);
        let mut held = HashSet::new();
        result.holds.retain(|node| held.insert(*node));
        result
    }

    fn distinct_warnings(&self) -> Vec<ToolOutput> {
        let mut seen = HashSet::new();
        self.warnings
            .lock()
            .iter()
            .filter(|warning| seen.insert(warning.id()))
            .cloned()
            .collect()
    }
}
