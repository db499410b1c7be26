//! The calls that are being recorded: which are worth an entry, and when it is written.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_store::{CacheEntry, Digest, Fingerprint, Node, Store, Table, Target, Uid, codec};

use super::{Probe, Request};
use crate::context::Cx;
use crate::failure::Eval;
use crate::tools::{SharedCalls, ToolOutput, Tools};
use crate::values::Value;

/// Changes whenever entries change their layout or their meaning.
const ENTRY_FORMAT: u64 = 1;
/// A call that applies this many functions is worth an entry, though it runs no tool.
const COSTLY_STEPS: usize = 200;
/// A function that misses this often in a build without reaching a tool is left out of the cache.
const MAX_CHEAP_MISSES: usize = 32;
/// Each level of recorded calls adds a watcher to every value that passes through.
const MAX_RECURSION: usize = 16;
const MAX_NESTING: usize = 1000;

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
    request: Request,
    inputs: Probe,
    result: Probe,
    /// The entry that it hit, which evaluating the body after all will extend.
    recalled: Option<Arc<Entry>>,
    warnings: Mutex<Vec<ToolOutput>>,
    steps: AtomicUsize,
    reached_tool: AtomicBool,
    is_unwritable: AtomicBool,
    is_listed: AtomicBool,
    is_due: AtomicBool,
    /// How long the result's log was when the entry was last written.
    written: AtomicUsize,
    /// That entry, if it is for the shared cache.
    unpublished: Mutex<Option<CacheEntry>>,
}

impl Call {
    fn lineage(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Call>> {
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
                let own_model = call.request.model.filter(|_| !call.request.is_application);
                calls.state.lock().tainted_models.extend(own_model);
            }
            if !call.reached_tool.swap(true, SeqCst) {
                calls.state.lock().keys.entry(call.request.key).or_default().reaches_tools = true;
            }
        }
        calls.note_progress(self);
    }

    /// No observation says that an input fails, so a call that went on after one is not stored.
    pub(crate) fn note_caught_failure(self: &Arc<Self>) {
        self.lineage().for_each(|call| call.is_unwritable.store(true, SeqCst));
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

    fn write(&self, calls: &Calls, store: &Store) -> vesta_store::Result<()> {
        let length = self.result.log_length();
        if self.written.swap(length, SeqCst) == length {
            return Ok(());
        }
        // The result first: whatever a part of it depends on was logged before that part.
        let parts = self.result.observations();
        let inputs = self.inputs.observations();
        #[cfg(test)]
        let inputs = calls.sabotaged(inputs);
        let models = self.inputs.models().into_iter().chain(self.request.model);
        if self.is_unwritable.load(SeqCst) || calls.is_any_tainted(store, models)? {
            return Ok(());
        }
        let mut entry = self.recalled.as_deref().cloned().unwrap_or_default();
        entry.parts.extend(parts.into_iter().map(|part| (part.question, part.answer)));
        let mut seen = HashSet::new();
        entry.warnings = self.warnings.lock().iter().filter(|warning| seen.insert(warning.id())).cloned().collect();
        entry.reached_tool = self.reached_tool.load(SeqCst);
        entry.stands_for_work |= self.steps.load(SeqCst) > 0;
        let mut held = HashSet::new();
        entry.holds.extend(self.result.holds());
        entry.holds.retain(|node| held.insert(*node));
        let shown = entry.warnings.iter().flat_map(|warning| &warning.streams).map(|stream| Node::from(*stream));
        let holds = entry.holds.iter().copied().chain(shown).collect();
        let is_shared = self.request.is_prominent && entry.reached_tool;
        let entry = CacheEntry { observations: inputs, result: codec::encode(&entry), holds };
        store.remember(Table::FunctionCache, calls.local_key(self.request.key), &entry)?;
        *self.unpublished.lock() = (is_shared && calls.shared.is_some()).then_some(entry);
        Ok(())
    }
}

#[derive(Default)]
struct KeyHistory {
    misses: usize,
    reaches_tools: bool,
    /// Calls that have done much since their entries were written.
    due: Vec<Arc<Call>>,
}

#[derive(Default)]
struct State {
    keys: HashMap<Digest, KeyHistory>,
    worth_entries: Vec<Arc<Call>>,
    /// The models whose top level saw a non-zero status. Their UIDs no longer settle their values.
    tainted_models: HashSet<Uid>,
    #[cfg(test)]
    is_dropped: Option<fn(&super::Step) -> bool>,
}

/// One evaluation's dealings with the function cache.
pub(crate) struct Calls {
    key_start: Fingerprint,
    shared: Option<Arc<dyn SharedCalls>>,
    state: Mutex<State>,
}

impl Calls {
    pub(crate) fn new(tools: &dyn Tools) -> Calls {
        let mut key_start = Fingerprint::new("function cache");
        key_start.number(ENTRY_FORMAT).bytes(env!("CARGO_PKG_VERSION")).digest(tools.fingerprint());
        Calls { key_start, shared: tools.shared_calls(), state: Mutex::default() }
    }

    fn local_key(&self, key: Digest) -> Digest {
        self.shared.as_ref().map_or(key, |shared| shared.local_key(key))
    }

    /// Only a prominent call is worth asking the shared cache about.
    pub(super) fn look_up(
        &self,
        cx: &Cx,
        request: &Request,
        mut ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Eval<Option<Vec<u8>>> {
        let found = cx.store().look_up(Table::FunctionCache, self.local_key(request.key), &mut ask)?;
        Ok(match &self.shared {
            Some(shared) if found.is_none() && request.is_prominent && shared.is_reachable() => {
                cx.wait(|| shared.look_up(request.key, &mut ask))?
            }
            _ => found,
        })
    }

    pub(super) fn key(&self, kind: &str) -> Fingerprint {
        let mut key = self.key_start.clone();
        key.bytes(kind);
        key
    }

    /// Whether to look the call up and record it.
    ///
    /// First it writes the due entries for the same key. Otherwise a library that is reached by many
    /// paths would be evaluated once for each.
    pub(super) fn admits(&self, cx: &Cx, request: &Request) -> bool {
        let mut state = self.state.lock();
        let history = state.keys.entry(request.key).or_default();
        if history.misses >= MAX_CHEAP_MISSES && !history.reaches_tools {
            return false;
        }
        let due = std::mem::take(&mut history.due);
        drop(state);
        for call in due {
            call.is_due.store(false, SeqCst);
            self.write(cx.store(), &call);
        }
        let ancestors = || request.parent.iter().flat_map(Call::lineage);
        let recursion = ancestors().filter(|call| call.request.key == request.key);
        !request.is_application || (recursion.count() < MAX_RECURSION && ancestors().count() < MAX_NESTING)
    }

    pub(super) fn begin(&self, request: Request, inputs: Probe, recalled: Option<Arc<Entry>>) -> Arc<Call> {
        self.state.lock().keys.entry(request.key).or_default().misses += usize::from(recalled.is_none());
        let (warnings, steps, reached_tool, is_unwritable, is_listed, is_due, written, unpublished) =
            Default::default();
        let result = Probe::of_result();
        Arc::new(Call {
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
        })
    }

    fn list(&self, call: &Arc<Call>) {
        if !call.is_listed.swap(true, SeqCst) {
            self.state.lock().worth_entries.push(call.clone());
        }
    }

    fn note_progress(&self, call: &Arc<Call>) {
        for call in call.lineage().filter(|call| !call.is_due.swap(true, SeqCst)) {
            self.list(call);
            self.state.lock().keys.entry(call.request.key).or_default().due.push(call.clone());
        }
    }

    /// Whether any of `models`, or any model that they name, is tainted.
    fn is_any_tainted(&self, store: &Store, models: impl Iterator<Item = Uid>) -> vesta_store::Result<bool> {
        let tainted = self.state.lock().tainted_models.clone();
        let mut pending: Vec<_> = models.filter(|_| !tainted.is_empty()).collect();
        let mut seen = HashSet::new();
        while let Some(model) = pending.pop() {
            if tainted.contains(&model) {
                return Ok(true);
            }
            if seen.insert(model) {
                let entries = store.model(model)?.entries.into_iter();
                pending.extend(entries.filter(|entry| entry.target == Target::Model).map(|entry| entry.uid));
            }
        }
        Ok(false)
    }

    fn write(&self, store: &Store, call: &Call) {
        // A missing entry costs time and nothing else.
        if let Err(error) = call.write(self, store) {
            tracing::warn!(%error, "cannot write to the function cache");
        }
    }

    /// Writes what the calls have given by now, in a build that failed too.
    pub(crate) fn finish(&self, store: &Store) {
        // They are freed with the session, which need not keep the user waiting.
        let calls = self.state.lock().worth_entries.clone();
        for call in calls {
            self.write(store, &call);
            if let (Some(shared), Some(entry)) = (&self.shared, call.unpublished.lock().take()) {
                shared.publish(call.request.key, entry);
            }
        }
    }
}

/// Lets the tests prove that they would notice a missing dependency.
#[cfg(test)]
impl Calls {
    pub(crate) fn drop_observations(&self, is_dropped: fn(&super::Step) -> bool) {
        self.state.lock().is_dropped = Some(is_dropped);
    }

    fn sabotaged(&self, mut observations: Vec<vesta_store::Observation>) -> Vec<vesta_store::Observation> {
        let Some(is_dropped) = self.state.lock().is_dropped else { return observations };
        observations.retain(|observation| {
            let mut steps = &observation.question[..];
            !std::iter::from_fn(|| codec::decode_next(&mut steps).ok()).any(|step| is_dropped(&step))
        });
        observations
    }
}
