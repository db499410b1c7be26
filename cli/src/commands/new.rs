//! `vesta new`: writes a first model for the sources in a directory.

use std::path::Path;

use serde_json::{Value, json};
use vesta_engine::Invocation;
use vesta_engine::adopting::build_file_in;
use vesta_engine::models::{LeftOut, Verdict, write_first_model};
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
    let model = write_first_model(invocation, directory).inspect_err(|_| {
        if let Some(file) = build_file {
            client.say(format!(
                "note: the project has a {file}, from which `vesta adopt` builds it"
            ));
        }
    })?;
    let failing = match &model.verdict {
        Verdict::Fails(failing) => &failing[..],
        _ => &[],
    };
    client.report_json(json!({
        "ok": true,
        "model": model.path.to_string_lossy(),
        "builds": matches!(model.verdict, Verdict::Builds),
        "failing": as_json(failing),
        "left_out": as_json(&model.left_out),
    }));
    if !model.left_out.is_empty() {
        client.say(format!("left out:{}", as_lines(&model.left_out)));
    }
    if model.has_new_main {
        let main = show_path(&directory.join("main.c"));
        client.say(format!("wrote {main}, since there were no sources"));
    }
    let path = show_path(&directory.join(MAIN_MODEL));
    let build = format!("`vesta build {}`", show_path(directory));
    client.say(match &model.verdict {
        Verdict::Builds => format!("wrote {path}; {build} builds it"),
        Verdict::NotTried(obstacle) => format!(
            "wrote {path} from the sources' text, and could not try it: {}",
            obstacle.message
        ),
        _ => format!(
            "wrote {path}, but it does not build yet:{}\nadd what it lacks; {build} shows the \
             errors in full",
            as_lines(failing)
        ),
    });
    if let Some(file) = build_file {
        client.say(format!(
            "note: the project has a {file}. To build from that instead, delete {MAIN_MODEL} and \
             run `vesta adopt`"
        ));
    }
    Ok(Exit::SUCCESS)
}

fn as_json(groups: &[LeftOut]) -> Vec<Value> {
    let group = |it: &LeftOut| json!({"paths": it.paths, "reason": it.reason});
    groups.iter().map(group).collect()
}

fn as_lines(groups: &[LeftOut]) -> String {
    let line = |it: &LeftOut| format!("\n  {}: {}", it.paths.join(", "), it.reason);
    groups.iter().map(line).collect()
}
