//! Functions as values: closures, and what Vesta itself provides.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::Uid;

use super::{Binding, Lazy, Name};
use crate::builtins::bridge::{Bridge, Operation};
use crate::eval::env::{Env, Model};
use crate::syntax::ast::{Lambda, Signature};

#[derive(Clone)]
pub(crate) enum Function {
    Closure(Arc<Closure>),
    Native(Native),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Native {
    Builtin(Name),
    /// `bridge("tool")$Run`.
    Run,
    /// One of the functions that a bridge's `define` is given.
    Bridge(Operation, Arc<Bridge>),
}

/// A closure may come from the function cache, and then its model has not been parsed.
/// So whatever a caller can do without is lazy.
pub(crate) struct Closure {
    pub signature: Arc<Signature>,
    pub kept: Binding,
    pub code: Lazy<Code>,
    /// The model that made it at its top level. This only guides how calls are cached.
    pub defining_model: Option<Uid>,
    pub identity: Lazy<Option<Identity>>,
}

impl Closure {
    /// One that has no origin, and is known by its code and what it keeps.
    pub(crate) fn unnamed(lambda: Arc<Lambda>, kept: Binding, env: &Env) -> Closure {
        let (signature, code) = (
            lambda.signature.clone(),
            Code {
                lambda,
                model: env.frame.model.clone(),
            },
        );
        Closure {
            signature,
            kept,
            code: Lazy::ready(code),
            defining_model: None,
            identity: Lazy::ready(None),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Code {
    pub lambda: Arc<Lambda>,
    pub model: Arc<Model>,
}

/// A FUNCTION at a model's top level, outside any call. The model's UID settles all that it keeps.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub model: Uid,
    pub position: u32,
}

#[derive(Clone)]
pub(crate) struct Identity {
    pub origin: Origin,
    /// What the closure keeps, unwatched: whoever depends on `origin` depends on all of this.
    pub kept: Lazy<Binding>,
}
