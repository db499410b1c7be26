//! `vesta fmt`: gives models the one layout.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use serde_json::json;
use vesta::protocol::FAILURE;
use vesta_evaluator::{Place, Resolver, Root, lay_out};
use vesta_store::text::{encode_like, show_path};
use vesta_store::{Context, FileKind, Node, Result};

use super::update::replace;
use crate::connection::Client;
use crate::server::Server;
use crate::server::subject::{Sources, working_directory};

pub(super) fn run(
    server: &Server,
    client: &Client,
    paths: &[PathBuf],
    only_checks: bool,
) -> Result<u8> {
    let (store, mut models) = (&*server.store, Vec::new());
    for path in paths.iter().map(|path| client.path(path)) {
        if !path.is_dir() {
            models.push(path);
            continue;
        }
        let found = store
            .walk_where(working_directory(server, &path)?.snapshot(store)?, |name| {
                name.ends_with(b".ves")
            })?;
        let files = found.iter().filter(|(_, node)| {
            matches!(node, Node::File(FileKind::Plain | FileKind::Executable, _))
        });
        models.extend(files.map(|(below, _)| path.join(OsStr::from_bytes(below))));
    }
    models.sort();
    let (reporter, mut changed, mut errors) = (
        Sources::default().reporter(server, client),
        Vec::new(),
        Vec::new(),
    );
    for path in &models {
        let (old, name) = (Resolver::read_file(path)?, client.relative(path));
        match lay_out(
            Place {
                root: Root::Nowhere,
                path: name.as_os_str().as_bytes().into(),
            },
            &old,
        )
        .map(|text| encode_like(&old, &text))
        {
            Ok(new) if new == old => {}
            Ok(new) => {
                (!only_checks)
                    .then(|| replace(&path.canonicalize().at("read", path)?, &old, &new))
                    .transpose()?;
                changed.push(show_path(name));
            }
            Err(failure) => {
                client.say(reporter.failure(&failure));
                errors.push(reporter.failure_json(&failure));
            }
        }
    }
    let is_unformatted = only_checks && !changed.is_empty();
    client.report(
        json!({"ok": errors.is_empty() && !is_unformatted, "changed": changed, "errors": errors}),
        changed.clone(),
    );
    if is_unformatted {
        client.say("`vesta fmt` would change these");
    }
    Ok(if errors.is_empty() && !is_unformatted {
        0
    } else {
        FAILURE
    })
}
