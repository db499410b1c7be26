//! `vesta mount` and `vesta unmount`.

use std::path::Path;

use serde_json::json;
use vesta_store::Result;
use vesta_store::text::show_path;

use crate::connection::Client;
use crate::server::Server;

pub(super) fn mount(server: &Server, client: &Client, directory: &Path) -> Result<()> {
    let point = server.mounts.mount(&client.path(directory))?;
    client.report(json!({"ok": true, "mounted": point.to_string_lossy()}), []);
    client.say(format!(
        "the repository is mounted at {}",
        show_path(&point)
    ));
    Ok(())
}

pub(super) fn unmount(server: &Server, client: &Client, directory: Option<&Path>) -> Result<()> {
    let points = server
        .mounts
        .unmount(directory.map(|directory| client.path(directory)).as_deref())?;
    client.report(json!({"ok": true, "unmounted": points.iter().map(|p| p.to_string_lossy()).collect::<Vec<_>>()}), []);
    if points.is_empty() {
        client.say("the repository was not mounted");
    }
    Ok(())
}
