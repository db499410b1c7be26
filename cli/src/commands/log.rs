//! `vesta log`: a package's versions, newest first.

use serde_json::json;
use vesta_store::text::{show, show_lines};
use vesta_store::{Bound, Result, VersionName};

use super::version_named;
use crate::connection::Client;
use crate::output::wording::{record_json, time_of};
use crate::server::Server;
use crate::server::subject::based_directory;

pub(super) fn run(
    server: &Server,
    client: &Client,
    name: Option<&str>,
    limit: Option<usize>,
) -> Result<()> {
    let store = &*server.store;
    let name = match name {
        Some(name) => name.trim_end_matches('/').to_owned(),
        None => based_directory(server, &client.directory)?
            .1
            .name
            .package
            .to_string(),
    };
    let newest = version_named(
        store,
        &if VersionName::split(&name).is_ok() {
            name
        } else {
            name + "/latest"
        },
    )?
    .name;
    let (mut lines, mut records) = (Vec::new(), Vec::new());
    for number in (1..=newest.number).rev().take(limit.unwrap_or(usize::MAX)) {
        let version = store.version(&newest.package.version(number))?;
        let mut line = format!(
            "{}  {}  {}",
            version.name,
            time_of(&version),
            show(version.author.as_bytes())
        );
        for parent in version.parents.iter().skip(usize::from(number > 1)) {
            if let Some(Bound::Version(parent)) = store.bound(*parent)? {
                line += &format!(
                    "  ({} {parent})",
                    if number == 1 {
                        "branched from"
                    } else {
                        "merges"
                    }
                );
            }
        }
        lines.push(line);
        lines.extend(
            show_lines(version.message.as_bytes())
                .lines()
                .map(|line| format!("    {line}").trim_end().into()),
        );
        records.push(record_json(&version));
    }
    client.report(json!({"ok": true, "versions": records}), lines);
    Ok(())
}
