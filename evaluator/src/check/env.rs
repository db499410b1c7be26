//! The environment in which an expression is checked: the names in scope, and how strict to be.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use super::identity::ValueId;
use super::scope::Scope;
use crate::diagnostics::failure::Site;
use crate::syntax::{Source, Span};

/// Why an expression is being evaluated.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CheckMode {
    /// To find its faults. Every part of it is visited, and what is wrong is reported.
    Reporting,
    /// Only to find its type. Its faults are reported when the model that holds it is checked.
    Quiet,
}

/// The checker's counterpart of the evaluator's environment.
#[derive(Clone)]
pub(super) struct TypeEnv {
    /// The text that the expression is part of.
    pub source: Arc<Source>,
    /// The names that are bound by the text around the expression.
    pub statics: Scope,
    /// The names that the enclosing function takes from its caller, if it has `...`.
    pub dynamic: Scope,
    /// Where the enclosing function declares what it takes from its caller. `dynamic` then has
    /// only those names, though the caller may have more.
    pub needs: Option<Site>,
    /// Tells this evaluation of the text from others, so that each makes opaque types of its own.
    pub evaluation: ValueId,
    /// How many calls of functions that compute types are in progress around the expression.
    pub type_call_depth: u32,
    /// Whether the expression is under an IF whose test is not known. Recursion that the checker
    /// finds endless may then well end for every real value.
    pub is_hypothetical: bool,
    pub mode: CheckMode,
    /// Whether the expression is inside a function with annotations, where it is an error to
    /// misuse even a type that is merely evident.
    pub is_strict: bool,
    /// In a call that is only imagined, this takes the first fault, and nothing is reported.
    pub imagined_fault: Option<Rc<RefCell<Option<String>>>>,
}

impl TypeEnv {
    /// The environment of an expression that is inside no function.
    pub(super) fn top_level(
        source: Arc<Source>,
        statics: Scope,
        evaluation: ValueId,
        mode: CheckMode,
    ) -> TypeEnv {
        TypeEnv {
            source,
            statics,
            dynamic: Scope::default(),
            needs: None,
            evaluation,
            type_call_depth: 0,
            is_hypothetical: false,
            mode,
            is_strict: false,
            imagined_fault: None,
        }
    }

    /// Whether faults that are found in this environment are to be reported.
    pub(super) fn reports(&self) -> bool {
        self.mode == CheckMode::Reporting
    }

    pub(super) fn site(&self, span: Span) -> Site {
        Site {
            source: self.source.clone(),
            span,
        }
    }

    /// This environment with `names` added, which hide any that it has already.
    pub(super) fn with(&self, names: Scope) -> TypeEnv {
        TypeEnv {
            statics: names.over(self.statics.clone()),
            ..self.clone()
        }
    }

    pub(super) fn quiet(&self) -> TypeEnv {
        TypeEnv {
            mode: CheckMode::Quiet,
            ..self.clone()
        }
    }

    /// Every name in scope, which is what a callee with `...` is given.
    pub(super) fn whole_scope(&self) -> Scope {
        self.statics.clone().over(self.dynamic.clone())
    }
}
