//! Gives the value or the type of a model or an expression, without shipping anything.

use std::path::Path;

use vesta_evaluator::Data;
use vesta_store::Result;

use crate::evaluation::Supervisor;
use crate::input::BuildInput;
use crate::{EngineError, EvaluationOptions, Invocation};

/// What to evaluate. A model is named by a directory, its file or a version.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Question<'a> {
    Model(&'a Path),
    /// An expression that is a model by itself.
    Expression(&'a [u8]),
    /// An expression that sees the names of a model.
    InModel {
        model: &'a Path,
        expression: &'a [u8],
    },
}

/// The value that `question` asks for, evaluated in full.
pub fn evaluate(
    invocation: &Invocation,
    question: Question,
    options: &EvaluationOptions,
) -> Result<Data, EngineError> {
    PreparedQuestion::new(invocation, question)?.value(options)
}

/// A question whose files have been snapshotted, so that its type and its value are sure to agree.
pub struct PreparedQuestion<'a> {
    invocation: &'a Invocation<'a>,
    input: BuildInput,
}

impl<'a> PreparedQuestion<'a> {
    pub fn new(invocation: &'a Invocation<'a>, question: Question) -> Result<Self> {
        invocation.store.keep_reserve()?;
        let input = match question {
            Question::Model(model) => BuildInput::named(invocation, model)?,
            Question::Expression(text) => BuildInput::of_expression(invocation, text)?,
            Question::InModel { model, expression } => {
                let mut input = BuildInput::named(invocation, model)?;
                if let Ok(goal) = &mut input.goal {
                    goal.expression = Some(expression.to_vec());
                }
                input
            }
        };
        Ok(PreparedQuestion { invocation, input })
    }

    /// The type that the checker finds, which takes no tool. It is `None` if a model has a fault.
    /// [`Self::value`] then reports that fault, before it would run any tool.
    pub fn type_name(&self, options: &EvaluationOptions) -> Option<String> {
        let goal = self.input.goal.as_ref().ok()?;
        let uses_cache = !options.no_cache;
        let wants_type = true;
        let checked = vesta_evaluator::check(self.invocation.store, goal, uses_cache, wants_type);
        if !checked.contradictions.is_empty() {
            return None;
        }
        checked.type_name
    }

    pub fn value(&self, options: &EvaluationOptions) -> Result<Data, EngineError> {
        let reporter = self.input.sources.reporter(self.invocation);
        let evaluated = Supervisor::new(self.invocation, &self.input)
            .showing_tool_output(&reporter)
            .fetching_files()
            .evaluate(options.for_session())?;
        Ok(evaluated.value(&self.input.sources)?)
    }
}
