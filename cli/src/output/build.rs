//! The report of a build, which `vesta build` and `vesta watch` print.

use serde_json::{Value as Json, json};
use vesta::arguments::BuildArgs;
use vesta_engine::Invocation;
use vesta_engine::building::{Built, PlainValue};
use vesta_evaluator::Reporter;
use vesta_store::text::{show, show_path};
use vesta_store::{Context, Store};

use super::failures::{failures_json, report_failed_evaluation};
use super::timeline::timeline;
use super::wording::{counted, for_target, json_array};
use crate::connection::{ClientConnection, Exit};

/// Writes the timeline if one is wanted. Then prints the result, a summary, and any failures.
pub(crate) fn report_build(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &BuildArgs,
    mut built: Built,
) -> Exit {
    if let Some(path) = &args.trace {
        let path = invocation.user().path(path);
        let text = timeline(built.times, &built.tools).to_string();
        if let Err(error) = std::fs::write(&path, text).at("write", &path) {
            built.fail_with(error);
        }
    }
    // One reporter serves both forms, since it walks all sources to find a tool's files.
    let reporter = built.sources.reporter(invocation);
    // The JSON is made only on demand, since it reads files and words each failure.
    let json = if client.wants_json {
        build_json(invocation.store(), &reporter, args, &built)
    } else {
        Json::Null
    };
    client.report(json, built.values.iter().map(value_line));
    client.say(summary(invocation, &built));

    for tool in &built.unreproducible {
        client.say(format!(
            "not reproducible: `{}`{}; two runs differ in {}",
            tool.label,
            for_target(&tool.target),
            tool.outputs.join(", ")
        ));
    }
    if let Some(failed) = &built.failure {
        return report_failed_evaluation(invocation, client, failed, &reporter);
    }
    if args.check_reproducible && built.unreproducible.is_empty() {
        client.say("every tool gave the same result twice");
    }
    Exit::success_if(built.unreproducible.is_empty())
}

fn build_json(store: &Store, reporter: &Reporter, args: &BuildArgs, built: &Built) -> Json {
    let errors = match &built.failure {
        Some(failed) => failures_json(reporter, &failed.failures),
        None => json!([]),
    };
    let mut json = json!({
        "ok": built.failure.is_none() && built.unreproducible.is_empty(),
        "version": built.sources.version().map(ToString::to_string),
        "out": built.out.as_ref().map(|out| out.to_string_lossy()),
        "tools_run": built.counts.tools_run,
        "tools_cached": built.counts.tools_cached,
        "calls_evaluated": built.counts.calls_evaluated,
        "calls_cached": built.counts.calls_cached,
        "models_parsed": built.counts.models_parsed,
        "data": values_json(store, &built.values),
        "errors": errors,
    });
    if args.check_reproducible {
        json["unreproducible"] = json_array(
            &built.unreproducible,
            |tool| json!({"label": tool.label, "target": tool.target, "outputs": tool.outputs}),
        );
    }
    if let Some(traffic) = &built.traffic {
        json["remote"] = json!(traffic);
    }
    json
}

/// An object with each value under its path.
fn values_json(store: &Store, values: &[PlainValue]) -> Json {
    let mut by_path = serde_json::Map::new();
    for plain in values {
        // A list may hold files that are not text. JSON cannot, so it gets the model's syntax.
        let json = plain.value.to_json(store);
        by_path.insert(
            show(&plain.path),
            json.unwrap_or_else(|_| plain.text.clone().into()),
        );
    }
    by_path.into()
}

fn value_line(plain: &PlainValue) -> String {
    if plain.path.is_empty() {
        plain.text.clone()
    } else {
        format!("{} = {}", show(&plain.path), plain.text)
    }
}

/// One line, such as "built hello/1 into vesta-out: 3 tools run, 0 cache hits, 0.21 s".
fn summary(invocation: &Invocation, built: &Built) -> String {
    let verb = match &built.failure {
        None => "built",
        Some(failed) if failed.was_cancelled => "interrupted the build of",
        Some(_) => "could not build",
    };
    let mut line = format!("{verb} {}", built.sources.name());
    if let Some(out) = &built.out {
        line += &format!(" into {}", show_path(invocation.user().relative(out)));
    }

    line += &format!(": {} run", counted(built.counts.tools_run, "tool"));
    if let Some(traffic) = &built.traffic
        && traffic.tools_run > 0
    {
        line += &format!(" ({} remotely)", traffic.tools_run);
    }
    let hits = built.counts.tools_cached + built.counts.calls_cached;
    line += &format!(", {}", counted(hits, "cache hit"));
    if let Some(traffic) = &built.traffic
        && traffic.hits > 0
    {
        line += &format!(" ({} shared)", traffic.hits);
    }
    line + &format!(", {:.2} s", built.times.total().as_secs_f64())
}
