//! The built-in `bridge`, and the native bridges that it hands out.
//!
//! A bridge is a binding of functions that connects models to something outside the language.
//! `bridge("name")` gives a built-in or *native* one, which is written in Rust and listed in
//! [`NATIVE_BRIDGES`]: [`tool`] runs a program, [`ninja`] builds a manifest, [`files`] works on
//! whole directories, [`sets`] joins lists without repeats, and [`check`] speaks to the checker.
//! `bridge{ name = …, … }` makes one that is written in a model, which is in [`user_defined`].
//!
//! # Adding a native bridge
//!
//! This folder is where the language gains native functions. A new global built-in or keyword would
//! hide a name in stored models, while a new bridge is seen only by the models that ask for it.
//!
//! 1. Add a file here with a [`NativeBridge`] constant, and list that in [`NATIVE_BRIDGES`].
//!    `check.rs` is the one to copy. Each function is a [`Builtin`] with a hidden name, which
//!    starts with a backquote so that no model can write it.
//! 2. The function cache needs nothing more, provided that each function's result depends on its
//!    actuals alone: the cache sees whatever is asked of those. Entries store a function by its
//!    hidden name, so never rename one. To change what one returns, add another function instead,
//!    since old versions must build as they did. If it reads a stored file other than through
//!    `Text::bytes`, or stores one, it must [pin](crate::graph) that.
//! 3. A function that needs files, processes or a network cannot be a `Builtin`, as the cache would
//!    not see those inputs. Write it in a model on top of `bridge("tool")`, the way that the
//!    standard models in `bridges/std/` at the top of the workspace drive compilers.
//! 4. The checker needs nothing either: it gives a bridge that it does not know the type `ANY`. For
//!    more exact types, add a case beside that for `"check"` in `check/builtins/bridges.rs`, and
//!    raise `CHECKER_VERSION` in `check/models.rs`, so that models which have passed are checked
//!    again.
//! 5. Add cases to `tests/cases/`, which run with the cache off, cold and warm, and describe the
//!    bridge in `docs/bridges.md`.

mod check;
mod files;
mod ninja;
mod sets;
mod tool;
mod user_defined;

pub(crate) use check::DECLARE;
pub(crate) use user_defined::{Bridge, Operation};

use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, Failure};
use crate::values::{Binding, Function, Name, Native, Thunk, Value};

/// Every native bridge, in the order that a hint lists them.
const NATIVE_BRIDGES: &[NativeBridge] = &[
    tool::BRIDGE,
    ninja::BRIDGE,
    files::BRIDGE,
    sets::BRIDGE,
    check::BRIDGE,
];

/// A bridge that is written in Rust.
struct NativeBridge {
    /// The text that a model gives to `bridge`.
    name: &'static str,
    /// Makes the binding that the model gets.
    value: fn() -> Value,
    /// The built-ins that this binding refers to, by their hidden names.
    builtins: &'static [Builtin],
}

/// The built-in `bridge`, which takes either a native bridge's name or the definition of a new one.
pub(super) fn bridge(args: &Args) -> Eval<Value> {
    let Value::Text(name) = args.value(0)? else {
        return user_defined::define(args);
    };
    let name = name.bytes(args.cx)?;
    for native in NATIVE_BRIDGES {
        if native.name.as_bytes() == &name[..] {
            return Ok((native.value)());
        }
    }
    Err(no_such_bridge(Name(name)).into())
}

/// The built-ins of all native bridges.
pub(super) fn hidden_builtins() -> impl Iterator<Item = &'static Builtin> {
    NATIVE_BRIDGES.iter().flat_map(|native| native.builtins)
}

/// A binding of native functions, by the names that a model selects them with.
fn binding_of<'a>(functions: impl IntoIterator<Item = (&'a str, Native)>) -> Value {
    let entries = functions.into_iter().map(|(name, native)| {
        let function = Value::Function(Function::Native(native));
        (name.into(), Thunk::ready(function))
    });
    Value::Binding(Binding::record(entries))
}

/// A binding of `builtins`, each under its hidden name less the backquote.
fn binding_of_builtins(builtins: &[Builtin]) -> Value {
    let function = |builtin: &Builtin| (&builtin.name[1..], Native::Builtin(builtin.name.into()));
    binding_of(builtins.iter().map(function))
}

fn no_such_bridge(name: Name) -> Failure {
    let mut known: Vec<_> = NATIVE_BRIDGES
        .iter()
        .map(|native| format!("\"{}\"", native.name))
        .collect();
    let last = known.pop().unwrap_or_default();
    let hint = format!(
        "the native ones are {} and {last}; \
         define your own with bridge{{ name = …, version = …, define = … }}",
        known.join(", ")
    );
    Failure::new(format!("there is no native bridge `{name}`")).hint(hint)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::hidden_builtins;

    #[test]
    fn the_functions_of_native_bridges_have_hidden_and_distinct_names() {
        let mut seen = HashSet::new();
        for builtin in hidden_builtins() {
            let name = builtin.name;
            assert!(name.starts_with('`'), "a model could write {name}");
            assert!(seen.insert(name), "two functions are called {name}");
        }
        assert!(seen.contains(super::DECLARE));
    }
}
