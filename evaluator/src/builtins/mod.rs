//! The built-in names. The set is frozen: a new one would hide a dynamic name in stored models.

mod args;
mod bindings;
pub(crate) mod bridges;
mod general;
mod json;
mod lists;
mod numbers;
mod texts;

use std::collections::HashMap;
use std::sync::LazyLock;

pub(crate) use args::{Args, Named};
pub(crate) use bridges as bridge;
pub(crate) use general::equal;

use crate::diagnostics::failure::{Eval, fail};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::values::{Function, List, Name, Native, Value};

/// A name, how many actuals it takes (`None` for any number), and what it does.
type Builtin = (&'static str, Option<usize>, fn(&Args) -> Eval<Value>);

/// `bridge("check")$Declare`, under a name that no model can write.
pub(crate) const DECLARE: &str = "`Declare";

static FUNCTIONS: LazyLock<HashMap<&[u8], &Builtin>> = LazyLock::new(|| {
    let groups = [
        general::ALL,
        numbers::ALL,
        texts::ALL,
        lists::ALL,
        bindings::ALL,
    ];
    groups
        .into_iter()
        .flatten()
        .map(|builtin| (builtin.0.as_bytes(), builtin))
        .collect()
});

pub(crate) fn named(name: &Name) -> Option<Value> {
    match &name[..] {
        b"TRUE" => Some(Value::Bool(true)),
        b"FALSE" => Some(Value::Bool(false)),
        b"NIL" => Some(Value::List(List::default())),
        b"ERR" => Some(Value::Err),
        _ => FUNCTIONS
            .contains_key(&name[..])
            .then(|| Value::Function(Function::Native(Native::Builtin(name.clone())))),
    }
}

pub(crate) fn names() -> impl Iterator<Item = Name> {
    FUNCTIONS
        .keys()
        .filter(|name| **name != DECLARE.as_bytes())
        .map(|name| Name::from(*name))
        .chain(["TRUE", "FALSE", "NIL", "ERR"].map(Name::from))
}

pub fn builtin_names() -> Vec<String> {
    names().map(|name| name.to_string()).collect()
}

/// `None` for any number.
pub(crate) fn arity(name: &Name) -> Option<usize> {
    FUNCTIONS.get(&name[..])?.1
}

pub(crate) fn call(cx: &Cx, name: &Name, actuals: List, caller: &Caller) -> Eval<Value> {
    let Some((name, arity, function)) = FUNCTIONS.get(&name[..]) else {
        return fail(format!("`{name}` is no built-in"));
    };
    function(&Args::new(cx, name, *arity, actuals, caller)?)
}
