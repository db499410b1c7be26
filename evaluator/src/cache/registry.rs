//! The calls of one evaluation: which of them are recorded, and when their entries are written.
//!
//! Most calls are too cheap to be worth an entry, and are simply dropped. One that proves its worth
//! is *registered*, and the registry holds it until it is *retired*: its entry is written for the
//! last time, and published if there is a shared cache.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use vesta_store::{Digest, Fingerprint, Observation, Store, Table, Target, Uid};

use super::budget::{Allowance, KeyAccount, Work};
use super::entry::{CachedResult, ENTRY_FORMAT};
use super::request::{CallKind, CallRequest};
use super::{Call, Circumstance, Recorder};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::options::Options;
use crate::tools::{SharedCalls, Tools};

/// A key that misses this often in a build without reaching a tool is no longer looked up or
/// recorded. It is most likely a small function, which costs more to watch than a hit would save.
/// The figure is round; a lower one would give up on functions before their lazy tools have run.
const MAX_CHEAP_MISSES: usize = 32;

/// A call within this many recorded calls of the same key is not recorded. Each level adds a
/// watcher to every value that passes through, so a deep recursion would take quadratic time. The
/// figure is round, and leaves enough levels for a walk over nested directories.
const MAX_RECURSION: usize = 16;

/// The same bound for recorded calls of any keys. It is a round figure, well above the depth of a
/// chain of libraries.
const MAX_NESTING: usize = 1000;

/// How many calls are registered, at the least, between two searches for unreachable ones. With
/// this round figure a small build never searches, and a large one frees its logs as it goes. The
/// tests' models are small, so they search as often as they can.
const MIN_CALLS_PER_SEARCH: usize = if cfg!(test) { 1 } else { 1000 };

/// How many levels of calls one search frees. It is more than `std/c` nests, and keeps a deep
/// recursion from making a search take quadratic time.
const MAX_ROUNDS_PER_SEARCH: usize = 8;

/// What this evaluation has seen of the calls with one key.
struct KeyHistory {
    account: Arc<KeyAccount>,
    misses: usize,
    reaches_tools: bool,
    /// The calls that have reached a tool or done much work since their entries were written. The
    /// references are weak, so that they do not keep a call from becoming unreachable.
    due: Vec<Weak<Call>>,
}

/// What the top levels of some models have met, and their UIDs therefore do not cover.
#[derive(Clone, Default)]
pub(super) struct TopLevels {
    /// Whether one saw a status other than 0, and so may have another value in the next build.
    pub is_tainted: bool,
    pub circumstances: BTreeSet<Circumstance>,
}

/// The leave to look a call up.
pub(super) struct Admission {
    pub account: Arc<KeyAccount>,
    /// Whether a call with this key has reached a tool. A lookup is then worth any price.
    pub reaches_tools: bool,
}

#[derive(Default)]
struct RegistryState {
    allowance: Arc<Allowance>,
    keys: HashMap<Digest, KeyHistory>,
    /// The calls that are worth an entry, and have not been retired.
    registered: Vec<Arc<Call>>,
    /// How many of those were left by the last search for unreachable calls.
    survivors: usize,
    top_levels: HashMap<Uid, TopLevels>,
    /// The size of all entries that were written, counting each time.
    #[cfg(test)]
    written_bytes: usize,
    /// The kind of observation that a test wants left out of entries.
    #[cfg(test)]
    is_dropped: Option<fn(&super::Step) -> bool>,
}

impl RegistryState {
    fn history(&mut self, key: Digest) -> &mut KeyHistory {
        self.keys.entry(key).or_insert_with(|| KeyHistory {
            account: Arc::new(KeyAccount::new(self.allowance.clone())),
            misses: 0,
            reaches_tools: false,
            due: Vec::new(),
        })
    }

    /// Whether the caller is to search for unreachable calls. That is so only once the list has
    /// doubled, so that all searches together take time in proportion to the number of calls.
    fn is_time_to_search(&mut self) -> bool {
        let is_time = self.registered.len() >= 2 * self.survivors + MIN_CALLS_PER_SEARCH;
        if is_time {
            self.survivors = self.registered.len();
        }
        is_time
    }
}

/// One evaluation's use of the function cache.
pub(crate) struct CallRegistry {
    /// What every key covers: the format of entries, Vesta's version, and how tools are run.
    key_prefix: Fingerprint,
    shared: Option<Arc<dyn SharedCalls>>,
    options: Options,
    allowance: Arc<Allowance>,
    state: Mutex<RegistryState>,
}

impl CallRegistry {
    pub(crate) fn new(tools: &dyn Tools, options: &Options) -> CallRegistry {
        let mut key_prefix = Fingerprint::new("function cache");
        key_prefix
            .number(ENTRY_FORMAT)
            .bytes(env!("CARGO_PKG_VERSION"))
            .digest(tools.fingerprint());
        let state = RegistryState::default();
        CallRegistry {
            key_prefix,
            shared: tools.shared_calls(),
            options: options.clone(),
            allowance: state.allowance.clone(),
            state: Mutex::new(state),
        }
    }

    /// Starts a key of the given kind, to which the caller adds what identifies the call.
    pub(crate) fn key(&self, kind: &str) -> Fingerprint {
        let mut key = self.key_prefix.clone();
        key.bytes(kind);
        key
    }

    pub(super) fn has_shared_cache(&self) -> bool {
        self.shared.is_some()
    }

    /// Returns the key under which this repository keeps the entries for `key`.
    pub(crate) fn local_key(&self, key: Digest) -> Digest {
        match &self.shared {
            Some(shared) => shared.local_key(key),
            None => key,
        }
    }

    /// Decides whether the call is to be looked up and recorded.
    ///
    /// On the way it retires unreachable calls, and writes the entries that are due for the same
    /// key, so that the lookup can find them. Without that, a library that is reached by many paths
    /// would be evaluated once for each.
    pub(super) fn admit(&self, cx: &Cx, request: &CallRequest) -> Option<Admission> {
        let mut state = self.state.lock();
        let history = state.history(request.key);
        let is_wasteful = history.misses >= MAX_CHEAP_MISSES || history.account.is_overspent();
        if is_wasteful && !history.reaches_tools {
            return None;
        }
        let admission = Admission {
            account: history.account.clone(),
            reaches_tools: history.reaches_tools,
        };
        let due = std::mem::take(&mut history.due);
        let is_time_to_search = state.is_time_to_search();
        drop(state);

        if is_time_to_search {
            self.retire_unreachable(cx.store());
        }
        for call in due.iter().filter_map(Weak::upgrade) {
            call.is_due.store(false, SeqCst);
            if call.is_worth_writing_early() {
                self.write(cx.store(), &call);
            }
        }
        (request.kind == CallKind::TopLevel || !is_nested_too_deeply(request)).then_some(admission)
    }

    /// Returns the encoded result of an entry whose observations `ask` confirms. The shared cache
    /// is asked after the local one, but not about an inner call, which is not worth a round trip.
    pub(super) fn look_up(
        &self,
        cx: &Cx,
        request: &CallRequest,
        mut ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Eval<Option<Vec<u8>>> {
        let key = self.local_key(request.key);
        let found = cx.store().look_up(Table::FunctionCache, key, &mut ask)?;
        if found.is_none()
            && request.kind.is_always_cached()
            && let Some(shared) = &self.shared
            && shared.is_reachable()
        {
            return Ok(cx.wait(|| shared.look_up(request.key, &mut ask))?);
        }
        Ok(found)
    }

    /// Starts to record a call. `hit` is what its lookup found.
    pub(super) fn begin(
        &self,
        cx: &Cx,
        request: CallRequest,
        inputs: Recorder,
        hit: Option<Arc<CachedResult>>,
    ) -> Arc<Call> {
        // A speculation stops short of any tool, so its miss does not show that the call is cheap.
        if hit.is_none() && !cx.is_speculating() {
            self.state.lock().history(request.key).misses += 1;
        }
        Arc::new(Call::new(request, inputs, hit))
    }

    /// Holds `call` until its entry has been written for the last time.
    pub(super) fn register(&self, call: &Arc<Call>) {
        if !call.is_registered.swap(true, SeqCst) {
            self.state.lock().registered.push(call.clone());
        }
    }

    /// Notes that `call`, and so each call around it, has done work that is not to be repeated.
    /// Their entries will be written before their keys are next looked up.
    pub(super) fn mark_due(&self, call: &Arc<Call>) {
        for call in call.and_ancestors() {
            if !call.is_due.swap(true, SeqCst) {
                self.register(call);
                let weak = Arc::downgrade(call);
                self.state.lock().history(call.request.key).due.push(weak);
            }
        }
    }

    pub(super) fn note_reaches_tools(&self, key: Digest) {
        self.state.lock().history(key).reaches_tools = true;
    }

    pub(crate) fn earn(&self, work: Work) {
        self.allowance.earn(work);
    }

    pub(super) fn observe(&self, circumstance: Circumstance) -> Observation {
        circumstance.observe(&self.options)
    }

    /// Notes something that the top level of `model` has met.
    pub(super) fn note_top_level(&self, model: Uid, note: impl FnOnce(&mut TopLevels)) {
        note(self.state.lock().top_levels.entry(model).or_default());
    }

    /// What the top levels of `models` have met, and of those that they name, directly or not.
    pub(super) fn top_levels_behind(
        &self,
        store: &Store,
        models: impl Iterator<Item = Uid>,
    ) -> vesta_store::Result<TopLevels> {
        let noted = self.state.lock().top_levels.clone();
        let mut all = TopLevels::default();
        if noted.is_empty() {
            return Ok(all);
        }
        let mut pending: Vec<_> = models.collect();
        let mut seen = HashSet::new();
        while let Some(model) = pending.pop() {
            if !seen.insert(model) {
                continue;
            }
            if let Some(one) = noted.get(&model) {
                all.is_tainted |= one.is_tainted;
                all.circumstances.extend(&one.circumstances);
            }
            for entry in store.model(model)?.entries {
                if entry.target == Target::Model {
                    pending.push(entry.uid);
                }
            }
        }
        Ok(all)
    }

    /// Retires every call that is left. It is called when the evaluation ends, even in failure,
    /// since the parts that were computed are still right.
    pub(crate) fn finish(&self, store: &Store) {
        // The list is cloned, not taken, so that the calls are freed with the session. The user
        // need not wait for that.
        let calls = self.state.lock().registered.clone();
        for call in &calls {
            self.retire(store, call);
        }
    }

    /// Retires the calls that are unreachable. A call holds the one around it, so that is found by
    /// the next round. If it had to wait for the next search, the survivors would double each time.
    fn retire_unreachable(&self, store: &Store) {
        for _ in 0..MAX_ROUNDS_PER_SEARCH {
            let mut state = self.state.lock();
            let unreachable = state
                .registered
                .extract_if(.., |call| call.is_unreachable());
            let unreachable: Vec<_> = unreachable.collect();
            state.survivors = state.registered.len();
            drop(state);
            if unreachable.is_empty() {
                return;
            }
            for call in unreachable {
                self.retire(store, &call);
            }
        }
    }

    /// Writes the call's entry for the last time, and hands it to the shared cache.
    fn retire(&self, store: &Store, call: &Call) {
        self.write(store, call);
        if let Some(shared) = &self.shared
            && let Some(entry) = call.unpublished.lock().take()
        {
            shared.publish(call.request.key, entry);
        }
    }

    fn write(&self, store: &Store, call: &Call) {
        // A missing entry only costs time, so the build goes on.
        if let Err(error) = call.write(self, store) {
            tracing::warn!(%error, "cannot write to the function cache");
        }
    }
}

/// Whether to record the call would pass [`MAX_RECURSION`] or [`MAX_NESTING`].
fn is_nested_too_deeply(request: &CallRequest) -> bool {
    let Some(parent) = &request.parent else {
        return false;
    };
    let recursion = parent
        .and_ancestors()
        .filter(|call| call.request.key == request.key);
    recursion.count() >= MAX_RECURSION || parent.and_ancestors().count() >= MAX_NESTING
}

/// These let the tests prove that they would notice a missing dependency.
#[cfg(test)]
impl CallRegistry {
    pub(super) fn count_written(&self, bytes: usize) {
        self.state.lock().written_bytes += bytes;
    }

    pub(crate) fn written_bytes(&self) -> usize {
        self.state.lock().written_bytes
    }

    /// Makes entries leave out each observation that has a step for which `is_dropped` holds.
    pub(crate) fn drop_observations(&self, is_dropped: fn(&super::Step) -> bool) {
        self.state.lock().is_dropped = Some(is_dropped);
    }

    /// Returns `observations` without those that a test wants dropped.
    pub(super) fn sabotaged(
        &self,
        mut observations: Vec<vesta_store::Observation>,
    ) -> Vec<vesta_store::Observation> {
        let Some(is_dropped) = self.state.lock().is_dropped else {
            return observations;
        };
        observations.retain(|observation| {
            let mut rest = &observation.question[..];
            let mut steps = std::iter::from_fn(|| vesta_store::codec::decode_next(&mut rest).ok());
            !steps.any(|step| is_dropped(&step))
        });
        observations
    }
}
