//! `vesta compile-commands`: writes a `compile_commands.json`, for clangd and editors.

use serde_json::json;
use vesta::arguments::CompileCommandsArgs;
use vesta_engine::Invocation;
use vesta_engine::building::write_compile_commands;
use vesta_store::text::show_path;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::counted;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &CompileCommandsArgs,
) -> CommandResult {
    let target = args.target.as_deref();
    let file = write_compile_commands(invocation, &args.dir, target, args.out.as_deref())?;

    let path = file.path.to_string_lossy();
    client.report_json(json!({"ok": true, "path": path, "commands": file.commands}));
    client.say(format!(
        "wrote {} to {}",
        counted(file.commands as u64, "command"),
        show_path(invocation.user().relative(&file.path))
    ));
    if file.would_be_versioned {
        client.say(
            "note: it holds this machine's paths; name it in .vestaignore to keep it out of \
             versions",
        );
    }
    if file.is_incomplete {
        client.say("warning: the build fails, so some commands and headers may be missing");
    }
    Ok(Exit::SUCCESS)
}
