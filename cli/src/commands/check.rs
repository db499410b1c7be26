//! `vesta check`: whether a system's parts fit their declarations.

use std::path::Path;

use serde_json::json;
use vesta::protocol::FAILURE;
use vesta_evaluator::{Checked, check};
use vesta_store::Result;

use crate::connection::Client;
use crate::output::wording::counted;
use crate::server::Server;
use crate::server::subject::Subject;

pub(super) fn run(server: &Server, client: &Client, name: &Path, uses_cache: bool) -> Result<u8> {
    let Subject { sources, goal } = Subject::named(server, client, name)?;
    let unresolved = |failure| Checked {
        unreadable: vec![failure],
        ..Checked::default()
    };
    let checked = goal.map_or_else(unresolved, |goal| {
        check(&server.store, &goal, uses_cache, false)
    });
    let (reporter, failures) = (
        sources.reporter(server, client),
        [checked.unreadable, checked.contradictions].concat(),
    );
    failures
        .iter()
        .for_each(|failure| client.say(reporter.failure(failure)));
    let json = json!({
        "ok": failures.is_empty(),
        "models_checked": checked.models_checked,
        "models_cached": checked.models_cached,
        "steps": checked.steps,
        "errors": failures.iter().map(|failure| reporter.failure_json(failure)).collect::<Vec<_>>(),
    });
    client.report(json, []);
    let verdict = if failures.is_empty() {
        "checks".into()
    } else {
        format!("has {}", counted(failures.len() as u64, "error"))
    };
    let (name, fresh) = (sources.name(), counted(checked.models_checked, "model"));
    client.say(format!(
        "{name} {verdict}: {fresh} checked, {} known to be sound",
        checked.models_cached
    ));
    Ok(if failures.is_empty() { 0 } else { FAILURE })
}
