//! `vesta build`: evaluate a model, and ship its result.

use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};
use vesta::arguments::Build;
use vesta::protocol::FAILURE;
use vesta_bridges::Traffic;
use vesta_evaluator::{
    Caching, Counts, Data, Difference, Failure, FailureKind, MAIN_MODEL, Wanted,
};
use vesta_store::text::{show, show_path};
use vesta_store::{Context, Error, ErrorKind, Result};

use crate::connection::Client;
use crate::output::timeline::timeline;
use crate::output::wording::counted;
use crate::server::Server;
use crate::server::evaluation::{Evaluator, options};
use crate::server::history::LastBuild;
use crate::server::subject::Subject;

pub(super) const DEFAULT_OUT: &str = "vesta-out";

/// The data in a result that is no file: as lines, and as JSON by path.
type Printed = (Vec<String>, Json);

pub(super) fn run(server: &Server, client: &Client, arguments: &Build) -> Result<u8> {
    match attempt(server, client, arguments, true) {
        Err(error) if error.is_damage() => {
            client.say(format!(
                "warning: {error}\nmending what can be mended, and building again"
            ));
            super::verify::mend(&server.store, &[])?;
            attempt(server, client, arguments, false)
        }
        other => other,
    }
}

/// On the first attempt, damage is returned as an error before anything is reported.
fn attempt(server: &Server, client: &Client, arguments: &Build, is_first: bool) -> Result<u8> {
    let began = Instant::now();
    let mut phases: Vec<(&str, Duration)> = Vec::new();
    let mut end_phase = |name| {
        phases.push((
            name,
            began.elapsed() - phases.iter().map(|phase| phase.1).sum::<Duration>(),
        ))
    };

    let subject = Subject::named(server, client, &arguments.subject)?
        .aimed(arguments.target.as_deref(), Wanted::Value);
    let out = arguments
        .out
        .as_ref()
        .map(|out| client.path(out))
        .or(subject.directory().map(|path| path.join(DEFAULT_OUT)));
    let reporter = subject.sources.reporter(server, client);
    end_phase("snapshot");

    let mut options = options(&arguments.evaluation);
    if arguments.check_reproducible {
        // A cached function would hide its tools.
        options.caching = if options.caching == Caching::All {
            Caching::ToolsOnly
        } else {
            options.caching
        };
        options.repeats_tools = true;
    }
    let mut evaluated = Evaluator {
        server,
        client,
        subject: &subject,
        reporter: Some(&reporter),
    }
    .evaluate(options, out.is_some())?;
    end_phase("evaluate");
    let last = LastBuild::of(&subject, &evaluated.session).record(&server.store);
    let mut printed = (Vec::new(), json!({}));
    if let Ok(data) = &evaluated.result {
        match ship(
            server,
            client,
            &subject,
            data.clone(),
            &last,
            out.as_deref(),
        ) {
            Ok(rest) => printed = rest,
            Err(error) => evaluated.result = Err(vec![Failure::from(error)]),
        }
    }
    end_phase("ship");
    let mut failures = evaluated.result.as_ref().err().into_iter().flatten();
    let damaged = FailureKind::System(ErrorKind::Damaged);
    if let Some(damage) = failures.find(|failure| is_first && failure.kind() == damaged) {
        let damage = damage.to_error();
        return Err(damage);
    }

    let (counts, differences) = (last.counts, evaluated.session.differences());
    if let Some(path) = arguments.trace.as_ref().map(|path| client.path(path))
        && let Err(error) =
            std::fs::write(&path, timeline(&phases, &last.tools).to_string()).at("write", &path)
    {
        evaluated.result = Err(evaluated
            .result
            .err()
            .into_iter()
            .flatten()
            .chain([error.into()])
            .collect());
    }

    let out = out.filter(|_| evaluated.result.is_ok());
    let failures = evaluated.result.as_ref().err().into_iter().flatten();
    let mut json = json!({
        "ok": evaluated.result.is_ok() && differences.is_empty(),
        "version": last.sources.version.as_ref().map(ToString::to_string),
        "out": out.as_ref().map(|out| out.to_string_lossy()),
        "tools_run": counts.tools_run,
        "tools_cached": counts.tools_cached,
        "calls_evaluated": counts.calls_evaluated,
        "calls_cached": counts.calls_cached,
        "models_parsed": counts.models_parsed,
        "data": printed.1,
        "errors": failures.filter(|_| client.json).map(|failure| reporter.failure_json(failure)).collect::<Vec<_>>(),
    });
    if arguments.check_reproducible {
        let described = differences
            .iter()
            .map(|d| json!({"label": d.label, "target": d.target, "outputs": d.outputs}));
        json["unreproducible"] = described.collect();
    }
    if let Some(traffic) = &evaluated.traffic {
        json["remote"] = json!(traffic);
    }
    client.report(json, printed.0);
    let verdict = match &evaluated.result {
        Ok(_) => "built",
        Err(_) if evaluated.session.is_cancelled() => "interrupted the build of",
        Err(_) => "could not build",
    };
    let shipped = out.map(|out| {
        format!(
            " into {}",
            show_path(&Path::new(".").join(client.relative(&out)))
        )
    });
    let shipped = shipped.unwrap_or_default().replacen(" ./", " ", 1);
    client.say(format!(
        "{verdict} {}{shipped}: {}",
        last.sources.name(),
        summary(counts, evaluated.traffic.as_ref(), began.elapsed())
    ));
    for Difference {
        label,
        target,
        outputs,
    } in &differences
    {
        let purpose = if target.is_empty() {
            String::new()
        } else {
            format!(", for {}", show(target.as_bytes()))
        };
        client.say(format!(
            "not reproducible: `{label}`{purpose}; two runs differ in {}",
            outputs.join(", ")
        ));
    }
    if arguments.check_reproducible && differences.is_empty() && evaluated.result.is_ok() {
        client.say("every tool gave the same result twice");
    }
    Ok(evaluated
        .report_failures(server, client, &reporter)
        .max(if differences.is_empty() { 0 } else { FAILURE }))
}

fn summary(counts: Counts, traffic: Option<&Traffic>, time: Duration) -> String {
    let part = |count: Option<u64>, word| {
        count
            .filter(|count| *count > 0)
            .map(|count| format!(" ({count} {word})"))
            .unwrap_or_default()
    };
    let tools = counted(counts.tools_run, "tool")
        + " run"
        + &part(traffic.map(|traffic| traffic.tools_run), "remotely");
    let hits = counted(counts.tools_cached + counts.calls_cached, "cache hit")
        + &part(traffic.map(|traffic| traffic.hits), "shared");
    format!("{tools}, {hits}, {:.2} s", time.as_secs_f64())
}

fn ship(
    server: &Server,
    client: &Client,
    subject: &Subject,
    data: Data,
    build: &LastBuild,
    out: Option<&Path>,
) -> Result<Printed> {
    let (store, target) = (&*server.store, subject.target());
    let shipment = data.into_shipment(store, target)?;
    build.note_result(store, shipment.tree);
    let is_main = subject
        .goal
        .as_ref()
        .is_ok_and(|goal| goal.place.path == MAIN_MODEL.as_bytes());
    if let Some(version) = subject.sources.version.as_ref().filter(|_| is_main) {
        store.set_results(version, shipment.tree)?;
    }
    if let Some(out) = out {
        if out.starts_with(store.root()) {
            return Err(
                Error::new(format!("{} lies inside the repository", show_path(out)))
                    .hint("ship elsewhere with -o"),
            );
        }
        store.ship(shipment.tree, &target.join(&b'/'), out)?;
    }
    let (mut lines, mut by_path) = (Vec::new(), serde_json::Map::new());
    for (path, value) in &shipment.rest {
        let text = value.to_model_text(store, false)?;
        if client.json {
            // A list may hold files that are not text.
            by_path.insert(
                show(path),
                value.to_json(store).unwrap_or_else(|_| text.clone().into()),
            );
        }
        lines.push(if path.is_empty() {
            text
        } else {
            format!("{} = {text}", show(path))
        });
    }
    Ok((lines, by_path.into()))
}
