//! `vesta checkout`: a working directory made from a version.

use std::path::Path;

use serde_json::json;
use vesta_store::text::show_path;
use vesta_store::{Result, Store, WorkingDirectory};

use super::version_named;
use crate::connection::Client;

pub(super) fn run(store: &Store, client: &Client, version: &str, directory: &Path) -> Result<()> {
    let (version, path) = (version_named(store, version)?, client.path(directory));
    WorkingDirectory::check_out(store, &version, &path)?;
    client.report(json!({"ok": true, "version": version.name.to_string(), "directory": path.to_string_lossy()}), []);
    client.say(format!(
        "checked {} out into {}",
        version.name,
        show_path(directory)
    ));
    Ok(())
}
