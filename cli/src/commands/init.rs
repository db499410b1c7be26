//! `vesta init`: installs the standard packages. Starting the server has made the repository.

use std::ffi::OsStr;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::importing::install_standard_packages;
use vesta_engine::upkeep::pack;
use vesta_store::text::show_path;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::saved_json;
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    compiler: Option<&OsStr>,
) -> CommandResult {
    let installed = install_standard_packages(invocation, compiler)?;
    pack(invocation.engine(), client);

    let root = invocation.store().root();
    let json = json!({
        "ok": true,
        "repository": root.to_string_lossy(),
        "versions": json_array(&installed, saved_json),
    });
    client.report(
        json,
        installed.iter().map(|saved| saved.version.name.to_string()),
    );
    let has_changed = installed.iter().any(|saved| saved.is_new);
    let state = if has_changed {
        "is ready"
    } else {
        "was up to date"
    };
    client.say(format!("the repository {} {state}", show_path(root)));
    Ok(Exit::SUCCESS)
}
