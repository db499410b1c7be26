//! Rebuilds a result from an entry. For a part that the entry lacks, it turns to the real result.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use vesta_store::{Digest, Node, codec};

use super::call::Entry;
use super::question::{Content, Head, Step};
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::syntax::ast::Signature;
use crate::values::{
    Binding, Closure, Function, Identity, Lookup, Name, Names, Origin, Text, Thunk, Value,
};

/// Forcing `real` evaluates the call's body.
pub(super) fn result(entry: Arc<Entry>, real: Thunk) -> Thunk {
    Part {
        entry,
        path: Arc::default(),
        real,
    }
    .value()
}

/// A place in the result.
#[derive(Clone)]
struct Part {
    entry: Arc<Entry>,
    path: Arc<[u8]>,
    real: Thunk,
}

fn diverged() -> Halt {
    Failure::new("a call gave another result than the one that is cached for it")
        .hint("one of its tools may give different output each time; build with --no-cache")
        .into()
}

impl Part {
    fn logged<T: DeserializeOwned>(&self, question: Step) -> Eval<Option<T>> {
        Ok(self
            .entry
            .parts
            .get(&question.after(&self.path))
            .map(|answer| codec::decode(answer))
            .transpose()?)
    }

    fn child(
        &self,
        step: Step,
        enter: impl Fn(&Cx, Value) -> Eval<Option<Value>> + Send + Sync + 'static,
    ) -> Part {
        let real = self
            .real
            .then(move |cx, value| enter(cx, value)?.ok_or_else(diverged));
        Part {
            entry: self.entry.clone(),
            path: step.after(&self.path).into(),
            real,
        }
    }

    fn value(self) -> Thunk {
        Thunk::new(move |cx| {
            self.logged(Step::Head)?
                .map_or_else(|| self.real.force(cx), |head| self.rebuild(head))
        })
    }

    fn rebuild(&self, head: Head) -> Eval<Value> {
        Ok(match head {
            Head::Err => Value::Err,
            Head::Bool(bool) => Value::Bool(bool),
            Head::Int(int) => Value::Int(int),
            Head::Text(path, kind, content) => Value::Text(match content.ok_or_else(diverged)? {
                Content::Bytes(bytes) => Text::new(bytes).relabelled(path, kind),
                Content::Stored(blob) => Text::stored(blob, path, kind),
            }),
            Head::List(length) => {
                Value::List((0..length).map(|index| self.item(index).value()).collect())
            }
            Head::Binding(names) => Value::Binding(self.binding(names)),
            Head::Directory(digest, path) => Value::stored(Node::Directory(digest), path),
            Head::Closure(signature, defining_model) => Value::Function(Function::Closure(
                Arc::new(self.closure(signature, defining_model)),
            )),
            Head::Native(native) => Value::Function(Function::Native(native)),
            Head::Opaque(kind) => Value::Opaque(kind, self.inside().value()),
            Head::Type(kind) => Value::Type(kind, self.inside().value()),
        })
    }

    fn item(&self, index: u32) -> Part {
        self.child(Step::Index(index), move |cx, value| match value {
            Value::List(list) => list
                .get(index as usize)
                .map(|item| item.force(cx))
                .transpose(),
            _ => Ok(None),
        })
    }

    fn inside(&self) -> Part {
        self.child(Step::Inside, |cx, value| match value {
            Value::Opaque(_, payload) | Value::Type(_, payload) => payload.force(cx).map(Some),
            Value::Function(Function::Closure(closure)) => {
                Ok(Some(Value::Binding(closure.kept.clone())))
            }
            _ => Ok(None),
        })
    }

    fn binding(&self, names: Option<Names>) -> Binding {
        Binding::new(Recalled {
            part: self.clone(),
            names,
        })
        .memoised()
    }

    fn closure(
        &self,
        signature: Arc<Signature>,
        defining_model: Option<vesta_store::Uid>,
    ) -> Closure {
        let real = self.real.then(|_, value| match value {
            Value::Function(Function::Closure(closure)) => Ok(closure),
            _ => Err(diverged()),
        });
        let real_identity = real.then(|cx, closure| closure.identity.force(cx));
        let part = self.clone();
        let identity = crate::values::Lazy::new(move |cx| {
            match part.logged::<Option<Origin>>(Step::Identity)? {
                Some(origin) => Ok(origin.map(|origin| {
                    let kept = real_identity
                        .then(|cx, identity| identity.ok_or_else(diverged)?.kept.force(cx));
                    Identity { origin, kept }
                })),
                None => real_identity.force(cx),
            }
        });
        let code = real.then(|cx, closure| closure.code.force(cx));
        Closure {
            signature,
            kept: self.inside().binding(None),
            code,
            defining_model,
            identity,
        }
    }
}

struct Recalled {
    part: Part,
    /// The names, if the head has them.
    names: Option<Names>,
}

impl Recalled {
    fn real(&self, cx: &Cx) -> Eval<Binding> {
        self.part.real.force(cx)?.as_binding().ok_or_else(diverged)
    }

    fn logged_names(&self) -> Eval<Option<Names>> {
        self.names
            .clone()
            .map_or_else(|| self.part.logged(Step::Names), |names| Ok(Some(names)))
    }
}

impl Lookup for Recalled {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let has = match self.part.logged(Step::Has(name))? {
            None => self
                .logged_names()?
                .map(|names| names.binary_search(name).is_ok()),
            logged => logged,
        };
        let Some(has) = has else {
            return self.real(cx)?.get(cx, name);
        };
        let wanted = name.clone();
        let enter = move |cx: &Cx, value: Value| {
            value
                .as_binding()
                .map_or(Ok(None), |real| real.value(cx, &wanted))
        };
        Ok(has.then(|| self.part.child(Step::Name(name), enter).value()))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        self.logged_names()?
            .map_or_else(|| self.real(cx)?.names(cx), Ok)
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        let logged = self
            .logged_names()?
            .map(|names| names.is_empty())
            .or(self.part.logged(Step::IsEmpty)?);
        logged.map_or_else(|| self.real(cx)?.is_empty(cx), Ok)
    }

    fn tree(&self, cx: &Cx) -> Eval<Option<Digest>> {
        match self.names {
            Some(_) => Ok(None),
            None => self
                .part
                .logged(Step::Tree)?
                .map_or_else(|| self.real(cx)?.tree(cx), Ok),
        }
    }

    fn known_names(&self) -> Option<Names> {
        self.names.clone()
    }
}
