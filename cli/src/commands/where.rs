//! `vesta where`: prints where a name from a caller or from a computed binding was bound.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::explaining::name_origins;
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    name: &OsStr,
    input: Option<&Path>,
) -> CommandResult {
    let origins = name_origins(invocation, name.as_bytes(), input)?;

    let name = show(name.as_bytes());
    let mut lines = Vec::new();
    for origin in &origins {
        lines.push(match &origin.bound_at {
            Some(position) => format!("`{name}` is bound at {position}"),
            None => format!("`{name}` comes from a computed binding or a directory"),
        });
        for position in &origin.through {
            lines.push(format!("  brought in at {position}"));
        }
        for position in &origin.taken_at {
            lines.push(format!("  taken at {position}"));
        }
    }
    let bindings = json_array(
        &origins,
        |origin| json!({"bound": origin.bound_at, "through": origin.through, "taken": origin.taken_at}),
    );
    client.report(
        json!({"ok": true, "name": name, "bindings": bindings}),
        lines,
    );
    Ok(Exit::SUCCESS)
}
