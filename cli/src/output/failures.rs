//! Tells the user why a command failed. Each function returns the status to exit with.

use serde_json::{Value as Json, json};
use vesta::arguments::Command;
use vesta::protocol;
use vesta_engine::{EngineError, FailedEvaluation, Invocation};
use vesta_evaluator::{Failure, Reporter};
use vesta_store::Error;

use super::wording::json_array;
use crate::connection::{ClientConnection, Exit};

pub(crate) fn report_engine_error(
    invocation: &Invocation,
    client: &ClientConnection,
    command: &Command,
    error: &EngineError,
) -> Exit {
    match error {
        EngineError::System(error) => report_error(client, command, error),
        EngineError::Unresolved(model) => {
            let reporter = model.sources.reporter(invocation);
            client.say(reporter.failure(&model.failure));
            let errors = [reporter.failure_json(&model.failure)];
            client.report_json(json!({"ok": false, "errors": errors}));
            Exit::FAILURE
        }
        EngineError::Evaluation(failed) => report_failed_evaluation(
            invocation,
            client,
            failed,
            &failed.sources.reporter(invocation),
        ),
        other => report_error(client, command, &Error::new(other.to_string())),
    }
}

/// Reports an error that has no place in a model.
pub(crate) fn report_error(client: &ClientConnection, command: &Command, error: &Error) -> Exit {
    let hint = error.hint.as_deref();
    client.say(protocol::complaint(
        &error.message,
        hint,
        client.terminal.takes_colour,
    ));
    if let Some(json) = protocol::failure_json(command, &error.message, hint) {
        client.report_json(json);
    }
    if client.has_hung_up() {
        Exit::INTERRUPTED
    } else {
        Exit::FAILURE
    }
}

/// Prints the failures on standard error. What goes to standard output is up to the command.
pub(crate) fn report_failed_evaluation(
    invocation: &Invocation,
    client: &ClientConnection,
    failed: &FailedEvaluation,
    reporter: &Reporter,
) -> Exit {
    // A tool's output is what the user most wants to read, so it goes last, next to their prompt.
    let mut failures: Vec<_> = failed.failures.iter().collect();
    failures.sort_by_key(|failure| failure.is_of_tool());
    let reports: Vec<_> = failures
        .into_iter()
        .map(|failure| reporter.failure(failure))
        .collect();

    // A report names a file of a version by its path in the mount, even if there is no mount. Such
    // a path can also be in a tool's output, so only the finished text shows whether the user will
    // see one.
    let engine = invocation.engine();
    let mount = format!("{}/", engine.mounts().usual_point().display());
    if engine.mounts().points().is_empty() && reports.iter().any(|report| report.contains(&mount)) {
        client.say(format!(
            "note: after `vesta mount`, the paths under {mount} can be opened"
        ));
    }
    for report in reports {
        client.say(report);
    }

    if engine.is_stopping() {
        let error = server_was_stopped();
        let colour = client.terminal.takes_colour;
        client.say(protocol::complaint(
            &error.message,
            error.hint.as_deref(),
            colour,
        ));
        Exit::FAILURE
    } else if failed.was_cancelled {
        Exit::INTERRUPTED
    } else {
        Exit::FAILURE
    }
}

/// The error of a command that `vesta stop` has cut short.
pub(crate) fn server_was_stopped() -> Error {
    Error::new("the server was stopped").hint("run the command again")
}

/// The value of the field `errors`.
pub(crate) fn failures_json(reporter: &Reporter, failures: &[Failure]) -> Json {
    json_array(failures, |failure| reporter.failure_json(failure))
}
