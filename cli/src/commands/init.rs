//! `vesta init`: the standard packages. The server has made the repository by now.

use std::ffi::OsStr;

use serde_json::json;
use vesta_store::text::show_path;
use vesta_store::{Result, Store};

use crate::connection::Client;
use crate::output::wording::version_json;

pub(super) fn run(store: &Store, client: &Client, compiler: Option<&OsStr>) -> Result<()> {
    let installed = vesta_bridges::install_standard(store, &client.machine(), compiler)?;
    let versions: Vec<_> = installed
        .iter()
        .map(|(version, is_new)| version_json(version, *is_new))
        .collect();
    let json =
        json!({"ok": true, "repository": store.root().to_string_lossy(), "versions": versions});
    client.report(
        json,
        installed
            .iter()
            .map(|(version, _)| version.name.to_string()),
    );
    let state = if installed.iter().any(|(_, is_new)| *is_new) {
        "is ready"
    } else {
        "was up to date"
    };
    client.say(format!(
        "the repository {} {state}",
        show_path(store.root())
    ));
    Ok(())
}
