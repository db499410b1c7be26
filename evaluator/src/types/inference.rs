//! Finds a type for a type argument that a call by name leaves out, as in `same{ x = 3 }`.

use super::Type;
use super::opaque::sealed_parts;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::syntax::ast::Form;
use crate::values::{Thunk, Value};

/// The type of the first value that lies `depth` lists deep in `actual`, or `ANY` if there is
/// none. The actual is evaluated only if the function looks at this type.
pub(crate) fn infer(actual: Option<Thunk>, depth: usize) -> Value {
    let inferred = Thunk::new(move |cx| {
        let inferred = match &actual {
            Some(actual) => type_at_depth(cx, actual, depth)?,
            None => Type::Simple(Form::Any),
        };
        Ok(inferred.into_value())
    });
    Type::Inferred(inferred).into_value()
}

fn type_at_depth(cx: &Cx, actual: &Thunk, depth: usize) -> Eval<Type> {
    let mut value = actual.force(cx)?;
    for _ in 0..depth {
        let items = value.to_list(cx, "inferring a type")?;
        match items.first() {
            Some(first) => value = first.force(cx)?,
            None => return Ok(Type::Simple(Form::Any)),
        }
    }
    type_of_value(cx, &value)
}

/// A list's type is taken from its first element. Bindings and functions have the type `ANY`.
fn type_of_value(cx: &Cx, value: &Value) -> Eval<Type> {
    Ok(match value {
        Value::Bool(_) => Type::Simple(Form::Bool),
        Value::Int(_) => Type::Simple(Form::Int),
        Value::Text(_) => Type::Simple(Form::Text),
        Value::Type(..) => Type::Simple(Form::Type),
        Value::List(_) => {
            let element = infer(Some(Thunk::ready(value.clone())), 1);
            Type::List(Thunk::ready(element))
        }
        Value::Opaque(kind, _) => match sealed_parts(cx, value)? {
            Some((opaque, _)) => Type::Abstract(opaque),
            None => Type::Bridged(kind.clone()),
        },
        Value::Err | Value::Binding(_) | Value::Function(_) => Type::Simple(Form::Any),
    })
}
