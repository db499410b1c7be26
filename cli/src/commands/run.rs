//! `vesta run`: builds a program, and has the client become it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use vesta::arguments::Run;
use vesta::protocol::Tag;
use vesta_evaluator::Wanted;
use vesta_store::text::show;
use vesta_store::{Error, FileKind, Node, Result};

use super::build::DEFAULT_OUT;
use crate::connection::Client;
use crate::server::Server;
use crate::server::evaluation::{evaluate, options};
use crate::server::history::LastBuild;
use crate::server::subject::Subject;

pub(super) fn run(server: &Server, client: &Client, arguments: &Run) -> Result<u8> {
    let (store, (target, words)) = (
        &*server.store,
        arguments
            .words
            .split_first()
            .expect("clap requires a target"),
    );
    let subject =
        Subject::named(server, client, &arguments.subject)?.aimed(Some(target), Wanted::Program);
    let reporter = subject.sources.reporter(server, client);
    let evaluated = evaluate(
        server,
        client,
        &subject,
        options(&arguments.evaluation),
        Some(&reporter),
    )?;
    let last = LastBuild::of(&subject, &evaluated.session).record(store);
    let Ok(data) = evaluated.result.clone() else {
        return Ok(evaluated.report_failures(server, client, &reporter));
    };

    let (names, tree) = (subject.target(), |directory| {
        data.into_shipment(store, directory)
            .map(|shipment| shipment.tree)
    });
    let (path, tree) = (
        names.join(&b'/'),
        tree(names.split_last().map_or(&[], |(_, directory)| directory))?,
    );
    if !matches!(
        store.node_at(tree, &path)?,
        Some(Node::File(FileKind::Executable, _))
    ) {
        return Err(Error::new(format!(
            "the target {} is not a program",
            show(target.as_bytes())
        ))
        .hint("name an executable file in the result, such as debug/hello"));
    }
    last.note_result(store, tree);
    let out = subject.directory().map_or_else(
        || store.scratch().join("run").join(subject.sources.name()),
        |path| path.join(DEFAULT_OUT),
    );
    store.ship(tree, &path, &out)?;
    let program = out.join(OsStr::from_bytes(&path));
    let command: Vec<_> = [program.as_os_str()]
        .into_iter()
        .chain(words.iter().map(AsRef::as_ref))
        .map(OsStrExt::as_bytes)
        .collect();
    client.send(Tag::Become, &command.join(&0));
    Ok(0)
}
