//! `vesta test`: runs a model's tests, and sums them up.

use std::time::Instant;

use serde_json::{Value as Json, json};
use vesta::arguments::TestArgs;
use vesta_engine::building::{CaseOutcome, TestCase, TestRequest, test};
use vesta_engine::{EngineError, Invocation};
use vesta_store::Context;
use vesta_store::text::show;

use super::support::{CommandResult, evaluation_options};
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::{failures_json, report_failed_evaluation};
use crate::output::junit::junit;
use crate::output::wording::{counted, json_array};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &TestArgs,
) -> CommandResult {
    let began = Instant::now();
    let mut request = TestRequest::new(&args.subject, args.timeout);
    request.target = args.target.clone();
    request.options = evaluation_options(&args.evaluation);
    let report = match test(invocation, &request) {
        Err(EngineError::Evaluation(failed)) => {
            let reporter = failed.sources.plain_reporter(invocation);
            let errors = failures_json(&reporter, &failed.failures);
            client.report_json(json!({"ok": false, "errors": errors}));
            return Ok(report_failed_evaluation(
                invocation, client, &failed, &reporter,
            ));
        }
        other => other?,
    };
    let cases = &report.cases;
    if let Some(path) = &args.junit {
        let path = invocation.user().path(path);
        std::fs::write(&path, junit(&report.sources.name(), cases)).at("write", &path)?;
    }

    let failed: Vec<_> = cases
        .iter()
        .filter(|case| case.outcome.is_failure())
        .collect();
    let is_skipped = |case: &&TestCase| case.outcome == CaseOutcome::Skipped;
    let skipped = cases.iter().filter(is_skipped).count();
    let passed = cases.len() - failed.len() - skipped;
    let cached = cases.iter().filter(|case| case.is_cached).count();
    let json = json!({
        "ok": failed.is_empty(),
        "passed": passed,
        "failed": failed.len(),
        "skipped": skipped,
        "cached": cached,
        "tools_run": report.tools_run,
        "tests": json_array(cases, case_json),
    });
    let mut lines: Vec<_> = cases.iter().map(case_line).collect();
    let is_notable = |case: &&TestCase| case.outcome.is_failure() || case.has_sanitizer_report;
    lines.extend(output_sections(&Vec::from_iter(
        cases.iter().filter(is_notable),
    )));
    let skipped = match skipped {
        0 => String::new(),
        count => format!(", {count} skipped"),
    };
    lines.push(format!(
        "{}: {passed} passed ({cached} from the cache), {} failed{skipped}, {:.2} s",
        counted(cases.len() as u64, "test"),
        failed.len(),
        began.elapsed().as_secs_f64()
    ));
    client.report(json, lines);
    Ok(Exit::success_if(failed.is_empty()))
}

fn name_of(case: &TestCase) -> String {
    show(case.name.as_bytes())
}

fn case_line(case: &TestCase) -> String {
    let mark = match case.outcome {
        CaseOutcome::Passed => "pass",
        CaseOutcome::Skipped => "skip",
        _ => "FAIL",
    };
    let name = name_of(case);
    match case.time {
        Some(time) => format!("{mark}  {name} ({:.2} s)", time.as_secs_f64()),
        None if case.is_cached => format!("{mark}  {name} (cached)"),
        None => format!("{mark}  {name}"),
    }
}

/// The output of each of `cases`, under a heading. Blank lines set them off.
fn output_sections(cases: &[&TestCase]) -> Vec<String> {
    let mut sections = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        // One broken library breaks many tests alike, and its errors are shown only once.
        let mut output = case.output.clone();
        if case.outcome == CaseOutcome::Broken
            && let Some(earlier) = cases[..index]
                .iter()
                .find(|other| other.output == case.output)
        {
            output = format!("as for {}", name_of(earlier));
        }
        let but = if case.has_sanitizer_report {
            ", but a sanitizer has reported"
        } else {
            ""
        };
        let mut section = format!("\n--- {} {}{but}\n{output}", name_of(case), case.outcome);
        if let Some(hint) = &case.hint {
            section = format!("{}\nhint: {hint}", section.trim_end());
        }
        sections.push(section.trim_end().to_owned());
    }
    if !sections.is_empty() {
        sections.push(String::new());
    }
    sections
}

fn case_json(case: &TestCase) -> Json {
    json!({
        "name": name_of(case),
        "outcome": case.outcome.name(),
        "status": case.outcome.exit_status(),
        "cached": case.is_cached,
        "seconds": case.time.map(|time| time.as_secs_f64()),
        "output": case.output,
        "hint": case.hint,
        "sanitizer_report": case.has_sanitizer_report,
    })
}
