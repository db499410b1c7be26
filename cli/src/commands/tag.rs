//! `vesta tag`: gives a version a lasting name, or lists those names.

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::versions::{tag, tags};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    version: Option<&str>,
    name: Option<&str>,
) -> CommandResult {
    let (Some(version), Some(name)) = (version, name) else {
        return list(invocation, client, version);
    };
    let (version, is_new) = tag(invocation, version, name)?;
    let name = name.rsplit('/').next().unwrap_or(name);
    let full_name = format!("{}/{name}", version.package);
    let json = json!({"ok": true, "tag": full_name, "version": version.to_string(), "new": is_new});
    client.report(json, [full_name]);
    if !is_new {
        client.say(format!("{version} had that tag already"));
    }
    Ok(Exit::SUCCESS)
}

fn list(
    invocation: &Invocation,
    client: &ClientConnection,
    subject: Option<&str>,
) -> CommandResult {
    let tags = tags(invocation, subject)?;
    let widths = tags.iter().map(|tag| tag.to_string().chars().count());
    let width = widths.max().unwrap_or(0);
    let lines = tags
        .iter()
        .map(|tag| format!("{:<width$}  {}", tag.to_string(), tag.version));
    let listed = json_array(
        &tags,
        |tag| json!({"tag": tag.to_string(), "version": tag.version.to_string()}),
    );
    client.report(json!({"ok": true, "tags": listed}), lines);
    Ok(Exit::SUCCESS)
}
