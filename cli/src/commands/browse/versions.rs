//! The answers about packages, versions and files. `pages/api.js` has the type of each.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::internal::browsing::{self, FileView, HistoryRow};
use vesta_engine::versions::{BinaryFiles, Difference, Patch, differences, log, newest_versions};
use vesta_store::text::{show, show_lines};
use vesta_store::{Change, Error, FileKind, Node, Result};

use super::query::Query;
use crate::output::changes::{change_word, difference_paths};
use crate::output::diffstat::nodes_of;
use crate::output::imports::import_tree_json;
use crate::output::versions::version_json;
use crate::output::wording::json_array;

/// How many changed files one answer has, and how much of each one's patch.
const CHANGES_AT_ONCE: usize = 50;
const MAX_PATCH_BYTES: usize = 200 << 10;

pub(super) fn packages(invocation: &Invocation) -> Result<Json> {
    Ok(json_array(&newest_versions(invocation, "")?, version_json))
}

pub(super) fn history(invocation: &Invocation, query: &Query) -> Result<Json> {
    let package = query.text("package").parse()?;
    let rows = browsing::version_graph(invocation.store(), &package, query.number("limit")?)?;
    Ok(json_array(
        rows,
        |HistoryRow {
             version,
             parents,
             tags,
         }| {
            let mut json = version_json(&version);
            json["parents"] = json_array(&parents, ToString::to_string);
            json["tags"] = tags.into();
            json
        },
    ))
}

pub(super) fn version(invocation: &Invocation, query: &Query) -> Result<Json> {
    let Some(entry) = log(invocation, Some(query.text("name")), Some(1))?.pop() else {
        return Err(Error::new("there is no such version"));
    };
    let name = &entry.version.name;
    let previous = (name.number > 1).then(|| name.package.version(name.number - 1));
    let mut json = version_json(&entry.version);
    json["parents"] = json_array(
        previous.iter().chain(&entry.other_parents),
        ToString::to_string,
    );
    json["tags"] = json_array(entry.tags, |tag| tag.name);
    Ok(json)
}

pub(super) fn file(invocation: &Invocation, query: &Query) -> Result<Json> {
    let entry = |(name, node): (String, Node)| match node {
        Node::Directory(_) => json!({"name": name, "kind": "directory", "size": null}),
        Node::File(FileKind::Link, _) => json!({"name": name, "kind": "link", "size": null}),
        Node::File(_, contents) => json!({"name": name, "kind": "file", "size": contents.size}),
    };
    Ok(
        match browsing::file_at(invocation, query.side("of"), query.text("path"))? {
            FileView::Directory(entries) => {
                json!({"kind": "directory", "entries": json_array(entries, entry)})
            }
            FileView::Text {
                text,
                size,
                is_cut_short,
            } => {
                json!({"kind": "text", "text": text, "size": size, "is_cut_short": is_cut_short})
            }
            FileView::Binary { size } => json!({"kind": "binary", "size": size}),
            FileView::Link(target) => json!({"kind": "link", "target": target}),
        },
    )
}

/// For each line, the version that last changed it. The page has the lines' texts already.
pub(super) fn blame(invocation: &Invocation, query: &Query) -> Result<Json> {
    let blame = browsing::blame_file(invocation, query.text("of"), query.text("path"))?;
    let mut versions = BTreeMap::new();
    let lines = json_array(&blame.lines, |line| {
        let version = line.origin.version.as_ref()?;
        let name = version.name.to_string();
        versions
            .entry(name.clone())
            .or_insert_with(|| version_json(version));
        Some(name)
    });
    Ok(json!({"lines": lines, "versions": versions}))
}

pub(super) fn changes(invocation: &Invocation, query: &Query) -> Result<Json> {
    let store = invocation.store();
    let comparison = browsing::changes(invocation, query.side("before"), query.side("after"))?;
    let all = differences(&comparison.changes, &comparison.renames);
    let mut files = Vec::new();
    for &difference in all
        .iter()
        .skip(query.number("from").unwrap_or(0))
        .take(CHANGES_AT_ONCE)
    {
        invocation.check_still_wanted()?;
        let (word, path) = match difference {
            Difference::Change(change) => (change_word(change).0, change.path.clone()),
            Difference::Rename(rename) => ("renamed", rename.to.clone()),
        };
        let [before, after] = nodes_of(difference);
        let change = Change {
            path,
            before,
            after,
        };
        let patch = Patch::of(store, &change, BinaryFiles::Mention)?.text;
        let count = |sign: &[u8]| {
            let lines = patch.split(|byte| *byte == b'\n');
            let hunks = lines.skip_while(|line| !line.starts_with(b"@@"));
            hunks.filter(|line| line.starts_with(sign)).count()
        };
        files.push(json!({
            "title": difference_paths(difference),
            "path": change.after.map(|_| show(&change.path)),
            "change": word,
            "added": count(b"+"),
            "removed": count(b"-"),
            "patch": show_lines(&patch[..patch.len().min(MAX_PATCH_BYTES)]),
            "is_cut_short": patch.len() > MAX_PATCH_BYTES,
        }));
    }
    Ok(json!({"count": all.len(), "files": files}))
}

pub(super) fn imports(invocation: &Invocation, query: &Query) -> Result<Json> {
    let tree = browsing::imports_of(invocation, query.side("of"))?;
    let mut json = import_tree_json(&tree);
    json["name"] = tree.sources.name().into();
    Ok(json)
}
