//! `vesta doctor`: tries what Vesta needs of the machine, and says how to mend each fault.

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::upkeep::check_machine;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};

pub(super) fn run(invocation: &Invocation, client: &ClientConnection) -> CommandResult {
    let checks = check_machine(invocation);
    let mut lines = Vec::new();
    let mut checks_json = Vec::new();
    for check in &checks {
        let (state, message, fix) = match &check.outcome {
            Ok(found) => ("ok", found, None),
            Err(fault) => ("FAULT", &fault.message, fault.hint.as_ref()),
        };
        lines.push(row(state, check.name, message));
        if let Some(fix) = fix {
            lines.push(row("", "fix:", fix));
        }
        checks_json.push(json!({
            "name": check.name,
            "ok": check.outcome.is_ok(),
            "message": message,
            "fix": fix,
        }));
    }
    let is_well = checks.iter().all(|check| check.outcome.is_ok());
    client.report(json!({"ok": is_well, "checks": checks_json}), lines);
    Ok(Exit::success_if(is_well))
}

fn row(state: &str, name: &str, message: &str) -> String {
    format!("{state:<7}{name:<10}{message}")
}
