//! Rebuilds a call's result from the entry that it hit.
//!
//! An entry has only the parts of the result that were used before. So each rebuilt part is paired
//! with a lazy *real* one: the same part of what the body gives. A question that the entry cannot
//! answer is passed to the real part, and only then is the body evaluated.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use vesta_store::{Digest, Node, Uid, codec};

use super::entry::CachedResult;
use super::question::{Head, LoggedContent, Step};
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::syntax::ast::Signature;
use crate::values::{
    Binding, Closure, Function, Identity, Lazy, Lookup, Name, Names, Origin, Text, Thunk, Value,
};

/// Returns the value that `cached` describes. To force `real` evaluates the call's body.
pub(super) fn result(cached: Arc<CachedResult>, real: Thunk) -> Thunk {
    let whole = CachedPart {
        cached,
        path: Arc::default(),
        real,
    };
    whole.into_thunk()
}

/// The failure for a real result that lacks a part which the cached one has.
fn diverged() -> Halt {
    Failure::new("a call gave another result than the one that is cached for it")
        .hint("one of its tools may give different output each time; build with --no-cache")
        .into()
}

/// One value within a cached result.
#[derive(Clone)]
struct CachedPart {
    cached: Arc<CachedResult>,
    /// The encoded steps that lead from the whole result to this value.
    path: Arc<[u8]>,
    /// The same value in the result that the body gives.
    real: Thunk,
}

impl CachedPart {
    /// Returns the entry's answer to `question` about this value, if it has one.
    fn logged<T: DeserializeOwned>(&self, question: Step) -> Eval<Option<T>> {
        match self.cached.parts.get(&question.after(&self.path)) {
            Some(answer) => Ok(Some(codec::decode(answer)?)),
            None => Ok(None),
        }
    }

    /// Returns the part that `step` leads to. `enter` takes the same step in the real value.
    fn child(
        &self,
        step: Step,
        enter: impl Fn(&Cx, Value) -> Eval<Option<Value>> + Send + Sync + 'static,
    ) -> CachedPart {
        let real = self
            .real
            .then(move |cx, value| enter(cx, value)?.ok_or_else(diverged));
        CachedPart {
            cached: self.cached.clone(),
            path: step.after(&self.path).into(),
            real,
        }
    }

    fn into_thunk(self) -> Thunk {
        Thunk::new(move |cx| match self.logged(Step::Head)? {
            Some(head) => self.rebuild(head),
            None => self.real.force(cx),
        })
    }

    /// Makes the value whose head is `head`. Whatever lies inside it stays lazy.
    fn rebuild(&self, head: Head) -> Eval<Value> {
        Ok(match head {
            Head::Err => Value::Err,
            Head::Bool(bool) => Value::Bool(bool),
            Head::Int(int) => Value::Int(int),
            Head::Text {
                path,
                kind,
                content,
            } => Value::Text(match content.ok_or_else(diverged)? {
                LoggedContent::Bytes(bytes) => Text::new(bytes).relabelled(path, kind),
                LoggedContent::Stored(blob) => Text::stored(blob, path, kind),
            }),
            Head::List(length) => {
                let items = (0..length).map(|index| self.item(index).into_thunk());
                Value::List(items.collect())
            }
            Head::Binding(names) => Value::Binding(self.binding(names)),
            Head::Directory(digest, path) => Value::stored(Node::Directory(digest), path),
            Head::Closure(signature, defining_model) => {
                let closure = self.closure(signature, defining_model);
                Value::Function(Function::Closure(Arc::new(closure)))
            }
            Head::Native(native) => Value::Function(Function::Native(native)),
            Head::Opaque(kind) => Value::Opaque(kind, self.inside().into_thunk()),
            Head::Type(kind) => Value::Type(kind, self.inside().into_thunk()),
        })
    }

    fn item(&self, index: u32) -> CachedPart {
        self.child(Step::Index(index), move |cx, value| {
            if let Value::List(list) = value
                && let Some(item) = list.get(index as usize)
            {
                return item.force(cx).map(Some);
            }
            Ok(None)
        })
    }

    fn member(&self, name: &Name) -> CachedPart {
        let wanted = name.clone();
        self.child(Step::Name(name), move |cx, value| {
            match value.as_binding() {
                Some(binding) => binding.value(cx, &wanted),
                None => Ok(None),
            }
        })
    }

    fn inside(&self) -> CachedPart {
        self.child(Step::Inside, |cx, value| match value {
            Value::Opaque(_, payload) | Value::Type(_, payload) => payload.force(cx).map(Some),
            Value::Function(Function::Closure(closure)) => {
                Ok(Some(Value::Binding(closure.kept.clone())))
            }
            _ => Ok(None),
        })
    }

    fn binding(&self, names: Option<Names>) -> Binding {
        let part = self.clone();
        Binding::new(CachedBinding { part, names }).memoised()
    }

    /// An entry never has a closure's code. But a call of the closure that hits needs only the
    /// signature, and either the origin or what the closure keeps, all of which an entry can have.
    fn closure(&self, signature: Arc<Signature>, defining_model: Option<Uid>) -> Closure {
        let real = self.real.then(|_, value| match value {
            Value::Function(Function::Closure(closure)) => Ok(closure),
            _ => Err(diverged()),
        });
        Closure {
            signature,
            kept: self.inside().binding(None),
            code: real.then(|cx, closure| closure.code.force(cx)),
            defining_model,
            identity: self.identity(&real),
        }
    }

    /// Returns the identity of this closure, whose real counterpart is `real`.
    fn identity(&self, real: &Lazy<Arc<Closure>>) -> Lazy<Option<Identity>> {
        let real = real.then(|cx, closure| closure.identity.force(cx));
        let part = self.clone();
        Lazy::new(move |cx| {
            let Some(logged) = part.logged::<Option<Origin>>(Step::Identity)? else {
                return real.force(cx);
            };
            let Some(origin) = logged else {
                return Ok(None);
            };
            let kept = real.then(|cx, identity| identity.ok_or_else(diverged)?.kept.force(cx));
            Ok(Some(Identity { origin, kept }))
        })
    }
}

/// A binding within a cached result. It answers from the entry wherever it can.
struct CachedBinding {
    part: CachedPart,
    /// The binding's names, if its head has them.
    names: Option<Names>,
}

impl CachedBinding {
    /// Returns the real binding, which takes evaluating the call's body.
    fn real(&self, cx: &Cx) -> Eval<Binding> {
        self.part.real.force(cx)?.as_binding().ok_or_else(diverged)
    }

    /// Returns the binding's names, if the entry has them in the head or as an answer.
    fn logged_names(&self) -> Eval<Option<Names>> {
        match &self.names {
            Some(names) => Ok(Some(names.clone())),
            None => self.part.logged(Step::Names),
        }
    }

    /// Returns whether the binding has `name`, if the entry tells.
    fn logged_presence(&self, name: &Name) -> Eval<Option<bool>> {
        if let Some(is_present) = self.part.logged(Step::Has(name))? {
            return Ok(Some(is_present));
        }
        let names = self.logged_names()?;
        Ok(names.map(|names| names.binary_search(name).is_ok()))
    }
}

impl Lookup for CachedBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        match self.logged_presence(name)? {
            Some(true) => Ok(Some(self.part.member(name).into_thunk())),
            Some(false) => Ok(None),
            None => self.real(cx)?.get(cx, name),
        }
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        match self.logged_names()? {
            Some(names) => Ok(names),
            None => self.real(cx)?.names(cx),
        }
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        let by_names = self.logged_names()?.map(|names| names.is_empty());
        match by_names.or(self.part.logged(Step::IsEmpty)?) {
            Some(is_empty) => Ok(is_empty),
            None => self.real(cx)?.is_empty(cx),
        }
    }

    fn tree(&self, cx: &Cx) -> Eval<Option<Digest>> {
        // A stored directory never has `Head::Binding` with names.
        if self.names.is_some() {
            return Ok(None);
        }
        match self.part.logged(Step::Tree)? {
            Some(tree) => Ok(tree),
            None => self.real(cx)?.tree(cx),
        }
    }

    fn known_names(&self) -> Option<Names> {
        self.names.clone()
    }
}
