//! One call that is being recorded, and the entry that it becomes.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_store::{CacheEntry, Node, Store, Table, codec};

use super::{CallRegistry, Recorder, Request};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::ToolOutput;
use crate::values::Value;

/// Changes whenever entries change their layout or their meaning.
pub(super) const ENTRY_FORMAT: u64 = 1;
/// A call that applies this many functions is worth an entry, though it runs no tool.
const COSTLY_STEPS: usize = 200;

#[derive(Default, Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    /// The answers to the questions that were asked of the result.
    pub parts: BTreeMap<Vec<u8>, Vec<u8>>,
    warnings: Vec<ToolOutput>,
    /// The objects that the parts name.
    holds: Vec<Node>,
    reached_tool: bool,
    /// Whether evaluating it applied any function.
    pub stands_for_work: bool,
}

pub(crate) struct Call {
    pub(super) request: Request,
    inputs: Recorder,
    result: Recorder,
    /// The entry that it hit, which evaluating the body after all will extend.
    recalled: Option<Arc<Entry>>,
    warnings: Mutex<Vec<ToolOutput>>,
    steps: AtomicUsize,
    reached_tool: AtomicBool,
    is_unwritable: AtomicBool,
    pub(super) is_listed: AtomicBool,
    pub(super) is_due: AtomicBool,
    /// How long the result's log was when the entry was last written.
    written: AtomicUsize,
    /// That entry, if it is for the shared cache.
    pub(super) unpublished: Mutex<Option<CacheEntry>>,
}

impl Call {
    pub(super) fn new(request: Request, inputs: Recorder, recalled: Option<Arc<Entry>>) -> Call {
        let (warnings, steps, reached_tool, is_unwritable, is_listed, is_due, written, unpublished) =
            Default::default();
        let result = Recorder::of_result();
        Call {
            request,
            inputs,
            result,
            recalled,
            warnings,
            steps,
            reached_tool,
            is_unwritable,
            is_listed,
            is_due,
            written,
            unpublished,
        }
    }

    /// Whether nothing can add to it any more. The one reference to it must be the caller's.
    pub(super) fn is_over(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) == 1 && self.inputs.is_last() && self.result.is_last()
    }

    pub(super) fn lineage(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Call>> {
        std::iter::successors(Some(self), |call| call.request.parent.as_ref())
    }

    pub(crate) fn count_steps(self: &Arc<Self>, cx: &Cx, steps: usize) {
        let before = self.steps.fetch_add(steps, SeqCst);
        if before / COSTLY_STEPS != (before + steps) / COSTLY_STEPS {
            cx.session().calls.note_progress(self);
        }
    }

    /// Takes the body's value, and returns it watched.
    pub(super) fn conclude(self: &Arc<Self>, cx: &Cx, value: Value) -> Eval<Value> {
        if self.request.is_prominent || self.recalled.is_some() {
            cx.session().calls.list(self);
        }
        if let Some(parent) = &self.request.parent {
            parent.count_steps(cx, self.steps.load(SeqCst).min(COSTLY_STEPS));
        }
        self.result.watch_value(cx, value)
    }

    /// A tool was run, or recalled, as part of this call.
    pub(crate) fn note_tool(self: &Arc<Self>, cx: &Cx, status: i64, warning: Option<&ToolOutput>) {
        let calls = &cx.session().calls;
        for call in self.lineage() {
            call.warnings.lock().extend(warning.cloned());
            if status != 0 {
                call.is_unwritable.store(true, SeqCst);
                calls.taint(call.request.model.filter(|_| !call.request.is_application));
            }
            if !call.reached_tool.swap(true, SeqCst) {
                calls.note_reaches_tools(call.request.key);
            }
        }
        calls.note_progress(self);
    }

    /// No observation says that an input fails, so a call that went on after one is not stored.
    pub(crate) fn note_caught_failure(self: &Arc<Self>) {
        self.lineage()
            .for_each(|call| call.is_unwritable.store(true, SeqCst));
    }

    pub(super) fn leave_unwritten(&self) {
        self.is_unwritable.store(true, SeqCst);
    }

    /// Does for a hit what its tools would have done.
    pub(super) fn relive(self: &Arc<Self>, cx: &Cx, entry: &Entry) {
        if entry.reached_tool {
            self.note_tool(cx, 0, None);
        }
        for warning in &entry.warnings {
            self.note_tool(cx, 0, Some(warning));
            cx.session().warn(warning.clone());
        }
    }

    pub(super) fn write(&self, calls: &CallRegistry, store: &Store) -> vesta_store::Result<()> {
        let length = self.result.log().length();
        if self.written.swap(length, SeqCst) == length {
            return Ok(());
        }
        // The result first: whatever a part of it depends on was logged before that part.
        let parts = self.result.log().observations();
        let inputs = self.inputs.log().observations();
        #[cfg(test)]
        let inputs = calls.sabotaged(inputs);
        let models = self
            .inputs
            .log()
            .models
            .clone()
            .into_iter()
            .chain(self.request.model);
        if self.is_unwritable.load(SeqCst) || calls.is_any_tainted(store, models)? {
            return Ok(());
        }
        let mut entry = self.recalled.as_deref().cloned().unwrap_or_default();
        entry
            .parts
            .extend(parts.into_iter().map(|part| (part.question, part.answer)));
        let mut seen = HashSet::new();
        entry.warnings = self
            .warnings
            .lock()
            .iter()
            .filter(|warning| seen.insert(warning.id()))
            .cloned()
            .collect();
        entry.reached_tool = self.reached_tool.load(SeqCst);
        entry.stands_for_work |= self.steps.load(SeqCst) > 0;
        let mut held = HashSet::new();
        entry.holds.extend(&self.result.log().holds);
        entry.holds.retain(|node| held.insert(*node));
        let shown = entry
            .warnings
            .iter()
            .flat_map(|warning| &warning.streams)
            .map(|stream| Node::from(*stream));
        let holds = entry.holds.iter().copied().chain(shown).collect();
        let is_shared = self.request.is_prominent && entry.reached_tool;
        let entry = CacheEntry {
            observations: inputs,
            result: codec::encode(&entry),
            holds,
        };
        store.remember(
            Table::FunctionCache,
            calls.local_key(self.request.key),
            &entry,
        )?;
        *self.unpublished.lock() = (is_shared && calls.are_shared()).then_some(entry);
        Ok(())
    }
}
