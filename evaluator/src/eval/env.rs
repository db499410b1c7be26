//! Where an expression is evaluated: its two scopes, and the call that it is part of.

use std::sync::Arc;

use vesta_store::Uid;

use crate::cache::Call;
use crate::diagnostics::failure::Site;
use crate::eval::stack::Deep;
use crate::syntax::{Source, Span};
use crate::values::Binding;

/// A model that is being evaluated.
pub(crate) struct Model {
    /// An expression in another model's scope has none.
    pub uid: Option<Uid>,
    pub source: Arc<Source>,
}

#[derive(Clone)]
pub(crate) struct Env {
    pub statics: Binding,
    pub dynamic: Binding,
    pub frame: Arc<Frame>,
}

impl Env {
    /// What a function that is called here finds as its caller's scope.
    pub(crate) fn whole_scope(&self) -> Binding {
        self.statics.clone().over(self.dynamic.clone())
    }

    /// For evaluating a function's annotations, apart from any call of it.
    pub(crate) fn of_call(model: Arc<Model>, statics: Binding, caller: &Caller) -> Env {
        let (recorded, caller) = (
            caller.env.frame.recorded.clone(),
            Some(Deep::new(caller.clone())),
        );
        Env {
            statics,
            dynamic: Binding::empty(),
            frame: Arc::new(Frame {
                model,
                caller,
                takes_scope: false,
                recorded,
            }),
        }
    }

    pub(crate) fn site(&self, span: Span) -> Site {
        Site {
            source: self.frame.model.source.clone(),
            span,
        }
    }
}

/// One call of a function, or a model's top level.
pub(crate) struct Frame {
    /// Whose text is being evaluated.
    pub model: Arc<Model>,
    /// `None` at the top level.
    pub caller: Option<Deep<Caller>>,
    pub takes_scope: bool,
    /// The nearest call that the function cache is recording.
    pub recorded: Option<Arc<Call>>,
}

/// The place from which a function is applied.
#[derive(Clone)]
pub(crate) struct Caller {
    pub env: Env,
    /// Of the whole application.
    pub span: Span,
    /// Of the expression for the function.
    pub callee: Span,
    /// The definitions around the application.
    pub within: Arc<str>,
}

impl Caller {
    /// How the text refers to the function: `C$Compile`.
    pub(crate) fn callee_name(&self) -> String {
        let text = &self.env.frame.model.source.text[self.callee.range()];
        if text.is_empty() || text.len() > 60 || text.contains('\n') {
            "the function".into()
        } else {
            format!("`{text}`")
        }
    }

    /// This caller, then its caller, and so on.
    pub(crate) fn chain(&self) -> impl Iterator<Item = &Caller> {
        std::iter::successors(Some(self), |caller| caller.env.frame.caller.as_deref())
    }
}

impl Frame {
    pub(crate) fn callers(&self) -> impl Iterator<Item = &Caller> {
        self.caller.iter().flat_map(|caller| caller.chain())
    }
}
