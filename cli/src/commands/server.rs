//! `vesta server` and `vesta stop`.

use serde_json::json;
use vesta::protocol::LOG;
use vesta_store::text::show_path;

use crate::connection::Client;
use crate::server::Server;

pub(super) fn describe(server: &Server, client: &Client) {
    let (pid, root, points) = (
        std::process::id(),
        server.store.root(),
        server.mounts.points(),
    );
    let json = json!({
        "ok": true,
        "pid": pid,
        "release": env!("CARGO_PKG_VERSION"),
        "repository": root.to_string_lossy(),
        "log": root.join(LOG).to_string_lossy(),
        "mounts": points.iter().map(|point| point.to_string_lossy()).collect::<Vec<_>>(),
    });
    let facts = [
        ("pid", pid.to_string()),
        ("repository", show_path(root)),
        ("log", show_path(&root.join(LOG))),
    ];
    let facts = facts
        .into_iter()
        .chain(points.iter().map(|point| ("mounted at", show_path(point))));
    client.report(
        json,
        facts.map(|(name, value)| format!("{name:<12}{value}")),
    );
}

pub(super) fn stop(server: &Server, client: &Client) {
    // A full disk must not keep the server alive.
    if let Err(error) = server.mounts.unmount(None) {
        let way_out = error
            .hint
            .as_ref()
            .map(|hint| format!("; {hint}"))
            .unwrap_or_default();
        client.say(format!("warning: {error}{way_out}"));
    }
    server.wind_down();
    client.report(json!({"ok": true}), []);
}
