//! Asks a stored question of a new call's inputs.

use vesta_store::codec;

use super::question::{Head, Step, input_answer};
use crate::eval::context::Cx;
use crate::values::{Function, Thunk, Value};

pub(super) struct Replay<'a> {
    cx: &'a Cx,
    inputs: &'a [Thunk],
    /// The last question, which the next mostly starts like; and the value after each of its steps, with that step's end.
    last: Vec<u8>,
    way: Vec<(usize, Value)>,
    /// All that were answered, one after another.
    pub questions: Vec<u8>,
}

impl<'a> Replay<'a> {
    pub(super) fn new(cx: &'a Cx, inputs: &'a [Thunk]) -> Self {
        Replay {
            cx,
            inputs,
            last: Vec::new(),
            way: Vec::new(),
            questions: Vec::new(),
        }
    }

    /// `None` if evaluating fails, would need a tool, or finds that the question makes no sense here.
    pub(super) fn answer(&mut self, question: &[u8]) -> Option<Vec<u8>> {
        self.cx
            .speculate(|| self.follow(question))
            .inspect(|_| self.questions.extend(question))
    }

    /// Asks each of `questions` again, for the sake of the inputs' watchers. Returns whether all have answers.
    pub(super) fn repeat(mut self, mut questions: &[u8]) -> bool {
        let mut rest = questions;
        while let Ok(step) = codec::decode_next(&mut rest) {
            if !matches!(step, Step::Name(_) | Step::Index(_) | Step::Inside) {
                if self
                    .answer(&questions[..questions.len() - rest.len()])
                    .is_none()
                {
                    return false;
                }
                questions = rest;
            }
        }
        true
    }

    fn follow(&mut self, question: &[u8]) -> Option<Vec<u8>> {
        let (cx, shared) = (
            self.cx,
            self.last
                .iter()
                .zip(question)
                .take_while(|(a, b)| a == b)
                .count(),
        );
        self.way
            .truncate(self.way.partition_point(|(end, _)| *end <= shared));
        question.clone_into(&mut self.last);
        let mut rest = &question[self.way.last().map_or(0, |(end, _)| *end)..];
        loop {
            let next = match (
                codec::decode_next(&mut rest).ok()?,
                self.way.last().map(|(_, value)| value),
            ) {
                (Step::Index(input), None) => self.inputs.get(input as usize)?.force(cx).ok()?,
                (Step::Name(name), Some(Value::Binding(binding))) => {
                    binding.value(cx, &name.into()).ok()??
                }
                (Step::Index(index), Some(Value::List(list))) => {
                    list.get(index as usize)?.force(cx).ok()?
                }
                (Step::Inside, Some(Value::Opaque(_, payload) | Value::Type(_, payload))) => {
                    payload.force(cx).ok()?
                }
                (Step::Inside, Some(Value::Function(Function::Closure(closure)))) => {
                    Value::Binding(closure.kept.clone())
                }
                (last, value) => return ask(cx, last, value?),
            };
            self.way.push((question.len() - rest.len(), next));
        }
    }
}

fn ask(cx: &Cx, question: Step, value: &Value) -> Option<Vec<u8>> {
    Some(match (question, value) {
        (Step::Head, value) => input_answer(&Head::of_input(value)),
        (Step::Has(name), Value::Binding(binding)) => {
            input_answer(&binding.get(cx, &name.into()).ok()?.is_some())
        }
        (Step::Names, Value::Binding(binding)) => input_answer(&binding.names(cx).ok()?),
        (Step::IsEmpty, Value::Binding(binding)) => input_answer(&binding.is_empty(cx).ok()?),
        (Step::Tree, Value::Binding(binding)) => input_answer(&binding.tree(cx).ok()?),
        (Step::Content, Value::Text(text)) => input_answer(&text.blob()),
        (Step::Identity, Value::Function(Function::Closure(closure))) => input_answer(
            &closure
                .identity
                .force(cx)
                .ok()?
                .map(|identity| identity.origin),
        ),
        _ => return None,
    })
}
