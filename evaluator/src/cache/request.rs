//! Looks one call up in the function cache, and goes on with the hit or the miss.

use std::sync::Arc;

use vesta_store::{Digest, Uid, codec};

use super::budget::CallBudget;
use super::entry::CachedResult;
use super::replay::Replay;
use super::{Call, Recorder, rebuild};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::inspect::trace::CacheSubject;
use crate::values::{Thunk, Value};

/// Where a call stands in a build, which decides how readily it gets an entry.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CallKind {
    /// The evaluation of a model's top level.
    TopLevel,
    /// A call that is made at a model's top level, or from one model into another.
    Boundary,
    /// Any other call. It gets an entry only if it reaches a tool or does much work.
    Inner,
}

impl CallKind {
    /// Whether such a call gets an entry however cheap it is, and may use the shared cache.
    pub(super) fn is_always_cached(self) -> bool {
        self != CallKind::Inner
    }
}

/// A call, as it is presented to the cache.
pub(super) struct CallRequest {
    pub key: Digest,
    /// The model whose UID is part of the key, if there is one.
    pub model: Option<Uid>,
    /// The nearest recorded call that this one is part of.
    pub parent: Option<Arc<Call>>,
    pub kind: CallKind,
}

impl CallRequest {
    /// Returns the call's value, from an entry if one matches `inputs`.
    ///
    /// `evaluate` computes the value. It is given the inputs to use, which are watched if this call
    /// is recorded, and the nearest recorded call. After a hit, it is kept for as long as a part of
    /// the result that the entry lacks could still be wanted.
    pub(super) fn serve(
        self,
        cx: &Cx,
        subject: CacheSubject,
        inputs: Vec<Thunk>,
        evaluate: impl Fn(&Cx, &[Thunk], Option<Arc<Call>>) -> Eval<Value> + Send + Sync + 'static,
    ) -> Eval<Value> {
        let calls = &cx.session().calls;
        let Some(admission) = calls.admit(cx, &self) else {
            return evaluate(cx, &inputs, self.parent);
        };
        // The inputs may be watched by the calls around this one. The lookup's questions then reach
        // those calls' logs, so they depend on all that a hit depends on.
        let mut replay = Replay::new(cx, &inputs);
        let found = calls.look_up(cx, &self, |question| replay.answer(question))?;
        if !admission.reaches_tools {
            admission.account.spend(replay.cost);
        }
        let recorder = Recorder::for_inputs(CallBudget::new(admission.account));
        let questions = replay.answered;

        let Some(found) = found else {
            let call = calls.begin(cx, self, recorder.clone(), None);
            let watched: Vec<Thunk> = recorder.watch_items(&inputs);
            let value = evaluate(cx, &watched, Some(call.clone()))?;
            // A watcher that is kept would keep its call from becoming unreachable.
            drop(watched);
            return call.watch_result(cx, value);
        };

        let cached: Arc<CachedResult> = Arc::new(codec::decode(&found)?);
        if self.kind != CallKind::TopLevel || cached.applied_functions {
            cx.session().count(|counters| &counters.calls_cached);
        }
        if let Some(trace) = cx.session().trace.get() {
            trace.note_hit(subject);
        }
        let call = calls.begin(cx, self, recorder.clone(), Some(cached.clone()));
        for circumstance in replay.circumstances {
            call.note_circumstance(cx, circumstance);
        }
        call.repeat_effects(cx, &cached);
        let real = Thunk::new(move |cx| {
            // The new entry will hold the old entry's parts too, so it must depend on all that they
            // did. To ask the lookup's questions again, through the watchers, logs just that.
            let watched: Vec<Thunk> = recorder.watch_items(&inputs);
            if !Replay::new(cx, &watched).ask_again(&questions) {
                call.mark_uncacheable();
            }
            let value = evaluate(cx, &watched, Some(call.clone()))?;
            call.watch_result(cx, value)
        });
        rebuild::result(cached, real).force(cx)
    }
}
