//! `vesta server` and `vesta stop`: describe the server, and end it.

use serde_json::json;
use vesta::protocol::LOG;
use vesta_engine::{GraphStatistics, Invocation};
use vesta_store::text::show_path;

use super::support::{CommandResult, ServerControl};
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{json_array, size};

pub(super) fn describe(invocation: &Invocation, client: &ClientConnection) -> CommandResult {
    let pid = std::process::id();
    let root = invocation.store().root();
    let log = root.join(LOG);
    let points = invocation.engine().mounts().points();
    let graphs = invocation.engine().graph_statistics();
    let json = json!({
        "ok": true,
        "pid": pid,
        "release": env!("CARGO_PKG_VERSION"),
        "repository": root.to_string_lossy(),
        "log": log.to_string_lossy(),
        "mounts": json_array(&points, |point| point.to_string_lossy()),
        "build_graphs": {
            "count": graphs.graphs,
            "bytes": graphs.bytes,
            "recording": graphs.is_recording,
        },
    });
    let mut lines = vec![
        format!("pid         {pid}"),
        format!("repository  {}", show_path(root)),
        format!("log         {}", show_path(&log)),
        format!("graphs      {}", graphs_text(&graphs)),
    ];
    for point in &points {
        lines.push(format!("mounted at  {}", show_path(point)));
    }
    client.report(json, lines);
    Ok(Exit::SUCCESS)
}

fn graphs_text(graphs: &GraphStatistics) -> String {
    let mut text = format!("{}, in {} of memory", graphs.graphs, size(graphs.bytes));
    if graphs.is_recording {
        text += "; recording one";
    }
    text
}

pub(super) fn stop(
    server: &dyn ServerControl,
    invocation: &Invocation,
    client: &ClientConnection,
) -> CommandResult {
    // Unmounting writes a record, and a full disk must not keep the server alive.
    if let Err(error) = invocation.engine().mounts().unmount(None) {
        match &error.hint {
            Some(hint) => client.say(format!("warning: {error}; {hint}")),
            None => client.say(format!("warning: {error}")),
        }
    }
    server.wind_down();
    client.report_json(json!({"ok": true}));
    Ok(Exit::SUCCESS)
}
