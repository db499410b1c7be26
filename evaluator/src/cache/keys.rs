//! The ways into the function cache, and the key that each uses.
//!
//! A key must cover whatever a call can learn without asking a watcher. There are three kinds:
//!
//! - **A model's UID**, for its top level. The UID covers the model's text and all that it names,
//!   so there are no inputs to watch.
//! - **A function's origin**, which is its model's UID and its position there, for a call from
//!   another model. The UID covers all that the function keeps, so a hit neither parses that model
//!   nor looks at its sources.
//! - **A hash of a function's code**, for any call. What the function keeps is watched as a further
//!   input, so the entry survives edits elsewhere in the model.
//!
//! A call that misses under its origin is tried again under its code.

use std::sync::Arc;

use vesta_store::{Digest, Uid};

use super::request::{CallKind, CallRequest};
use super::{Call, Work};
use crate::diagnostics::failure::Eval;
use crate::eval::apply::{CallInputs, evaluate_body};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::inspect::trace::CacheSubject;
use crate::syntax::Place;
use crate::values::{Binding, Closure, Code, Identity, Lazy, Thunk, Value};

/// How far up the chain of callers to look for a function's own model. The bound keeps a deep
/// recursion from taking quadratic time. It is a round figure: either key is right for any call.
const MAX_CALLERS_SEARCHED: usize = 64;

/// Where [`flatten`] puts each input. Stored questions refer to inputs by these positions.
const DYNAMIC_SCOPE: usize = 0;
const KEPT_SCOPE: usize = 1;
const FIRST_FORMAL: usize = 2;

/// Applies `closure` to `inputs`, or takes the result from the cache.
pub(crate) fn apply(
    cx: &Cx,
    closure: &Closure,
    inputs: CallInputs,
    caller: &Caller,
) -> Eval<Value> {
    if !cx.session().caches_calls() {
        let kept = closure.kept.clone();
        return evaluate_body(cx, &closure.code, kept, inputs, caller, None);
    }
    if !cx.is_speculating() {
        cx.session().calls.earn(Work::Call);
    }
    let parent = caller.env.frame.recorded.clone();
    let body = FunctionBody {
        code: closure.code.clone(),
        hash: closure.signature.code,
        caller: caller.clone(),
    };
    if is_from_another_model(closure, caller)
        && let Some(identity) = closure.identity.force(cx)?
    {
        return body.apply_by_origin(cx, identity, inputs, parent);
    }
    let kind = match caller.env.frame.caller {
        None => CallKind::Boundary,
        Some(_) => CallKind::Inner,
    };
    body.apply_by_code(cx, closure.kept.clone(), inputs, parent, kind)
}

/// Evaluates the top level of the model `uid`, or takes its value from the cache.
///
/// `importer` is the recorded call that named the model. `evaluate` is given the call that its own
/// work is to count towards.
pub(crate) fn model(
    cx: &Cx,
    uid: Uid,
    place: &Place,
    importer: Option<Arc<Call>>,
    evaluate: impl Fn(&Cx, Option<Arc<Call>>) -> Eval<Value> + Send + Sync + 'static,
) -> Eval<Value> {
    if !cx.session().caches_calls() {
        return evaluate(cx, None);
    }
    let request = CallRequest {
        key: cx.session().calls.key("model").digest(uid.digest).finish(),
        model: Some(uid),
        parent: importer,
        kind: CallKind::TopLevel,
    };
    request.serve(
        cx,
        CacheSubject::Model(place),
        Vec::new(),
        move |cx, _, call| evaluate(cx, call),
    )
}

/// Whether `closure` was made at the top level of a model that is not among its callers.
///
/// A call within one model does not ask for the function's origin, because the calls around it
/// would then depend on that model's UID, and would miss after any edit to the model.
fn is_from_another_model(closure: &Closure, caller: &Caller) -> bool {
    let Some(model) = closure.defining_model else {
        return false;
    };
    let mut callers = caller.chain().take(MAX_CALLERS_SEARCHED);
    !callers.any(|caller| caller.env.frame.model.uid == Some(model))
}

/// A function's body and the place that calls it, owned so that they can be evaluated later, when
/// a hit turns out to lack a part.
#[derive(Clone)]
struct FunctionBody {
    code: Lazy<Code>,
    /// The hash of the function's formals and body.
    hash: Digest,
    caller: Caller,
}

impl FunctionBody {
    /// Looks the call up under the function's origin. The origin covers what the function keeps,
    /// so that is not an input here.
    fn apply_by_origin(
        self,
        cx: &Cx,
        identity: Identity,
        inputs: CallInputs,
        parent: Option<Arc<Call>>,
    ) -> Eval<Value> {
        let Identity { origin, kept } = identity;
        let mut key = cx.session().calls.key("origin");
        key.digest(origin.model.digest);
        key.number(origin.position.into());
        let request = CallRequest {
            key: key.finish(),
            model: Some(origin.model),
            parent,
            kind: CallKind::Boundary,
        };
        let inputs = flatten(inputs, Binding::empty());
        let caller = self.caller.clone();
        request.serve(
            cx,
            CacheSubject::Call(&caller),
            inputs,
            move |cx, inputs, call| {
                let kept = kept.force(cx)?;
                let (inputs, _unused_scope) = unflatten(cx, inputs)?;
                self.apply_by_code(cx, kept, inputs, call, CallKind::Boundary)
            },
        )
    }

    /// Looks the call up under the hash of the function's code, with `kept` as a further input.
    fn apply_by_code(
        &self,
        cx: &Cx,
        kept: Binding,
        inputs: CallInputs,
        parent: Option<Arc<Call>>,
        kind: CallKind,
    ) -> Eval<Value> {
        let request = CallRequest {
            key: cx.session().calls.key("code").digest(self.hash).finish(),
            model: None,
            parent,
            kind,
        };
        let body = self.clone();
        let subject = CacheSubject::Call(&self.caller);
        request.serve(
            cx,
            subject,
            flatten(inputs, kept),
            move |cx, inputs, call| {
                let (inputs, kept) = unflatten(cx, inputs)?;
                evaluate_body(cx, &body.code, kept, inputs, &body.caller, call)
            },
        )
    }
}

/// Puts a call's inputs in one list: the dynamic scope, the kept scope, and then the formals. That
/// is the order of [`DYNAMIC_SCOPE`], [`KEPT_SCOPE`] and [`FIRST_FORMAL`].
fn flatten(inputs: CallInputs, kept: Binding) -> Vec<Thunk> {
    let scopes = [
        Thunk::ready(Value::Binding(inputs.dynamic)),
        Thunk::ready(Value::Binding(kept)),
    ];
    scopes.into_iter().chain(inputs.formals).collect()
}

/// The reverse of [`flatten`]. The second value is the kept scope.
fn unflatten(cx: &Cx, inputs: &[Thunk]) -> Eval<(CallInputs, Binding)> {
    let scope = |index: usize| inputs[index].force(cx)?.to_binding("a scope");
    let from_caller = CallInputs {
        dynamic: scope(DYNAMIC_SCOPE)?,
        formals: inputs[FIRST_FORMAL..].to_vec(),
    };
    Ok((from_caller, scope(KEPT_SCOPE)?))
}
