//! Watchers: values that stand for others, and log what is asked of them.
//!
//! To force a watched value logs its [`Head`]. Whatever the head leaves open, such as the items of
//! a list or the contents of a file, is wrapped in a watcher of its own. So a log has just the
//! parts that were looked at, however large the value is.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use serde::Serialize;
use vesta_store::{Blob, Digest, Node, Store, codec};

use super::budget::CallBudget;
use super::log::ObservationLog;
use super::question::{Head, Step, input_answer};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;
use crate::values::{Binding, Closure, Function, Lookup, Name, Names, Peeked, Thunk, Value};

/// A value that lies deeper than this is not watched, since every question repeats its whole path.
/// The round figure leaves room for deep directories.
const MAX_PATH_STEPS: u8 = 48;

/// A function that lies deeper than this is known by its origin, if it has one. A recursive
/// function reaches itself through what it keeps, two steps further down for each call.
const MAX_FUNCTION_STEPS: u8 = 16;

/// Which of a call's two logs this is.
#[derive(Clone, Copy, PartialEq)]
enum LogKind {
    /// Its answers are only compared, so they say as little as they can, and may be hashed.
    Inputs,
    /// A hit rebuilds the result from its answers, so they are kept in full.
    Result,
}

/// A log, as all the watchers that write to it share it.
struct SharedLog {
    kind: LogKind,
    log: Mutex<ObservationLog>,
    budget: Arc<CallBudget>,
}

/// Logs the questions about one value among a call's inputs, or in its result.
#[derive(Clone)]
pub(crate) struct Recorder {
    shared: Arc<SharedLog>,
    /// The encoded steps that lead to the value.
    path: Arc<[u8]>,
    steps: u8,
}

impl Recorder {
    fn new(kind: LogKind, budget: Arc<CallBudget>) -> Recorder {
        let log = Mutex::default();
        Recorder {
            shared: Arc::new(SharedLog { kind, log, budget }),
            path: Arc::default(),
            steps: 0,
        }
    }

    /// Starts the log of a call's inputs.
    pub(super) fn for_inputs(budget: CallBudget) -> Recorder {
        Recorder::new(LogKind::Inputs, Arc::new(budget))
    }

    /// Starts the log of the same call's result.
    pub(super) fn for_result(&self) -> Recorder {
        Recorder::new(LogKind::Result, self.shared.budget.clone())
    }

    pub(super) fn budget(&self) -> &CallBudget {
        &self.shared.budget
    }

    /// Returns a recorder, with the same log, for the value that `step` leads to.
    pub(super) fn child(&self, step: Step) -> Recorder {
        Recorder {
            shared: self.shared.clone(),
            path: step.after(&self.path).into(),
            steps: self.steps + 1,
        }
    }

    /// Whether no other recorder shares the log, which means that no watcher of it is left.
    pub(super) fn is_sole_owner(&self) -> bool {
        Arc::strong_count(&self.shared) == 1
    }

    pub(super) fn log(&self) -> MutexGuard<'_, ObservationLog> {
        self.shared.log.lock()
    }

    /// Makes the entry keep `object` from being weeded, if this is the log of a result.
    ///
    /// Call this before logging the answer that names the object. An entry that another thread
    /// writes in between then cannot have the answer without the object.
    fn hold(&self, object: Option<Node>) {
        if self.shared.kind == LogKind::Result
            && let Some(object) = object
        {
            self.log().holds.push(object);
        }
    }

    /// Logs the answer to `question` about this value, and hands the answer back.
    fn note<T: Serialize>(&self, question: Step, answer: T) -> T {
        if !self.budget().allows(1) {
            return answer;
        }
        let encoded = match self.shared.kind {
            LogKind::Inputs => input_answer(&answer),
            LogKind::Result => codec::encode(&answer),
        };
        let question = question.after(&self.path);
        self.log().add(&question, &encoded);
        answer
    }

    /// Logs that the contents of this text were read.
    pub(crate) fn note_content(&self, content: Blob) {
        self.note(Step::Content, content);
    }

    /// Returns a watcher of `thunk`. Nothing is logged until it is forced.
    pub(super) fn watch(self, thunk: &Thunk) -> Thunk {
        thunk.then(move |cx, value| self.watch_value(cx, value))
    }

    /// Logs the head of `value`, and returns the value with all that lies inside it watched.
    pub(super) fn watch_value(&self, cx: &Cx, value: Value) -> Eval<Value> {
        let items = match &value {
            Value::List(list) => list.len(),
            _ => 0,
        };
        if !self.budget().allows(items) {
            return Ok(value);
        }
        if !self.is_to_watch(cx, &value)? {
            return Ok(value);
        }
        let head = match self.shared.kind {
            LogKind::Inputs => Head::of_input(&value),
            LogKind::Result => Head::of_result(cx, &value)?,
        };
        self.hold(head.object());
        Ok(match (self.note(Step::Head, head), value) {
            (Head::Text { content: None, .. }, Value::Text(text)) => {
                Value::Text(text.watched(self.clone()))
            }
            (Head::Text { .. }, Value::Text(text)) => Value::Text(text.read()),
            (Head::Binding(names), Value::Binding(binding)) => {
                Value::Binding(self.watch_binding(binding, names))
            }
            (_, Value::List(list)) => Value::List(self.watch_items(&list)),
            (_, Value::Opaque(kind, payload)) => {
                Value::Opaque(kind, self.child(Step::Inside).watch(&payload))
            }
            (_, Value::Type(kind, payload)) => {
                Value::Type(kind, self.child(Step::Inside).watch(&payload))
            }
            (_, Value::Function(Function::Closure(closure))) => {
                Value::Function(Function::Closure(Arc::new(self.watch_closure(&closure))))
            }
            // The head says all that there is to know about any other value.
            (_, value) => value,
        })
    }

    /// Returns `false` for a value that lies too deep. A result's entry then just lacks it, but an
    /// input must be accounted for in another way, or else the call is abandoned.
    fn is_to_watch(&self, cx: &Cx, value: &Value) -> Eval<bool> {
        let is_too_deep = self.steps > MAX_PATH_STEPS;
        if self.shared.kind == LogKind::Result {
            return Ok(!is_too_deep);
        }
        // A function's origin covers its code and all that it keeps.
        if self.steps > MAX_FUNCTION_STEPS
            && let Value::Function(Function::Closure(closure)) = value
            && closure.defining_model.is_some()
            && self.watch_closure(closure).identity.force(cx)?.is_some()
        {
            return Ok(false);
        }
        if is_too_deep {
            self.budget().abandon();
        }
        Ok(!is_too_deep)
    }

    /// Wraps each of `items` in a watcher, under its index.
    pub(super) fn watch_items<C: FromIterator<Thunk>>(&self, items: &[Thunk]) -> C {
        items
            .iter()
            .zip(0..)
            .map(|(item, index)| self.child(Step::Index(index)).watch(item))
            .collect()
    }

    fn watch_binding(&self, binding: Binding, logged_names: Option<Names>) -> Binding {
        let watched = WatchedBinding {
            binding,
            recorder: self.clone(),
            logged_names,
        };
        Binding::new(watched).memoised()
    }

    /// The code needs no watcher, because the head has the signature, which has the code's hash.
    fn watch_closure(&self, closure: &Closure) -> Closure {
        let kept = self
            .child(Step::Inside)
            .watch_binding(closure.kept.clone(), None);
        let recorder = self.clone();
        let identity = closure.identity.then(move |_, identity| {
            let origin = identity.as_ref().map(|identity| identity.origin);
            if let Some(origin) = origin {
                recorder.log().models.push(origin.model);
            }
            recorder.note(Step::Identity, origin);
            Ok(identity)
        });
        Closure {
            signature: closure.signature.clone(),
            kept,
            code: closure.code.clone(),
            defining_model: closure.defining_model,
            identity,
        }
    }
}

/// A binding that logs each question before it answers.
struct WatchedBinding {
    binding: Binding,
    recorder: Recorder,
    /// The binding's names, if its head has them. No question about names then needs logging.
    logged_names: Option<Names>,
}

impl Lookup for WatchedBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let found = self.binding.get(cx, name)?;
        if self.recorder.budget().is_abandoned() {
            return Ok(found);
        }
        if self.logged_names.is_none() {
            self.recorder.note(Step::Has(name), found.is_some());
        }
        Ok(found.map(|value| self.recorder.child(Step::Name(name)).watch(&value)))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        match &self.logged_names {
            Some(names) => Ok(names.clone()),
            None => Ok(self.recorder.note(Step::Names, self.binding.names(cx)?)),
        }
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        if let Some(names) = &self.logged_names {
            return Ok(names.is_empty());
        }
        let is_empty = self.binding.is_empty(cx)?;
        Ok(self.recorder.note(Step::IsEmpty, is_empty))
    }

    fn tree(&self, cx: &Cx) -> Eval<Option<Digest>> {
        // A stored directory never has `Head::Binding` with names.
        if self.logged_names.is_some() {
            return Ok(None);
        }
        let tree = self.binding.tree(cx)?;
        self.recorder.hold(tree.map(Node::Directory));
        Ok(self.recorder.note(Step::Tree, tree))
    }

    fn is_worth_remembering(&self) -> bool {
        !self.recorder.budget().is_abandoned()
    }

    fn known_names(&self) -> Option<Names> {
        self.logged_names.clone()
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        self.binding.peek(store, name)
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        self.binding.guess_entries(store, into);
    }
}
