//! The function cache.
//!
//! A cached call sees its inputs through *watchers*, which log each question that the body asks of
//! them. Its result is watched too, which logs the parts that anyone used. The two logs are the
//! entry. A later call hits if its inputs give the same answers. It gets the logged parts, and
//! evaluates the body after all if it needs another.
//!
//! There are three kinds of key:
//! - a model's UID, for its top level, which has no inputs;
//! - a function's origin, for a call from another model. The UID covers all that the function
//!   keeps, so a hit neither parses that model nor looks at its sources;
//! - a function's code, with what it keeps as a further input. This survives edits to its model.

mod call;
mod log;
mod question;
mod rebuild;
mod registry;
mod replay;
mod watch;

use std::sync::Arc;

pub(crate) use call::Call;
pub(crate) use registry::CallRegistry;
use vesta_store::{Digest, Uid, codec};
pub(crate) use watch::Recorder;

use self::call::Entry;
pub(crate) use self::question::Step;
use self::replay::Replay;
use crate::diagnostics::failure::Eval;
use crate::eval::apply::{CallInputs, evaluate_body};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::eval::session::Caching;
use crate::values::{Binding, Closure, Code, Lazy, Thunk, Value};

/// How far up the calls to look for a function's own model.
const MAX_CALLERS_SEARCHED: usize = 64;

/// Applies `closure`, or recalls what that gave.
pub(crate) fn apply(
    cx: &Cx,
    closure: &Closure,
    inputs: CallInputs,
    caller: &Caller,
) -> Eval<Value> {
    let parent = caller.env.frame.recorded.clone();
    if cx.session().options.caching != Caching::All {
        return evaluate_body(
            cx,
            &closure.code,
            closure.kept.clone(),
            inputs,
            caller,
            None,
        );
    }
    let body = Body {
        code: closure.code.clone(),
        hash: closure.signature.code,
        caller: caller.clone(),
    };
    let is_at_home = |defining_model| {
        caller
            .chain()
            .take(MAX_CALLERS_SEARCHED)
            .any(|c| c.env.frame.model.uid == Some(defining_model))
    };
    let identity = if closure.defining_model.is_none_or(is_at_home) {
        None
    } else {
        closure.identity.force(cx)?
    };
    let Some(identity) = identity else {
        let is_prominent = caller.env.frame.caller.is_none();
        return body.apply(cx, closure.kept.clone(), inputs, parent, is_prominent);
    };
    let origin = identity.origin;
    let key = cx
        .session()
        .calls
        .key("origin")
        .digest(origin.model.digest)
        .number(origin.position.into())
        .finish();
    let request = Request {
        key,
        model: Some(origin.model),
        parent,
        is_prominent: true,
        is_application: true,
    };
    request.serve(
        cx,
        flatten(inputs, Binding::empty()),
        move |cx, inputs, call| {
            body.apply(
                cx,
                identity.kept.force(cx)?,
                unflatten(cx, inputs)?.0,
                call,
                true,
            )
        },
    )
}

/// Evaluates the top level of the model `uid`, or recalls what that gave.
pub(crate) fn model(
    cx: &Cx,
    uid: Uid,
    importer: Option<Arc<Call>>,
    evaluate: impl Fn(&Cx, Option<Arc<Call>>) -> Eval<Value> + Send + Sync + 'static,
) -> Eval<Value> {
    if cx.session().options.caching != Caching::All {
        return evaluate(cx, None);
    }
    let key = cx.session().calls.key("model").digest(uid.digest).finish();
    let request = Request {
        key,
        model: Some(uid),
        parent: importer,
        is_prominent: true,
        is_application: false,
    };
    request.serve(cx, Vec::new(), move |cx, _, call| evaluate(cx, call))
}

#[derive(Clone)]
struct Body {
    code: Lazy<Code>,
    hash: Digest,
    caller: Caller,
}

impl Body {
    fn apply(
        &self,
        cx: &Cx,
        kept: Binding,
        inputs: CallInputs,
        parent: Option<Arc<Call>>,
        is_prominent: bool,
    ) -> Eval<Value> {
        let key = cx.session().calls.key("code").digest(self.hash).finish();
        let body = self.clone();
        let request = Request {
            key,
            model: None,
            parent,
            is_prominent,
            is_application: true,
        };
        request.serve(cx, flatten(inputs, kept), move |cx, inputs, call| {
            let (inputs, kept) = unflatten(cx, inputs)?;
            evaluate_body(cx, &body.code, kept, inputs, &body.caller, call)
        })
    }
}

/// The inputs as one series, which is how questions refer to them.
fn flatten(inputs: CallInputs, kept: Binding) -> Vec<Thunk> {
    [inputs.dynamic, kept]
        .map(|scope| Thunk::ready(Value::Binding(scope)))
        .into_iter()
        .chain(inputs.formals)
        .collect()
}

fn unflatten(cx: &Cx, inputs: &[Thunk]) -> Eval<(CallInputs, Binding)> {
    let scope = |index: usize| inputs[index].force(cx)?.to_binding("a scope");
    Ok((
        CallInputs {
            dynamic: scope(0)?,
            formals: inputs[2..].to_vec(),
        },
        scope(1)?,
    ))
}

struct Request {
    key: Digest,
    /// The model whose UID is part of the key.
    model: Option<Uid>,
    parent: Option<Arc<Call>>,
    /// Whether it gets an entry however cheap it turns out to be.
    is_prominent: bool,
    is_application: bool,
}

impl Request {
    /// `evaluate` gets the inputs to use, and the nearest call that is being recorded.
    fn serve(
        self,
        cx: &Cx,
        inputs: Vec<Thunk>,
        evaluate: impl Fn(&Cx, &[Thunk], Option<Arc<Call>>) -> Eval<Value> + Send + Sync + 'static,
    ) -> Eval<Value> {
        let calls = &cx.session().calls;
        if !calls.admits(cx, &self) {
            return evaluate(cx, &inputs, self.parent);
        }
        let (mut replay, recorder) = (Replay::new(cx, &inputs), Recorder::of_inputs());
        let (found, questions) = (
            calls.look_up(cx, &self, |question| replay.answer(question))?,
            replay.questions,
        );
        let watch = move |recorder: &Recorder| -> Vec<Thunk> {
            inputs
                .iter()
                .zip(0..)
                .map(|(input, index)| recorder.child(Step::Index(index)).watch(input))
                .collect()
        };
        let Some(entry) = found else {
            let call = calls.begin(self, recorder.clone(), None);
            let value = evaluate(cx, &watch(&recorder), Some(call.clone()))?;
            return call.conclude(cx, value);
        };
        let entry: Arc<Entry> = Arc::new(codec::decode(&entry)?);
        if self.is_application || entry.stands_for_work {
            cx.session().count(|counters| &counters.calls_cached);
        }
        let call = calls.begin(self, recorder.clone(), Some(entry.clone()));
        call.relive(cx, &entry);
        let real = Thunk::new(move |cx| {
            // The new entry will hold the old one's parts too, and so depends on all that those did.
            let watched = watch(&recorder);
            if !Replay::new(cx, &watched).repeat(&questions) {
                call.leave_unwritten();
            }
            call.conclude(cx, evaluate(cx, &watched, Some(call.clone()))?)
        });
        rebuild::result(entry, real).force(cx)
    }
}
