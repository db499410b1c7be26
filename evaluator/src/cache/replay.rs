//! Asks the questions of stored entries of a new call's inputs.
//!
//! The answers must be encoded just as `watch.rs` logs them, or nothing would ever hit. A question
//! comes from an earlier call, and this one may never need the value that it is about. So it is
//! answered by speculation, which starts no tool, reports no failure and does little work.

use vesta_store::codec;

use super::Circumstance;
use super::question::{Head, Step, input_answer};
use crate::eval::context::{Cx, SPECULATION_STEPS};
use crate::values::{Function, Thunk, Value};

/// Each answer adds this many steps to what the lookup may take. It is a round figure, well above
/// what an ordinary input takes, so that a large entry does not run out for its size alone.
const STEPS_PER_ANSWER: usize = 50;

/// Answers a series of questions about one call's inputs.
pub(super) struct Replay<'a> {
    cx: &'a Cx,
    inputs: &'a [Thunk],
    /// The previous question. The next one mostly starts with the same steps.
    previous: Vec<u8>,
    /// For each step of the previous question's path, the offset at which the step ends and the
    /// value that it led to. Steps that the next question shares are not taken again.
    visited: Vec<(usize, Value)>,
    /// Every question that has been answered, one after another.
    pub answered: Vec<u8>,
    pub circumstances: Vec<Circumstance>,
    /// The number of questions, and of steps that it took to answer them.
    pub cost: usize,
    steps_left: usize,
}

impl<'a> Replay<'a> {
    pub(super) fn new(cx: &'a Cx, inputs: &'a [Thunk]) -> Self {
        Replay {
            cx,
            inputs,
            previous: Vec::new(),
            visited: Vec::new(),
            answered: Vec::new(),
            circumstances: Vec::new(),
            cost: 0,
            steps_left: SPECULATION_STEPS,
        }
    }

    /// Returns the encoded answer to `question`. There is none if evaluating the input fails, takes
    /// too long or would start a tool, or if the question does not fit the value that it leads to.
    pub(super) fn answer(&mut self, question: &[u8]) -> Option<Vec<u8>> {
        let steps = self.steps_left;
        let (answer, taken) = self.cx.speculate_within(steps, || self.follow(question));
        self.cost += 1 + taken;
        self.steps_left = steps.saturating_sub(taken) + STEPS_PER_ANSWER;
        let answer = answer?;
        self.answered.extend(question);
        Some(answer)
    }

    /// Asks each of `questions`, which another replay has answered, so that the watchers of these
    /// inputs log them. Returns whether all of them have answers.
    pub(super) fn ask_again(mut self, mut questions: &[u8]) -> bool {
        let mut rest = questions;
        while let Ok(step) = codec::decode_next::<Step>(&mut rest) {
            if step.is_part_of_path() {
                continue;
            }
            let question = &questions[..questions.len() - rest.len()];
            if self.answer(question).is_none() {
                return false;
            }
            questions = rest;
        }
        true
    }

    /// Follows the path of `question`, and asks its last step of the value there.
    fn follow(&mut self, question: &[u8]) -> Option<Vec<u8>> {
        let start = self.keep_shared_steps(question);
        let mut rest = &question[start..];
        loop {
            let step: Step = codec::decode_next(&mut rest).ok()?;
            let next = match (step, self.visited.last()) {
                (Step::Index(input), None) => {
                    self.inputs.get(input as usize)?.force(self.cx).ok()?
                }
                (Step::Circumstance(circumstance), None) => {
                    self.circumstances.push(circumstance);
                    return Some(self.cx.session().calls.observe(circumstance).answer);
                }
                (_, None) => return None,
                (_, Some((_, value))) if step.is_part_of_path() => enter(self.cx, step, value)?,
                (_, Some((_, value))) => return ask(self.cx, step, value),
            };
            self.visited.push((question.len() - rest.len(), next));
        }
    }

    /// Forgets the visited steps that `question` does not share with the previous one. Returns the
    /// offset in `question` at which the shared steps end.
    fn keep_shared_steps(&mut self, question: &[u8]) -> usize {
        let pairs = self.previous.iter().zip(question);
        let shared_bytes = pairs.take_while(|(a, b)| a == b).count();
        let shared_steps = self
            .visited
            .partition_point(|(end, _)| *end <= shared_bytes);
        self.visited.truncate(shared_steps);
        question.clone_into(&mut self.previous);
        self.visited.last().map_or(0, |(end, _)| *end)
    }
}

/// Returns the value inside `value` that `step` leads to.
fn enter(cx: &Cx, step: Step, value: &Value) -> Option<Value> {
    match (step, value) {
        (Step::Name(name), Value::Binding(binding)) => binding.value(cx, &name.into()).ok()?,
        (Step::Index(index), Value::List(list)) => list.get(index as usize)?.force(cx).ok(),
        (Step::Inside, Value::Opaque(_, payload) | Value::Type(_, payload)) => {
            payload.force(cx).ok()
        }
        (Step::Inside, Value::Function(Function::Closure(closure))) => {
            Some(Value::Binding(closure.kept.clone()))
        }
        _ => None,
    }
}

/// Asks the last step of a question of `value`, and returns the encoded answer.
fn ask(cx: &Cx, step: Step, value: &Value) -> Option<Vec<u8>> {
    Some(match (step, value) {
        (Step::Head, value) => input_answer(&Head::of_input(value)),
        (Step::Has(name), Value::Binding(binding)) => {
            input_answer(&binding.get(cx, &name.into()).ok()?.is_some())
        }
        (Step::Names, Value::Binding(binding)) => input_answer(&binding.names(cx).ok()?),
        (Step::IsEmpty, Value::Binding(binding)) => input_answer(&binding.is_empty(cx).ok()?),
        (Step::Tree, Value::Binding(binding)) => input_answer(&binding.tree(cx).ok()?),
        (Step::Content, Value::Text(text)) => input_answer(&text.blob()),
        (Step::Identity, Value::Function(Function::Closure(closure))) => {
            let identity = closure.identity.force(cx).ok()?;
            input_answer(&identity.map(|identity| identity.origin))
        }
        _ => return None,
    })
}
