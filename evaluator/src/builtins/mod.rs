//! The built-in names of the language, such as `concat` and `map`.
//!
//! **The set is frozen.** A variable is looked up among the built-ins before the dynamic scope, so
//! a new one would hide a name that some stored model takes from its caller. New native functions
//! go in a bridge instead, and [`bridges`] says how.
//!
//! The evaluator asks [`named`] for a variable's value, and later passes the call to [`call`]. That
//! wraps the actuals in [`Args`], and runs the function from one of these files' tables:
//!
//! - [`general`]: booleans, failing, and what works on any value. [`equality`] and [`json`] have
//!   the longer of those.
//! - [`numbers`], [`texts`], [`lists`] and [`bindings`], with [`glob`] apart.
//! - [`bridges`]: the functions that `bridge` hands out, which have no global name.
//!
//! Actuals are lazy, and the function cache records whatever a built-in looks at. So which actuals
//! a built-in forces, and in what order, is part of its behaviour. What the checker knows of each
//! built-in is in [`mod@crate::check`].

mod args;
mod bindings;
pub(crate) mod bridges;
mod equality;
mod general;
mod glob;
mod json;
mod lists;
mod numbers;
mod texts;

use std::collections::HashMap;
use std::sync::LazyLock;

pub(crate) use args::{Args, NamedArgs};
pub(crate) use bridges::DECLARE;
pub(crate) use equality::equal;
pub use glob::segment_matches as name_matches;

use crate::diagnostics::failure::{Eval, fail};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::values::{Function, List, Name, Native, Value};

/// The names of the built-ins that are not functions. [`named`] gives their values.
const CONSTANTS: [&str; 4] = ["TRUE", "FALSE", "NIL", "ERR"];

/// About how much a built-in makes in the time of one application.
const ITEMS_PER_STEP: usize = 8;
const BYTES_PER_STEP: usize = 1024;

/// The tables of the functions that any model can name.
const GLOBAL_TABLES: [&[Builtin]; 5] = [
    general::BUILTINS,
    numbers::BUILTINS,
    texts::BUILTINS,
    lists::BUILTINS,
    bindings::BUILTINS,
];

/// All functions by name, including the hidden ones of the native bridges.
static FUNCTIONS: LazyLock<HashMap<&[u8], &Builtin>> = LazyLock::new(|| {
    global_functions()
        .chain(bridges::hidden_builtins())
        .map(|builtin| (builtin.name.as_bytes(), builtin))
        .collect()
});

/// A function that is written in Rust, and takes its actuals by position.
struct Builtin {
    name: &'static str,
    /// How many actuals it takes, or `None` for any number. This is checked before `body` runs, so
    /// the body may index its actuals freely.
    arity: Option<usize>,
    body: fn(&Args) -> Eval<Value>,
}

impl Builtin {
    /// A function that takes exactly `arity` actuals.
    const fn new(name: &'static str, arity: usize, body: fn(&Args) -> Eval<Value>) -> Builtin {
        Builtin {
            name,
            arity: Some(arity),
            body,
        }
    }

    /// A function that takes any number of actuals.
    const fn variadic(name: &'static str, body: fn(&Args) -> Eval<Value>) -> Builtin {
        Builtin {
            name,
            arity: None,
            body,
        }
    }
}

fn global_functions() -> impl Iterator<Item = &'static Builtin> {
    GLOBAL_TABLES.into_iter().flatten()
}

/// The value of the built-in `name`, if there is one. A function's value holds only its name, which
/// lets the function cache store it.
pub(crate) fn named(name: &Name) -> Option<Value> {
    match &name[..] {
        b"TRUE" => Some(Value::Bool(true)),
        b"FALSE" => Some(Value::Bool(false)),
        b"NIL" => Some(Value::List(List::default())),
        b"ERR" => Some(Value::Err),
        other if FUNCTIONS.contains_key(other) => {
            let native = Native::Builtin(name.clone());
            Some(Value::Function(Function::Native(native)))
        }
        _ => None,
    }
}

/// Applies the built-in function `name` to `actuals`.
pub(crate) fn call(cx: &Cx, name: &Name, actuals: List, caller: &Caller) -> Eval<Value> {
    let Some(builtin) = FUNCTIONS.get(&name[..]) else {
        return fail(format!("`{name}` is no built-in"));
    };
    let args = Args::new(cx, builtin.name, builtin.arity, actuals, caller)?;
    let value = (builtin.body)(&args)?;
    // Making a long list or text is much work too. It is counted afterwards, so the value is kept.
    let _ = cx.take_steps(match &value {
        Value::List(list) if builtin.name != "tail" => list.len() / ITEMS_PER_STEP,
        Value::Text(text) => text
            .in_memory()
            .map_or(0, |bytes| bytes.len() / BYTES_PER_STEP),
        _ => 0,
    });
    Ok(value)
}

/// How many actuals the function `name` takes. It is `None` for any number, and for an unknown
/// name.
pub(crate) fn arity(name: &Name) -> Option<usize> {
    FUNCTIONS.get(&name[..])?.arity
}

/// The built-in names that a model can write.
pub(crate) fn names() -> impl Iterator<Item = Name> {
    let functions = global_functions().map(|builtin| builtin.name);
    functions.chain(CONSTANTS).map(Name::from)
}

/// The built-in names that a model can write, in no particular order.
pub fn builtin_names() -> Vec<String> {
    names().map(|name| name.to_string()).collect()
}
