//! Functions as values: the closures that models make, and the functions that Vesta provides.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::Uid;

use super::{Binding, Lazy, Name};
use crate::builtins::bridges::{Bridge, Operation};
use crate::eval::env::{Env, LoadedModel};
use crate::syntax::ast::{Lambda, Signature};

#[derive(Clone)]
pub(crate) enum Function {
    Closure(Arc<Closure>),
    Native(Native),
}

/// A function that is written in Rust. It is stored in the function cache, so the order of the
/// variants is part of that format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Native {
    /// The built-in of this name.
    Builtin(Name),
    /// `bridge("tool")$Run`, which runs a tool.
    Run,
    /// One of the functions that a bridge's `define` is given.
    Bridge(Operation, Arc<Bridge>),
}

/// The value of a `FUNCTION` expression.
///
/// A closure may come from the function cache, and then its model has not been parsed. So whatever
/// a call that hits can do without is lazy.
pub(crate) struct Closure {
    pub signature: Arc<Signature>,
    /// The part of the static scope that the function's code may use.
    pub kept: Binding,
    pub code: Lazy<Code>,
    /// The model that made the closure at its top level, if one did. This only helps to choose the
    /// key for a call, so no cached call depends on it.
    pub defining_model: Option<Uid>,
    /// The closure's identity, if it was made at a model's top level. To force this makes a cached
    /// call depend on that model's UID.
    pub identity: Lazy<Option<Identity>>,
}

impl Closure {
    /// Returns a closure without an identity, whose calls are cached by its code and what it keeps.
    pub(crate) fn unnamed(lambda: Arc<Lambda>, kept: Binding, env: &Env) -> Closure {
        let signature = lambda.signature.clone();
        let model = env.frame.model.clone();
        Closure {
            signature,
            kept,
            code: Lazy::ready(Code { lambda, model }),
            defining_model: None,
            identity: Lazy::ready(None),
        }
    }
}

/// A function's syntax, and the model whose text it is part of.
#[derive(Clone)]
pub(crate) struct Code {
    pub lambda: Arc<Lambda>,
    pub model: Arc<LoadedModel>,
}

/// Names a `FUNCTION` that was evaluated at a model's top level, outside any call. A top level has
/// no inputs, so the model's UID covers both the function's code and all that it keeps.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub model: Uid,
    /// The offset of the expression in the model's text.
    pub position: u32,
}

/// What it takes to cache a closure's calls by its origin.
#[derive(Clone)]
pub(crate) struct Identity {
    pub origin: Origin,
    /// What the closure keeps, without the watchers that the closure has passed through. Whoever
    /// depends on `origin` depends on all of this already.
    pub kept: Lazy<Binding>,
}
