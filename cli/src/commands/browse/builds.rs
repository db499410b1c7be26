//! The answers about builds. `pages/api.js` has the type of each.

use std::time::Duration;

use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::internal::browsing::{BuildReader, BuildSummary, RanTool, compare_builds};
use vesta_evaluator::internal::{ToolRole, TracedCall};
use vesta_evaluator::{Root, shell_words};
use vesta_store::text::{show, show_path};
use vesta_store::{Blob, Error, Result};

use super::query::Query;
use crate::output::wording::json_array;

pub(super) fn list(invocation: &Invocation, reader: &BuildReader) -> Result<Json> {
    Ok(json_array(&reader.list(invocation)?, summary_json))
}

fn summary_json(summary: &BuildSummary) -> Json {
    json!({
        "id": summary.id.to_string(),
        "name": summary.name,
        "target": summary.target,
        "is_test": summary.is_test,
        "state": summary.state,
        "started": summary.id / 1000,
        "seconds": summary.duration.as_secs_f64(),
        "jobs": summary.jobs,
        "counts": summary.counts,
    })
}

/// The tools are those from the position `from` on, so that a live page gets only the new ones.
pub(super) fn timeline(
    invocation: &Invocation,
    reader: &BuildReader,
    query: &Query,
) -> Result<Json> {
    let (build, tools) = reader.read(invocation, query.number("id")?)?;
    let (path, length) = tools.critical_path(build.summary.jobs);
    let sources = &build.details.sources;
    let running = |(label, started): &(String, Duration)| json!({"label": label, "start": started.as_secs_f64()});
    let mut json = json!({
        "summary": summary_json(&build.summary),
        "version": sources.version().map(ToString::to_string),
        "directory": sources.directory().map(show_path),
        "failures": build.details.failures,
        "running": json_array(&build.running, running),
        "critical_path": path,
        "critical_seconds": length.as_secs_f64(),
    });
    json["tools"] = json_array(
        tools.all().iter().skip(query.number("from").unwrap_or(0)),
        bar_json,
    );
    Ok(json)
}

fn bar_json(RanTool { traced, .. }: &RanTool) -> Json {
    let record = &traced.record;
    // Whole microseconds keep the JSON of a large build short.
    let seconds = |time: Duration| time.as_micros() as f64 / 1e6;
    json!({
        "label": record.label,
        "target": record.target,
        "start": seconds(record.started),
        "end": seconds(record.ended),
        "time": seconds(traced.own_time()),
        "ok": record.succeeded,
        "call": traced.call,
        "delegates": traced.role == ToolRole::Delegating,
    })
}

pub(super) fn calls(invocation: &Invocation, reader: &BuildReader, query: &Query) -> Result<Json> {
    let (build, _) = reader.read(invocation, query.number("id")?)?;
    Ok(json_array(&build.details.calls, call_json))
}

fn call_json(call: &TracedCall) -> Json {
    let position = call.position.as_ref().and_then(|(place, line)| {
        let version = match &place.root {
            Root::Version(version) => Some(version.to_string()),
            Root::WorkingDirectory => None,
            Root::Nowhere => return None,
        };
        Some(json!({"version": version, "path": show(&place.path), "line": line}))
    });
    json!({
        "parent": call.parent,
        "name": call.name,
        "within": call.within,
        "position": position,
        "is_standard": call.is_standard,
        "hits": call.hits,
        "cached_tools": call.cached_tools,
    })
}

pub(super) fn tool(invocation: &Invocation, reader: &BuildReader, query: &Query) -> Result<Json> {
    let (build, tools) = reader.read(invocation, query.number("id")?)?;
    let position: usize = query.number("tool")?;
    let Some(RanTool {
        traced, outputs, ..
    }) = tools.all().get(position)
    else {
        return Err(Error::new("this build has no such tool"));
    };
    let calls = &build.details.calls;
    let chain = std::iter::successors(calls.get(traced.call), |call| calls.get(call.parent?));
    let reporter = build.details.sources.plain_reporter(invocation);
    let printed = |stream: Blob| match invocation.store().has(stream.into()) {
        Ok(false) if stream.size > 0 => "(this has been weeded)".into(),
        _ => reporter.streams(&[stream]),
    };
    let input = |input @ (path, contents): &(Vec<u8>, Blob)| {
        let writer = tools.writer_of(input, position);
        json!({"path": show(path), "size": contents.size, "writer": writer})
    };
    let words: Vec<_> = traced
        .record
        .command
        .iter()
        .map(|word| word.clone().into_bytes())
        .collect();
    Ok(json!({
        "command": String::from_utf8_lossy(&shell_words(&words)),
        "causes": traced.record.causes,
        "status": traced.ending.map(|ending| ending.status),
        "timed_out": traced.record.timed_out,
        "stdout": traced.ending.map(|ending| printed(ending.stdout)),
        "stderr": traced.ending.map(|ending| printed(ending.stderr)),
        "inputs": json_array(&traced.inputs, input),
        "outputs": json_array(outputs, |(path, contents)| json!({"path": show(path), "size": contents.size})),
        "calls": json_array(chain, call_json),
    }))
}

pub(super) fn comparison(
    invocation: &Invocation,
    reader: &BuildReader,
    query: &Query,
) -> Result<Json> {
    let (first, first_tools) = reader.read(invocation, query.number("first")?)?;
    let (second, second_tools) = reader.read(invocation, query.number("second")?)?;
    let sources = [&first.details.sources, &second.details.sources];
    Ok(json!(compare_builds(
        sources,
        [&first_tools, &second_tools]
    )))
}

pub(super) fn question(
    invocation: &Invocation,
    reader: &BuildReader,
    query: &Query,
) -> Result<Json> {
    let survey = reader.survey(invocation, query.number("id")?)?;
    let about = query.text("about");
    let answer = match query.text("kind") {
        "dependents" => json!(survey.dependents(about)?),
        "headers" => json!(survey.header_costs()),
        "symbol" => json!(survey.symbol(invocation, about)?),
        "ingredients" => json!(survey.ingredients(invocation.store(), about)?),
        "inputs" => json!(survey.suggest(about, false)),
        "results" => json!(survey.suggest(about, true)),
        _ => return Err(Error::new("there is no such question")),
    };
    Ok(json!({"is_complete": survey.is_complete(), "answer": answer}))
}
