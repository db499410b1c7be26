//! `vesta mount` and `vesta unmount`: show the repository as a filesystem, and stop showing it.

use std::path::Path;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_store::text::show_path;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::json_array;

pub(super) fn mount(
    invocation: &Invocation,
    client: &ClientConnection,
    directory: &Path,
) -> CommandResult {
    let directory = invocation.user().path(directory);
    let point = invocation.engine().mounts().mount(&directory)?;
    client.report_json(json!({"ok": true, "mounted": point.to_string_lossy()}));
    client.say(format!(
        "the repository is mounted at {}",
        show_path(&point)
    ));
    Ok(Exit::SUCCESS)
}

pub(super) fn unmount(
    invocation: &Invocation,
    client: &ClientConnection,
    directory: Option<&Path>,
) -> CommandResult {
    let directory = directory.map(|directory| invocation.user().path(directory));
    let points = invocation.engine().mounts().unmount(directory.as_deref())?;
    let unmounted = json_array(&points, |point| point.to_string_lossy());
    client.report_json(json!({"ok": true, "unmounted": unmounted}));
    if points.is_empty() {
        client.say("the repository was not mounted");
    }
    Ok(Exit::SUCCESS)
}
