//! Gives a native function its actuals, by position or by name.
//!
//! An actual is forced and checked only when the function asks for it. One of the wrong type fails
//! with a message that names the function.

use std::sync::Arc;

use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::diagnostics::hints::near_spelling;
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::values::{Binding, Function, List, Name, Text, Thunk, Value};

/// One call of a native function that takes its actuals by position.
///
/// Each method with an `index` forces that actual, and fails unless it has the type that the method
/// returns. It panics if there is no such actual, which the check of the arity rules out.
pub(crate) struct Args<'a> {
    pub cx: &'a Cx,
    /// The function's name, for messages.
    pub function: &'static str,
    /// The actuals, still lazy, for a function that passes one on without looking at it.
    pub actuals: List,
    /// Where the call was made. A built-in that calls a function does so on this caller's behalf.
    pub caller: &'a Caller,
}

impl<'a> Args<'a> {
    /// Checks that there are `arity` actuals, unless that is `None`.
    pub(crate) fn new(
        cx: &'a Cx,
        function: &'static str,
        arity: Option<usize>,
        actuals: List,
        caller: &'a Caller,
    ) -> Eval<Args<'a>> {
        let given = actuals.len();
        if let Some(arity) = arity
            && arity != given
        {
            let noun = if arity == 1 { "actual" } else { "actuals" };
            return fail(format!("`{function}` takes {arity} {noun}, not {given}"));
        }
        Ok(Args {
            cx,
            function,
            actuals,
            caller,
        })
    }

    /// Forces every actual. If several need tools, those run in parallel.
    pub(crate) fn all(&self) -> Eval<Vec<Value>> {
        self.cx.force_all(&self.actuals)
    }

    pub(crate) fn value(&self, index: usize) -> Eval<Value> {
        self.actuals[index].force(self.cx)
    }

    pub(crate) fn bool(&self, index: usize) -> Eval<bool> {
        self.value(index)?.to_bool(self.function)
    }

    pub(crate) fn int(&self, index: usize) -> Eval<i64> {
        self.value(index)?.to_int(self.function)
    }

    /// An integer that must not be negative.
    pub(crate) fn count(&self, index: usize) -> Eval<usize> {
        let int = self.int(index)?;
        let Ok(count) = usize::try_from(int) else {
            let function = self.function;
            return fail(format!("{function} needs a number from 0 on, not {int}"));
        };
        Ok(count)
    }

    /// A text, whose contents are not read yet.
    pub(crate) fn text(&self, index: usize) -> Eval<Text> {
        self.value(index)?.to_text(self.function)
    }

    /// The contents of a text, which may have to be read from the store.
    pub(crate) fn bytes(&self, index: usize) -> Eval<Arc<[u8]>> {
        self.text(index)?.bytes(self.cx)
    }

    /// The contents of a text, as a name.
    pub(crate) fn name(&self, index: usize) -> Eval<Name> {
        self.bytes(index).map(Name)
    }

    /// A list, whose elements are still lazy.
    pub(crate) fn list(&self, index: usize) -> Eval<List> {
        self.value(index)?.to_list(self.cx, self.function)
    }

    pub(crate) fn binding(&self, index: usize) -> Eval<Binding> {
        self.value(index)?.to_binding(self.function)
    }

    /// A function, for the built-in to call.
    pub(crate) fn callee(&self, index: usize) -> Eval<Function> {
        match self.value(index)? {
            Value::Function(function) => Ok(function),
            other => Err(other.is_not("a function", self.function)),
        }
    }
}

/// The actuals of a native function that takes them by name, as in `Run{ command = … }`.
///
/// Unlike a function in a model, it refuses names that it does not know, and takes nothing from its
/// caller's scope. So a misspelt option is an error, and is not silently ignored.
pub(crate) struct NamedArgs<'a> {
    cx: &'a Cx,
    /// The function's name, for messages.
    function: &'static str,
    actual: Binding,
}

impl<'a> NamedArgs<'a> {
    /// Checks that `actuals` is one binding, with none but the `known` names. There must be at
    /// least two of those, and the first two serve as the example in a hint.
    pub(crate) fn new(
        cx: &'a Cx,
        function: &'static str,
        actuals: &List,
        known: &[&str],
    ) -> Eval<NamedArgs<'a>> {
        let [actual] = &actuals[..] else {
            let hint = format!(
                "write {function}{{ {} = …, {} = …, … }}",
                known[0], known[1]
            );
            let failure = Failure::new(format!("{function} takes one binding"));
            return Err(failure.hint(hint).into());
        };
        let actual = actual.force(cx)?.to_binding(function)?;
        for name in actual.names(cx)?.iter() {
            if !known.iter().any(|known| known.as_bytes() == &name[..]) {
                return Err(unknown_name(function, name, known).into());
            }
        }
        Ok(NamedArgs {
            cx,
            function,
            actual,
        })
    }

    /// The actual `name`, still lazy, if it is given.
    pub(crate) fn optional(&self, name: &str) -> Eval<Option<Thunk>> {
        self.actual.get(self.cx, &name.into())
    }

    /// The actual `name`, forced, if it is given.
    pub(crate) fn value(&self, name: &str) -> Eval<Option<Value>> {
        self.actual.value(self.cx, &name.into())
    }

    /// The actual `name`, still lazy, which must be given.
    pub(crate) fn required(&self, name: &str) -> Eval<Thunk> {
        let Some(actual) = self.optional(name)? else {
            let failure = Failure::new(format!("{} needs `{name}`", self.function));
            return Err(failure.hint("it takes nothing from the scope").into());
        };
        Ok(actual)
    }
}

fn unknown_name(function: &str, name: &Name, known: &[&str]) -> Failure {
    let hint = near_spelling(name, known.iter().copied().map(Name::from))
        .unwrap_or_else(|| format!("it takes {}", known.join(", ")));
    Failure::new(format!("{function} does not know `{name}`")).hint(hint)
}
