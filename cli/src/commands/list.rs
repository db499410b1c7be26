//! `vesta list`: the packages, each with its newest version.

use serde_json::json;
use vesta_store::text::show;
use vesta_store::{Result, Store};

use crate::connection::Client;
use crate::output::wording::{record_json, time_of};

pub(super) fn run(store: &Store, client: &Client, prefix: &str) -> Result<()> {
    let newest = store
        .packages(prefix)?
        .into_iter()
        .filter_map(|package| store.latest(&package).transpose());
    let newest = newest.collect::<Result<Vec<_>>>()?;
    let width = newest
        .iter()
        .map(|version| version.name.to_string().chars().count())
        .max()
        .unwrap_or(0);
    let lines = newest.iter().map(|version| {
        let subject = show(
            version
                .message
                .lines()
                .next()
                .unwrap_or_default()
                .as_bytes(),
        );
        format!(
            "{:<width$}  {}  {subject}",
            version.name.to_string(),
            time_of(version)
        )
        .trim_end()
        .to_owned()
    });
    let packages = newest.iter().map(|version| {
        json!({"package": version.name.package.as_str(), "versions": version.name.number, "newest": record_json(version)})
    });
    client.report(
        json!({"ok": true, "packages": packages.collect::<Vec<_>>()}),
        lines,
    );
    Ok(())
}
