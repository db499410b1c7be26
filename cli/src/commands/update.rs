//! `vesta update`: moves the imports of a working directory's models to the newest versions.

use serde_json::json;
use vesta::arguments::UpdateArgs;
use vesta_engine::Invocation;
use vesta_engine::models::{UpdateRequest, update_imports};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::failures_json;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &UpdateArgs,
) -> CommandResult {
    let mut request = UpdateRequest::new(&args.dir);
    request.only = args.only.clone();
    request.force = args.force;
    request.dry_run = args.dry_run;
    let report = update_imports(invocation, &request)?;

    let mut lines = Vec::new();
    let mut updates = Vec::new();
    for moved in &report.moves {
        let model = show(&moved.model);
        let from = match moved.from {
            Some(number) => format!("{}/{number}", moved.to.package),
            None => format!("{}/latest", moved.to.package),
        };
        lines.push(format!("{model}: {from} -> {}", moved.to));
        updates.push(json!({"model": model, "from": from, "to": moved.to.to_string()}));
    }
    let reporter = report.sources.reporter(invocation);
    let json = json!({
        "ok": !report.is_refused,
        "dry_run": args.dry_run,
        "updates": updates,
        "errors": failures_json(&reporter, &report.new_faults),
    });
    client.report(json, lines);

    if report.is_refused {
        for fault in &report.new_faults {
            client.say(reporter.failure(fault));
        }
        client.say(
            "the update would break that, so nothing was changed; --only leaves a package out, \
             and --force goes ahead",
        );
        return Ok(Exit::FAILURE);
    }
    for fault in &report.new_faults {
        client.say(reporter.harmless(fault));
    }
    if report.moves.is_empty() {
        client.say("every import is the newest version");
    }
    Ok(Exit::SUCCESS)
}
