//! `vesta imports`: the tree of a model's imports.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::{Value as Json, json};
use vesta_evaluator::Resolver;
use vesta_store::text::show;
use vesta_store::{Imports, PackageName, Result, Store, VersionName};

use crate::connection::Client;
use crate::server::Server;
use crate::server::subject::Subject;

/// Deeper imports are left out of the tree.
const MAX_DEPTH: usize = 100;

struct Walk<'a> {
    store: &'a Store,
    lines: Vec<String>,
    shown: BTreeSet<String>,
    numbers: BTreeMap<PackageName, BTreeSet<u64>>,
}

pub(super) fn run(server: &Server, client: &Client, name: &Path) -> Result<u8> {
    let Subject { sources, goal } = Subject::named(server, client, name)?;
    if let Err(failure) = goal {
        return Ok(client.fail_in_model(&sources.reporter(server, client), &failure));
    }
    let (shown, numbers) = Default::default();
    let mut walk = Walk {
        store: &server.store,
        lines: vec![sources.name()],
        shown,
        numbers,
    };
    let tree = walk.describe(&sources.imports, 1)?;
    walk.numbers.retain(|_, numbers| numbers.len() > 1);
    let mut repeated = serde_json::Map::new();
    for (package, numbers) in &walk.numbers {
        let versions: Vec<_> = numbers
            .iter()
            .map(|number| package.version(*number).to_string())
            .collect();
        walk.lines.push(format!(
            "this system has {} versions of {package}: {}",
            versions.len(),
            versions.join(", ")
        ));
        repeated.insert(package.to_string(), versions.into());
    }
    client.report(
        json!({"ok": true, "imports": tree, "repeated": repeated}),
        walk.lines,
    );
    Ok(0)
}

impl Walk<'_> {
    fn describe(&mut self, imports: &Imports, depth: usize) -> Result<Vec<Json>> {
        let mut described = Vec::new();
        for (import, uid) in imports {
            let named = VersionName::split(import)
                .ok()
                .and_then(|(package, number, below)| Some((package.version(number?), below)));
            let (mut newer, mut below) = (None, Imports::new());
            if let Some((name, path)) = &named {
                self.numbers
                    .entry(name.package.clone())
                    .or_default()
                    .insert(name.number);
                let newest = self.store.version_count(&name.package)?;
                newer = (newest > name.number).then(|| name.package.version(newest).to_string());
                below = self
                    .store
                    .find_version(name)?
                    .map(|found| Resolver::imports_of(self.store, &found, path))
                    .unwrap_or_default();
            }
            let is_shown_above = !self.shown.insert(import.clone()) && !below.is_empty();
            let marks = newer
                .iter()
                .map(|newer| format!("  (newer: {newer})"))
                .chain(is_shown_above.then(|| "  (as above)".into()));
            self.lines.push(format!(
                "{}{}{}",
                "  ".repeat(depth),
                show(import.as_bytes()),
                marks.collect::<String>()
            ));
            let inner = (!is_shown_above && depth < MAX_DEPTH)
                .then(|| self.describe(&below, depth + 1))
                .transpose()?;
            described.push(
                json!({"import": import, "uid": uid.to_string(), "newer": newer, "imports": inner}),
            );
        }
        Ok(described)
    }
}
