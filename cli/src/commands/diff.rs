//! `vesta diff`: a unified diff of two versions or directories, which `patch -p1` applies.

use std::path::Path;

use serde_json::json;
use vesta::arguments::Diff;
use vesta_store::text::show;
use vesta_store::{Digest, Error, Node, Result};

use crate::connection::Client;
use crate::output::wording::change_json;
use crate::server::Server;
use crate::server::patch::Patch;
use crate::server::subject::{Named, based_directory, working_directory};

pub(super) fn run(server: &Server, client: &Client, arguments: &Diff) -> Result<()> {
    let store = &*server.store;
    let [before, after] = match (Named::find(server, client, &arguments.a)?, &arguments.b) {
        (Named::Directory(path), None) => {
            let (directory, base) = based_directory(server, &path)?;
            [base.tree, directory.snapshot(store)?]
        }
        (a, None) => [
            tree_of(server, a)?,
            based_directory(server, &client.directory)?
                .0
                .snapshot(store)?,
        ],
        (a, Some(b)) => [
            tree_of(server, a)?,
            tree_of(server, Named::find(server, client, Path::new(b))?)?,
        ],
    };
    let mut described = Vec::new();
    for change in store.changes(before, after)? {
        client.check_still_wanted()?;
        let patch = Patch::of(store, &change, arguments.text)?;
        if client.json {
            let mut json = change_json(&change);
            json["patch"] = String::from_utf8(patch.text)
                .ok()
                .filter(|_| !patch.is_incomplete)
                .into();
            described.push(json);
            continue;
        }
        client.print_contents(&patch.text);
        if patch.is_incomplete {
            let path = show(&change.path);
            client.say(format!(
                "warning: the diff lacks the contents of {path}; --text includes files up to 64 MiB"
            ));
        }
    }
    client.report(json!({"ok": true, "changes": described}), []);
    Ok(())
}

fn tree_of(server: &Server, named: Named) -> Result<Digest> {
    let store = &*server.store;
    let tree = match named {
        Named::Directory(path) => Some(working_directory(server, &path)?.snapshot(store)?),
        Named::Version(version, below) => store
            .node_at(version.tree, below.as_bytes())?
            .and_then(Node::as_directory),
        Named::File(_) => None,
    };
    tree.ok_or_else(|| {
        Error::new("only versions and directories are compared")
            .hint("for two files, use diff itself")
    })
}
