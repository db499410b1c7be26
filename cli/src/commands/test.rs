//! `vesta test`: runs a model's tests, and sums them up.

use std::time::Instant;

use serde_json::json;
use vesta::arguments::Test;
use vesta::protocol::FAILURE;
use vesta_evaluator::{Options, Reporter, Verdict, Wanted};
use vesta_store::text::show;
use vesta_store::{Context, Result};

use crate::connection::Client;
use crate::output::junit::{Case, Outcome, junit};
use crate::output::wording::counted;
use crate::server::Server;
use crate::server::evaluation::{evaluate, options};
use crate::server::history::LastBuild;
use crate::server::subject::Subject;

pub(super) fn run(server: &Server, client: &Client, arguments: &Test) -> Result<u8> {
    let began = Instant::now();
    let subject = Subject::named(server, client, &arguments.subject)?
        .aimed(arguments.target.as_deref(), Wanted::Tests);
    // Its reports also go into files.
    let reporter = Reporter {
        colour: false,
        ..subject.sources.reporter(server, client)
    };
    let options = Options {
        keep_going: true,
        test_timeout: Some(arguments.timeout),
        ..options(&arguments.evaluation)
    };
    let evaluated = evaluate(server, client, &subject, options, Some(&reporter))?;
    let last = LastBuild::of(&subject, &evaluated.session).record(&server.store);
    if let Err(failures) = &evaluated.result {
        client.report(
            json!({"ok": false, "errors": failures.iter().map(|f| reporter.failure_json(f)).collect::<Vec<_>>()}),
            [],
        );
        return Ok(evaluated.report_failures(server, client, &reporter));
    }

    let case = |test: vesta_evaluator::Test| {
        let run = last
            .tools
            .iter()
            .rfind(|tool| tool.is_unchecked && tool.target == test.name);
        let (outcome, output) = match &test.verdict {
            Verdict::Broken(failure) => (Outcome::Broken, reporter.failure(failure)),
            Verdict::Ran(0, streams) => (Outcome::Passed, reporter.streams(streams)),
            Verdict::Ran(_, streams) if run.is_some_and(|run| run.timed_out) => {
                (Outcome::TimedOut, reporter.streams(streams))
            }
            Verdict::Ran(status, streams) => (Outcome::Failed(*status), reporter.streams(streams)),
        };
        let is_cached = run.is_none()
            && matches!(&test.verdict, Verdict::Ran(0, streams) if !streams.is_empty());
        Case {
            is_cached,
            name: show(test.name.as_bytes()),
            outcome,
            seconds: run.map(|run| (run.ended - run.started).as_secs_f64()),
            output,
        }
    };
    let cases: Vec<_> = evaluated.session.tests().into_iter().map(case).collect();
    if let Some(path) = arguments.junit.as_ref().map(|path| client.path(path)) {
        std::fs::write(&path, junit(&subject.sources.name(), &cases)).at("write", &path)?;
    }
    let failed: Vec<_> = cases
        .iter()
        .filter(|case| case.outcome != Outcome::Passed)
        .collect();
    let cached = cases.iter().filter(|case| case.is_cached).count();
    let passed = cases.len() - failed.len();
    let json = json!({
        "ok": failed.is_empty(), "passed": passed, "failed": failed.len(), "cached": cached,
        "tools_run": last.counts.tools_run, "tests": cases.iter().map(case_json).collect::<Vec<_>>(),
    });
    let summary = format!(
        "{}: {passed} passed ({cached} from the cache), {} failed, {:.2} s",
        counted(cases.len() as u64, "test"),
        failed.len(),
        began.elapsed().as_secs_f64()
    );
    let mut lines: Vec<_> = cases.iter().map(case_line).collect();
    for (index, case) in failed.iter().enumerate() {
        // One broken library breaks many tests alike.
        let twin = failed[..index]
            .iter()
            .find(|other| case.outcome == Outcome::Broken && other.output == case.output);
        let output = twin.map_or(case.output.trim_end().into(), |twin| {
            format!("as for {}", twin.name)
        });
        lines.push(
            format!("\n--- {} {}\n{output}", case.name, case.outcome.describe())
                .trim_end()
                .into(),
        );
    }
    lines.extend((!failed.is_empty()).then(String::new));
    client.report(json, lines.into_iter().chain([summary]));
    Ok(if failed.is_empty() { 0 } else { FAILURE })
}

fn case_line(case: &Case) -> String {
    let time = case
        .seconds
        .map(|seconds| format!(" ({seconds:.2} s)"))
        .or(case.is_cached.then(|| " (cached)".into()));
    format!(
        "{}  {}{}",
        if case.outcome == Outcome::Passed {
            "pass"
        } else {
            "FAIL"
        },
        case.name,
        time.unwrap_or_default()
    )
}

fn case_json(case: &Case) -> serde_json::Value {
    let (word, status) = match case.outcome {
        Outcome::Passed => ("passed", Some(0)),
        Outcome::Failed(status) => ("failed", Some(status)),
        Outcome::TimedOut => ("timed-out", None),
        Outcome::Broken => ("broken", None),
    };
    json!({"name": case.name, "outcome": word, "status": status, "cached": case.is_cached, "seconds": case.seconds, "output": case.output})
}
