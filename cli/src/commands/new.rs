//! `vesta new`: writes a first model for the sources in a directory.

use std::path::Path;

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::adopting::build_file_in;
use vesta_engine::models::new_model;
use vesta_evaluator::MAIN_MODEL;
use vesta_store::text::show_path;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    directory: &Path,
) -> CommandResult {
    let build_file = build_file_in(&invocation.user().path(directory));
    let model = new_model(invocation, directory).inspect_err(|_| {
        if let Some(file) = build_file {
            client.say(format!(
                "note: the project has a {file}, from which `vesta adopt` builds it"
            ));
        }
    })?;
    client.report_json(json!({"ok": true, "model": model.to_string_lossy()}));
    client.say(format!(
        "wrote {}; `vesta build {}` builds it",
        show_path(&directory.join(MAIN_MODEL)),
        show_path(directory)
    ));
    if let Some(file) = build_file {
        client.say(format!(
            "note: the project has a {file}. To build from that instead, delete {MAIN_MODEL} and \
             run `vesta adopt`"
        ));
    }
    Ok(Exit::SUCCESS)
}
