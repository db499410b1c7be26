//! `vesta where`: where a name that calls took from their scope was bound.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::json;
use vesta_evaluator::{Caching, Options};
use vesta_store::text::show;
use vesta_store::{Error, Result};

use crate::connection::Client;
use crate::server::Server;
use crate::server::evaluation::{evaluate, options};
use crate::server::history::LastBuild;
use crate::server::subject::Subject;

pub(super) fn run(
    server: &Server,
    client: &Client,
    name: &OsStr,
    subject: Option<&Path>,
) -> Result<u8> {
    let last = || {
        LastBuild::read(&server.store)
            .ok()?
            .subject(&server.store)
            .filter(|_| subject.is_none())
    };
    let subject = last().map_or_else(
        || Subject::named(server, client, subject.unwrap_or(Path::new("."))),
        Ok,
    )?;
    // A cached call takes nothing from any scope, so every body is evaluated.
    let traced_name = Some(name.as_bytes().to_vec());
    let options = Options {
        caching: Caching::ToolsOnly,
        keep_going: true,
        traced_name,
        ..options(&Default::default())
    };
    let evaluated = evaluate(server, client, &subject, options, None)?;
    let reporter = subject.sources.reporter(server, client);
    let mut uses: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for (used, bound) in evaluated
        .session
        .name_uses()
        .iter()
        .map(|name_use| reporter.name_use(name_use))
    {
        uses.entry(bound).or_default().insert(used);
    }
    let name = show(name.as_bytes());
    if evaluated.session.is_cancelled() || (uses.is_empty() && evaluated.result.is_err()) {
        return Ok(evaluated.report_failures(server, client, &reporter));
    }
    if uses.is_empty() {
        return Err(Error::new(format!("no call in {} took `{name}` from its scope", subject.sources.name()))
            .hint("only a function with `...`, or a formal that is left over, takes names from its caller"));
    }
    let mut lines = Vec::new();
    for (bound, used) in &uses {
        lines.push(bound.as_ref().map_or(
            format!("`{name}` comes from a computed binding or a directory"),
            |at| format!("`{name}` is bound at {at}"),
        ));
        lines.extend(used.iter().map(|at| format!("  taken at {at}")));
    }
    let bindings: Vec<_> = uses
        .iter()
        .map(|(bound, used)| json!({"bound": bound, "taken": used}))
        .collect();
    client.report(
        json!({"ok": true, "name": name, "bindings": bindings}),
        lines,
    );
    Ok(0)
}
