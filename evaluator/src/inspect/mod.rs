//! Looks into evaluations on behalf of people.
//!
//! With dynamic scope and computed bindings, only an evaluation can tell what a name stands for. An
//! [`Inspector`] sees each expression of a session with its environment, and decides whether a tool
//! may start. An ordinary build has none.
//!
//! - `debugger/` stops an evaluation, and answers questions while it stands still.
//! - `editing/` answers an editor's questions about a model that is being typed.
//! - `preview.rs` shows the first few levels of a lazy value.
//! - `trace/` needs no inspector. It notes what every build does, for `vesta browse`.

pub(crate) mod debugger;
pub(crate) mod editing;
mod preview;
pub(crate) mod trace;

use std::sync::Arc;

use self::trace::BuildTrace;
use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::session::Session;
use crate::syntax::ast::Expr;
use crate::values::Value;

/// Follows one session. By default it changes nothing, except that no tool starts: a result that
/// the tool cache lacks is a failure of the kind [`crate::FailureKind::ToolNotRun`].
pub(crate) trait Inspector: Send + Sync {
    /// Gives the value of `expr`, which `evaluate` computes.
    fn around(
        &self,
        _: &Cx,
        _expr: &Expr,
        _: &Env,
        evaluate: &dyn Fn() -> Eval<Value>,
    ) -> Eval<Value> {
        evaluate()
    }

    /// Whether the tool called `label` may start.
    fn permits_tool(&self, _: &Cx, _label: &str, _: &Caller) -> Eval<bool> {
        Ok(false)
    }

    /// Is told of a tool that has failed. No expression need be waiting for it, since the Ninja
    /// bridge runs its tools long after its call has returned.
    fn tool_failed(&self, _: &Cx, _: &Failure, _: &Caller) -> Eval<()> {
        Ok(())
    }

    /// Whether values are to be computed one after another, without helper threads.
    fn is_sequential(&self) -> bool {
        false
    }
}

/// The inspector that does nothing else.
struct NoTools;

impl Inspector for NoTools {}

impl Session {
    /// Lets the session take results from the tool cache, and start no tool.
    #[doc(hidden)]
    pub fn forbid_tools(&self) {
        self.set_inspector(Arc::new(NoTools));
    }

    /// Has the session note its tools and its cache hits in `trace`.
    #[doc(hidden)]
    pub fn set_trace(&self, trace: Arc<BuildTrace>) {
        self.trace.get_or_init(|| trace);
    }

    /// Call it before the evaluation starts. The function cache must be off, since a hit would hide
    /// a whole call.
    pub(crate) fn set_inspector(&self, inspector: Arc<dyn Inspector>) {
        assert!(!self.caches_calls(), "an inspector sees every call");
        assert!(self.inspector.set(inspector).is_ok(), "there is only one");
    }
}
