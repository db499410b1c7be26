//! The actuals of a native function, checked as they are taken.

use std::sync::Arc;

use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::diagnostics::hints::near_spelling;
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::values::{Binding, Function, List, Name, Text, Thunk, Value};

/// Actuals by position.
pub(crate) struct Args<'a> {
    pub cx: &'a Cx,
    pub function: &'static str,
    pub actuals: List,
    pub caller: &'a Caller,
}

impl<'a> Args<'a> {
    pub(crate) fn new(
        cx: &'a Cx,
        function: &'static str,
        arity: Option<usize>,
        actuals: List,
        caller: &'a Caller,
    ) -> Eval<Args<'a>> {
        match arity {
            Some(arity) if arity != actuals.len() => {
                let noun = if arity == 1 { "actual" } else { "actuals" };
                fail(format!(
                    "`{function}` takes {arity} {noun}, not {}",
                    actuals.len()
                ))
            }
            _ => Ok(Args {
                cx,
                function,
                actuals,
                caller,
            }),
        }
    }

    /// Forces every actual, in parallel.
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

    /// An integer that is not negative.
    pub(crate) fn count(&self, index: usize) -> Eval<usize> {
        let int = self.int(index)?;
        usize::try_from(int).or_else(|_| {
            fail(format!(
                "{} needs a number from 0 on, not {int}",
                self.function
            ))
        })
    }

    pub(crate) fn text(&self, index: usize) -> Eval<Text> {
        self.value(index)?.to_text(self.function)
    }

    pub(crate) fn bytes(&self, index: usize) -> Eval<Arc<[u8]>> {
        self.text(index)?.bytes(self.cx)
    }

    pub(crate) fn name(&self, index: usize) -> Eval<Name> {
        self.bytes(index).map(Name)
    }

    pub(crate) fn list(&self, index: usize) -> Eval<List> {
        self.value(index)?.to_list(self.cx, self.function)
    }

    pub(crate) fn binding(&self, index: usize) -> Eval<Binding> {
        self.value(index)?.to_binding(self.function)
    }

    pub(crate) fn callee(&self, index: usize) -> Eval<Function> {
        match self.value(index)? {
            Value::Function(function) => Ok(function),
            other => Err(other.is_not("a function", self.function)),
        }
    }
}

/// Actuals by name.
pub(crate) struct Named<'a> {
    cx: &'a Cx,
    function: &'static str,
    actual: Binding,
}

impl<'a> Named<'a> {
    pub(crate) fn new(
        cx: &'a Cx,
        function: &'static str,
        actuals: &List,
        known: &[&str],
    ) -> Eval<Named<'a>> {
        let [actual] = &actuals[..] else {
            let failure = Failure::new(format!("{function} takes one binding"));
            return Err(failure
                .hint(format!(
                    "write {function}{{ {} = …, {} = …, … }}",
                    known[0], known[1]
                ))
                .into());
        };
        let actual = actual.force(cx)?.to_binding(function)?;
        if let Some(unknown) = actual
            .names(cx)?
            .iter()
            .find(|name| !known.iter().any(|k| k.as_bytes() == &name[..]))
        {
            let spelling = near_spelling(unknown, known.iter().map(|name| Name::from(*name)));
            let hint = spelling.unwrap_or_else(|| format!("it takes {}", known.join(", ")));
            return Err(
                Failure::new(format!("{function} does not know `{unknown}`"))
                    .hint(hint)
                    .into(),
            );
        }
        Ok(Named {
            cx,
            function,
            actual,
        })
    }

    pub(crate) fn optional(&self, name: &str) -> Eval<Option<Thunk>> {
        self.actual.get(self.cx, &name.into())
    }

    pub(crate) fn value(&self, name: &str) -> Eval<Option<Value>> {
        self.actual.value(self.cx, &name.into())
    }

    pub(crate) fn required(&self, name: &str) -> Eval<Thunk> {
        let missing = || {
            Failure::new(format!("{} needs `{name}`", self.function))
                .hint("it takes nothing from the scope")
        };
        Ok(self.optional(name)?.ok_or_else(missing)?)
    }
}
