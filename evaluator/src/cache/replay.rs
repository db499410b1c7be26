//! Asks a stored question of a new call's inputs.

use vesta_store::codec;

use super::question::{Head, Step, input_answer};
use crate::context::Cx;
use crate::values::{Function, Thunk, Value};

/// `None` if evaluating fails, would need a tool, or finds that the question makes no sense here.
pub(super) fn answer(cx: &Cx, inputs: &[Thunk], mut question: &[u8]) -> Option<Vec<u8>> {
    let Step::Index(input) = codec::decode_next(&mut question).ok()? else { return None };
    let mut value = inputs.get(input as usize)?.force(cx).ok()?;
    loop {
        value = match (codec::decode_next(&mut question).ok()?, value) {
            (Step::Name(name), Value::Binding(binding)) => binding.value(cx, &name.into()).ok()??,
            (Step::Index(index), Value::List(list)) => list.get(index as usize)?.force(cx).ok()?,
            (Step::Inside, Value::Opaque(_, payload) | Value::Type(_, payload)) => payload.force(cx).ok()?,
            (Step::Inside, Value::Function(Function::Closure(closure))) => Value::Binding(closure.kept.clone()),
            (last, value) => return ask(cx, last, value),
        };
    }
}

fn ask(cx: &Cx, question: Step, value: Value) -> Option<Vec<u8>> {
    Some(match (question, value) {
        (Step::Head, value) => input_answer(&Head::of_input(&value)),
        (Step::Has(name), Value::Binding(binding)) => input_answer(&binding.get(cx, &name.into()).ok()?.is_some()),
        (Step::Names, Value::Binding(binding)) => input_answer(&binding.names(cx).ok()?),
        (Step::IsEmpty, Value::Binding(binding)) => input_answer(&binding.is_empty(cx).ok()?),
        (Step::Tree, Value::Binding(binding)) => input_answer(&binding.tree(cx).ok()?),
        (Step::Content, Value::Text(text)) => input_answer(&text.blob()),
        (Step::Identity, Value::Function(Function::Closure(closure))) => {
            input_answer(&closure.identity.force(cx).ok()?.map(|identity| identity.origin))
        }
        _ => return None,
    })
}
