//! `vesta eval`: prints the value or the type of a model or an expression.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::Value as Json;
use vesta::arguments::EvalArgs;
use vesta_engine::Invocation;
use vesta_engine::models::{PreparedQuestion, Question};
use vesta_evaluator::builtin_names;

use super::support::{CommandResult, evaluation_options};
use crate::connection::{ClientConnection, Exit};

/// What the checker calls a type that it knows nothing of.
const UNKNOWN_TYPE: &str = "ANY";

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &EvalArgs,
) -> CommandResult {
    if args.builtins {
        client.report_json(builtin_names().into());
        return Ok(Exit::SUCCESS);
    }
    let options = evaluation_options(&args.evaluation);
    let question = PreparedQuestion::new(invocation, question(args))?;
    let mut checked_type = None;
    if args.only_type || args.with_type {
        checked_type = question.type_name(&options);
    }
    // If there is no type, a model has a fault, and the evaluation below reports it.
    if args.only_type
        && let Some(name) = checked_type
    {
        client.report(name.as_str().into(), [name]);
        return Ok(Exit::SUCCESS);
    }

    let value = question.value(&options)?;
    let store = invocation.store();
    if client.wants_json {
        client.report_json(value.to_json(store)?);
    } else if args.with_type {
        // Where the checker knows nothing, the value itself still tells something.
        let type_name = match checked_type.as_deref() {
            None | Some(UNKNOWN_TYPE) => value.type_name(),
            Some(name) => name,
        };
        let text = value.to_model_text(store, false)?;
        client.report(Json::Null, [format!("{text} : {type_name}")]);
    } else {
        client.report(Json::Null, [value.to_model_text(store, true)?]);
    }
    Ok(Exit::SUCCESS)
}

fn question(args: &EvalArgs) -> Question<'_> {
    let expression = args.expression.as_deref().map(OsStrExt::as_bytes);
    match (args.model.as_deref(), expression) {
        (Some(model), Some(expression)) => Question::InModel { model, expression },
        (Some(model), None) => Question::Model(model),
        (None, Some(expression)) => Question::Expression(expression),
        (None, None) => Question::Model(Path::new(".")),
    }
}
