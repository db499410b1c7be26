//! `vesta list`: prints the packages, each with its newest version.

use serde_json::json;
use vesta_engine::Invocation;
use vesta_engine::versions::newest_versions;
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::{time_of, version_json};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    prefix: Option<&str>,
) -> CommandResult {
    let newest = newest_versions(invocation, prefix.unwrap_or_default())?;

    let names: Vec<_> = newest
        .iter()
        .map(|version| version.name.to_string())
        .collect();
    let width = names
        .iter()
        .map(|name| name.chars().count())
        .max()
        .unwrap_or(0);
    let mut lines = Vec::new();
    for (name, version) in names.iter().zip(&newest) {
        let title = show(
            version
                .message
                .lines()
                .next()
                .unwrap_or_default()
                .as_bytes(),
        );
        let line = format!("{name:<width$}  {}  {title}", time_of(version));
        lines.push(line.trim_end().to_owned());
    }
    let packages = json_array(&newest, |version| {
        json!({
            "package": version.name.package.as_str(),
            "versions": version.name.number,
            "newest": version_json(version),
        })
    });
    client.report(json!({"ok": true, "packages": packages}), lines);
    Ok(Exit::SUCCESS)
}
