//! The calls of one evaluation: which are worth an entry, and when it is written.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use vesta_store::{Digest, Fingerprint, Store, Table, Target, Uid};

use super::call::{ENTRY_FORMAT, Entry};
use super::{Call, Recorder, Request};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::{SharedCalls, Tools};

/// A function that misses this often in a build without reaching a tool is left out of the cache.
const MAX_CHEAP_MISSES: usize = 32;
/// Each level of recorded calls adds a watcher to every value that passes through.
const MAX_RECURSION: usize = 16;
const MAX_NESTING: usize = 1000;
/// How many calls gather before those that are over are let go. The tests' models are small.
const MIN_RETIRED: usize = if cfg!(test) { 1 } else { 1000 };

#[derive(Default)]
struct KeyHistory {
    misses: usize,
    reaches_tools: bool,
    /// Calls that have done much since their entries were written.
    due: Vec<Weak<Call>>,
}

#[derive(Default)]
struct State {
    keys: HashMap<Digest, KeyHistory>,
    worth_entries: Vec<Arc<Call>>,
    /// How many of those were left when the others were last retired.
    survivors: usize,
    /// The models whose top level saw a non-zero status. Their UIDs no longer settle their values.
    tainted_models: HashSet<Uid>,
    #[cfg(test)]
    is_dropped: Option<fn(&super::Step) -> bool>,
}

impl State {
    /// It looks only when the list has doubled, so each call is looked at a few times.
    fn take_those_over(&mut self) -> Vec<Arc<Call>> {
        if self.worth_entries.len() < 2 * self.survivors + MIN_RETIRED {
            return Vec::new();
        }
        let over = self
            .worth_entries
            .extract_if(.., |call| call.is_over())
            .collect();
        self.survivors = self.worth_entries.len();
        over
    }
}

/// One evaluation's dealings with the function cache.
pub(crate) struct CallRegistry {
    key_start: Fingerprint,
    shared: Option<Arc<dyn SharedCalls>>,
    state: Mutex<State>,
}

impl CallRegistry {
    pub(crate) fn new(tools: &dyn Tools) -> CallRegistry {
        let mut key_start = Fingerprint::new("function cache");
        key_start
            .number(ENTRY_FORMAT)
            .bytes(env!("CARGO_PKG_VERSION"))
            .digest(tools.fingerprint());
        CallRegistry {
            key_start,
            shared: tools.shared_calls(),
            state: Mutex::default(),
        }
    }

    pub(super) fn are_shared(&self) -> bool {
        self.shared.is_some()
    }

    pub(super) fn local_key(&self, key: Digest) -> Digest {
        self.shared
            .as_ref()
            .map_or(key, |shared| shared.local_key(key))
    }

    /// Only a prominent call is worth asking the shared cache about.
    pub(super) fn look_up(
        &self,
        cx: &Cx,
        request: &Request,
        mut ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Eval<Option<Vec<u8>>> {
        let found =
            cx.store()
                .look_up(Table::FunctionCache, self.local_key(request.key), &mut ask)?;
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
        let over = state.take_those_over();
        drop(state);
        over.into_iter()
            .for_each(|call| self.retire(cx.store(), &call));
        for call in due.iter().filter_map(Weak::upgrade) {
            call.is_due.store(false, SeqCst);
            self.write(cx.store(), &call);
        }
        let ancestors = || request.parent.iter().flat_map(Call::lineage);
        let recursion = ancestors().filter(|call| call.request.key == request.key);
        !request.is_application
            || (recursion.count() < MAX_RECURSION && ancestors().count() < MAX_NESTING)
    }

    pub(super) fn begin(
        &self,
        request: Request,
        inputs: Recorder,
        recalled: Option<Arc<Entry>>,
    ) -> Arc<Call> {
        self.state
            .lock()
            .keys
            .entry(request.key)
            .or_default()
            .misses += usize::from(recalled.is_none());
        Arc::new(Call::new(request, inputs, recalled))
    }

    pub(super) fn list(&self, call: &Arc<Call>) {
        if !call.is_listed.swap(true, SeqCst) {
            self.state.lock().worth_entries.push(call.clone());
        }
    }

    pub(super) fn note_progress(&self, call: &Arc<Call>) {
        for call in call
            .lineage()
            .filter(|call| !call.is_due.swap(true, SeqCst))
        {
            self.list(call);
            self.state
                .lock()
                .keys
                .entry(call.request.key)
                .or_default()
                .due
                .push(Arc::downgrade(call));
        }
    }

    pub(super) fn note_reaches_tools(&self, key: Digest) {
        self.state.lock().keys.entry(key).or_default().reaches_tools = true;
    }

    pub(super) fn taint(&self, model: Option<Uid>) {
        self.state.lock().tainted_models.extend(model);
    }

    /// Whether any of `models`, or any model that they name, is tainted.
    pub(super) fn is_any_tainted(
        &self,
        store: &Store,
        models: impl Iterator<Item = Uid>,
    ) -> vesta_store::Result<bool> {
        let tainted = self.state.lock().tainted_models.clone();
        let mut pending: Vec<_> = models.filter(|_| !tainted.is_empty()).collect();
        let mut seen = HashSet::new();
        while let Some(model) = pending.pop() {
            if tainted.contains(&model) {
                return Ok(true);
            }
            if seen.insert(model) {
                let entries = store.model(model)?.entries.into_iter();
                pending.extend(
                    entries
                        .filter(|entry| entry.target == Target::Model)
                        .map(|entry| entry.uid),
                );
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

    /// Writes its entry for the last time.
    fn retire(&self, store: &Store, call: &Call) {
        self.write(store, call);
        if let (Some(shared), Some(entry)) = (&self.shared, call.unpublished.lock().take()) {
            shared.publish(call.request.key, entry);
        }
    }

    /// Writes what the calls have given by now, in a build that failed too.
    pub(crate) fn finish(&self, store: &Store) {
        // They are freed with the session, which need not keep the user waiting.
        let calls = self.state.lock().worth_entries.clone();
        calls.iter().for_each(|call| self.retire(store, call));
    }
}

/// Lets the tests prove that they would notice a missing dependency.
#[cfg(test)]
impl CallRegistry {
    pub(crate) fn drop_observations(&self, is_dropped: fn(&super::Step) -> bool) {
        self.state.lock().is_dropped = Some(is_dropped);
    }

    pub(super) fn sabotaged(
        &self,
        mut observations: Vec<vesta_store::Observation>,
    ) -> Vec<vesta_store::Observation> {
        let Some(is_dropped) = self.state.lock().is_dropped else {
            return observations;
        };
        observations.retain(|observation| {
            let mut steps = &observation.question[..];
            !std::iter::from_fn(|| vesta_store::codec::decode_next(&mut steps).ok())
                .any(|step| is_dropped(&step))
        });
        observations
    }
}
