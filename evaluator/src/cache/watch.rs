//! Watchers: values that stand for others, and log what is asked of them.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use serde::Serialize;
use vesta_store::{Blob, Digest, Node, Store, codec};

use super::log::Log;
use super::question::{Content, Head, Step, input_answer};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;
use crate::values::{Binding, Closure, Function, Lookup, Name, Names, Thunk, Value};

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Inputs,
    Result,
}

/// A place in a call's inputs or result, with the log for questions about it.
#[derive(Clone)]
pub(crate) struct Recorder {
    log: Arc<(Side, Mutex<Log>)>,
    path: Arc<[u8]>,
}

impl Recorder {
    fn new(side: Side) -> Recorder {
        Recorder {
            log: Arc::new((side, Mutex::default())),
            path: Arc::default(),
        }
    }

    pub(super) fn of_inputs() -> Recorder {
        Recorder::new(Side::Inputs)
    }

    pub(super) fn of_result() -> Recorder {
        Recorder::new(Side::Result)
    }

    pub(super) fn child(&self, step: Step) -> Recorder {
        Recorder {
            log: self.log.clone(),
            path: step.after(&self.path).into(),
        }
    }

    /// Whether no other recorder shares its log.
    pub(super) fn is_last(&self) -> bool {
        Arc::strong_count(&self.log) == 1
    }

    fn side(&self) -> Side {
        self.log.0
    }

    pub(super) fn log(&self) -> MutexGuard<'_, Log> {
        self.log.1.lock()
    }

    /// Call it before noting the answer that names `node`.
    fn hold(&self, node: Option<Node>) {
        if let (Some(node), Side::Result) = (node, self.side()) {
            self.log().holds.push(node);
        }
    }

    fn note<T: Serialize>(&self, question: Step, answer: T) -> T {
        let encoded = if self.side() == Side::Inputs {
            input_answer(&answer)
        } else {
            codec::encode(&answer)
        };
        let question = question.after(&self.path);
        self.log().add(&question, &encoded);
        answer
    }

    pub(crate) fn note_content(&self, content: Blob) -> Blob {
        self.note(Step::Content, content)
    }

    pub(super) fn watch(self, thunk: &Thunk) -> Thunk {
        thunk.then(move |cx, value| self.watch_value(cx, value))
    }

    pub(super) fn watch_value(&self, cx: &Cx, value: Value) -> Eval<Value> {
        let head = if self.side() == Side::Inputs {
            Head::of_input(&value)
        } else {
            Head::of_result(cx, &value)?
        };
        self.hold(match &head {
            Head::Text(_, _, Some(Content::Stored(blob))) => Some((*blob).into()),
            Head::Directory(digest, _) => Some(Node::Directory(*digest)),
            _ => None,
        });
        Ok(match (self.note(Step::Head, head), value) {
            (Head::Text(_, _, None), Value::Text(text)) => Value::Text(text.watched(self.clone())),
            (Head::Text(..), Value::Text(text)) => Value::Text(text.read()),
            (Head::Binding(names), Value::Binding(binding)) => {
                Value::Binding(self.watch_binding(binding, names))
            }
            (_, Value::List(list)) => Value::List(
                list.iter()
                    .zip(0..)
                    .map(|(item, index)| self.child(Step::Index(index)).watch(item))
                    .collect(),
            ),
            (_, Value::Opaque(kind, payload)) => {
                Value::Opaque(kind, self.child(Step::Inside).watch(&payload))
            }
            (_, Value::Type(kind, payload)) => {
                Value::Type(kind, self.child(Step::Inside).watch(&payload))
            }
            (_, Value::Function(Function::Closure(closure))) => {
                Value::Function(Function::Closure(Arc::new(self.watch_closure(&closure))))
            }
            // The head says all there is to say of it.
            (_, value) => value,
        })
    }

    fn watch_binding(&self, binding: Binding, logged_names: Option<Names>) -> Binding {
        Binding::new(Watched {
            binding,
            recorder: self.clone(),
            logged_names,
        })
        .memoised()
    }

    fn watch_closure(&self, closure: &Closure) -> Closure {
        let recorder = self.clone();
        Closure {
            signature: closure.signature.clone(),
            kept: self
                .child(Step::Inside)
                .watch_binding(closure.kept.clone(), None),
            code: closure.code.clone(),
            defining_model: closure.defining_model,
            identity: closure.identity.then(move |_, identity| {
                let origin = identity.as_ref().map(|identity| identity.origin);
                recorder
                    .log()
                    .models
                    .extend(origin.map(|origin| origin.model));
                recorder.note(Step::Identity, origin);
                Ok(identity)
            }),
        }
    }
}

struct Watched {
    binding: Binding,
    recorder: Recorder,
    /// If the head has the names, no question about them needs logging.
    logged_names: Option<Names>,
}

impl Lookup for Watched {
    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        self.binding.guess_entries(store, into);
    }

    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let found = self.binding.get(cx, name)?;
        if self.logged_names.is_none() {
            self.recorder.note(Step::Has(name), found.is_some());
        }
        Ok(found.map(|value| self.recorder.child(Step::Name(name)).watch(&value)))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        self.logged_names.clone().map_or_else(
            || Ok(self.recorder.note(Step::Names, self.binding.names(cx)?)),
            Ok,
        )
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        match &self.logged_names {
            Some(names) => Ok(names.is_empty()),
            None => Ok(self
                .recorder
                .note(Step::IsEmpty, self.binding.is_empty(cx)?)),
        }
    }

    fn tree(&self, cx: &Cx) -> Eval<Option<Digest>> {
        match self.logged_names {
            Some(_) => Ok(None),
            None => {
                let tree = self.binding.tree(cx)?;
                self.recorder.hold(tree.map(Node::Directory));
                Ok(self.recorder.note(Step::Tree, tree))
            }
        }
    }

    fn known_names(&self) -> Option<Names> {
        self.logged_names.clone()
    }
}
