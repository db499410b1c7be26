//! `vesta checkout`: makes a working directory from a version.

use std::path::Path;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::versions::check_out;
use vesta_store::text::show_path;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    version: &str,
    directory: &Path,
) -> CommandResult {
    let name = check_out(invocation, version, directory)?.name;
    client.report_json(json!({
        "ok": true,
        "version": name.to_string(),
        "directory": invocation.user().path(directory).to_string_lossy(),
    }));
    client.say(format!("checked {name} out into {}", show_path(directory)));
    Ok(Exit::SUCCESS)
}
