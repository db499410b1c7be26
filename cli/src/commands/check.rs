//! `vesta check`: says whether a system's parts fit their declarations.

use std::path::Path;

use serde_json::json;
use vesta_engine::models::check;
use vesta_engine::{EvaluationOptions, Invocation};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::failures_json;
use crate::output::wording::counted;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    input: &Path,
    no_cache: bool,
) -> CommandResult {
    let mut options = EvaluationOptions::default();
    options.no_cache = no_cache;
    let report = check(invocation, input, &options)?;

    let reporter = report.sources.reporter(invocation);
    for warning in &report.warnings {
        client.say(reporter.harmless(warning));
    }
    for failure in &report.failures {
        client.say(reporter.failure(failure));
    }
    client.report_json(json!({
        "ok": report.failures.is_empty(),
        "models_checked": report.models_checked,
        "models_cached": report.models_cached,
        "steps": report.steps,
        "errors": failures_json(&reporter, &report.failures),
        "warnings": failures_json(&reporter, &report.warnings),
    }));
    let state = match report.failures.len() {
        0 => "checks".into(),
        errors => format!("has {}", counted(errors as u64, "error")),
    };
    client.say(format!(
        "{} {state}: {} checked, {} known to be sound",
        report.sources.name(),
        counted(report.models_checked, "model"),
        report.models_cached
    ));
    Ok(Exit::success_if(report.failures.is_empty()))
}
