//! Where an expression is evaluated: its two scopes, and the call that it is part of.

use std::sync::Arc;

use vesta_store::Uid;

use crate::cache::Call;
use crate::diagnostics::failure::Site;
use crate::eval::stack::Deep;
use crate::syntax::{Place, Source, Span};
use crate::values::Binding;

/// A message does not quote a longer expression for a function, which would crowd out the rest of
/// its line. The figure is round.
const MAX_CALLEE_NAME_BYTES: usize = 60;

/// The text of a model that is being evaluated.
pub(crate) struct LoadedModel {
    /// This is `None` for an expression that is evaluated in a model's scope, as by `vesta eval`.
    pub uid: Option<Uid>,
    pub source: Arc<Source>,
}

/// The environment of an expression. A lazy value keeps its whole environment until it is forced.
#[derive(Clone)]
pub(crate) struct Env {
    /// The names that the text around the expression binds.
    pub statics: Binding,
    /// The caller's scope, within a function that has `...`. Elsewhere it is empty.
    pub dynamic: Binding,
    pub frame: Arc<Frame>,
}

impl Env {
    /// Returns the environment of a model's body, which has no caller and an empty dynamic scope.
    pub(crate) fn of_top_level(
        model: LoadedModel,
        statics: Binding,
        recorded: Option<Arc<Call>>,
    ) -> Env {
        let frame = Frame {
            model: Arc::new(model),
            caller: None,
            takes_scope: false,
            recorded,
        };
        Env {
            statics,
            dynamic: Binding::empty(),
            frame: Arc::new(frame),
        }
    }

    /// Returns an environment for evaluating a function's annotations on behalf of `caller`, apart
    /// from the function's body.
    pub(crate) fn of_call(model: Arc<LoadedModel>, statics: Binding, caller: &Caller) -> Env {
        let frame = Frame {
            model,
            caller: Some(Deep::new(caller.clone())),
            takes_scope: false,
            recorded: caller.env.frame.recorded.clone(),
        };
        Env {
            statics,
            dynamic: Binding::empty(),
            frame: Arc::new(frame),
        }
    }

    /// Returns this environment with `binding` over its static scope.
    pub(crate) fn extended(&self, binding: Binding) -> Env {
        Env {
            statics: binding.over(self.statics.clone()),
            dynamic: self.dynamic.clone(),
            frame: self.frame.clone(),
        }
    }

    /// Returns this environment with an empty dynamic scope, as a function's annotations see it.
    pub(super) fn without_dynamic_scope(&self) -> Env {
        Env {
            statics: self.statics.clone(),
            dynamic: Binding::empty(),
            frame: self.frame.clone(),
        }
    }

    /// Returns what a function that is called here finds as its caller's scope.
    pub(crate) fn whole_scope(&self) -> Binding {
        self.statics.clone().over(self.dynamic.clone())
    }

    /// Returns the site of `span` in the model that is being evaluated.
    pub(crate) fn site(&self, span: Span) -> Site {
        Site {
            source: self.frame.model.source.clone(),
            span,
        }
    }
}

/// One call of a function, or a model's top level. Frames lead from callee to caller, whichever
/// threads evaluate them, and so give a failure its chain of calls.
pub(crate) struct Frame {
    /// The model whose text is being evaluated.
    pub model: Arc<LoadedModel>,
    /// This is `None` at a model's top level.
    pub caller: Option<Deep<Caller>>,
    /// Whether the function has `...`.
    pub takes_scope: bool,
    /// The nearest call that the function cache is recording. This reference is what keeps that
    /// call open for as long as a part of it may still be evaluated.
    pub recorded: Option<Arc<Call>>,
}

impl Frame {
    /// Yields this frame's caller, then that one's caller, and so on.
    pub(crate) fn callers(&self) -> impl Iterator<Item = &Caller> {
        std::iter::successors(self.caller.as_deref(), |caller| caller.outer())
    }
}

/// The point in a model from which a function is applied.
#[derive(Clone)]
pub(crate) struct Caller {
    pub env: Env,
    /// The span of the whole application.
    pub span: Span,
    /// The span of the expression that gives the function.
    pub callee: Span,
    /// The names of the definitions around the application.
    pub within: Arc<str>,
}

impl Caller {
    /// Returns a caller for a call that no model makes.
    pub(crate) fn of_nothing() -> Caller {
        let source = Source::new(Place::of_expression(), b"");
        let env = Env::of_top_level(LoadedModel { uid: None, source }, Binding::empty(), None);
        let span = Span { start: 0, end: 0 };
        Caller {
            env,
            span,
            callee: span,
            within: Arc::default(),
        }
    }

    /// Returns the function's name for a message, as the text has it: `C$Compile`.
    pub(crate) fn callee_name(&self) -> String {
        let text = &self.env.frame.model.source.text[self.callee.range()];
        if text.is_empty() || text.len() > MAX_CALLEE_NAME_BYTES || text.contains('\n') {
            "the function".into()
        } else {
            format!("`{text}`")
        }
    }

    /// Returns the nearest call that the user has written, or this one if there is none.
    pub(crate) fn own_site(&self) -> Site {
        let mut sites = self.chain().map(|caller| caller.env.site(caller.span));
        let own = sites.find(|site| !site.is_standard());
        own.unwrap_or_else(|| self.env.site(self.span))
    }

    /// Yields this caller, then its caller, and so on.
    pub(crate) fn chain(&self) -> impl Iterator<Item = &Caller> {
        std::iter::successors(Some(self), |caller| caller.outer())
    }

    fn outer(&self) -> Option<&Caller> {
        self.env.frame.caller.as_deref()
    }
}
