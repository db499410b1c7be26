//! `vesta advance`: the next version of a package.

use vesta::arguments::Advance;
use vesta_evaluator::Resolver;
use vesta_store::{Draft, Error, Result, Version};

use super::merge::refuse_conflicts;
use super::version_named;
use crate::connection::Client;
use crate::output::wording::report_version;
use crate::server::Server;
use crate::server::subject::{Sources, working_directory};

pub(super) fn run(server: &Server, client: &Client, arguments: &Advance) -> Result<u8> {
    let store = &*server.store;
    let mut directory = working_directory(server, &client.path(&arguments.dir))?;
    let onto = arguments
        .onto
        .as_deref()
        .map(|name| version_named(store, name))
        .transpose()?;
    let package = match (&onto, &arguments.package) {
        (Some(onto), _) => onto.name.package.clone(),
        (None, Some(name)) => name.parse()?,
        (None, None) => directory.package()?,
    };
    let (tree, origin) = (directory.snapshot(store)?, directory.base(store, None)?);
    refuse_conflicts(store, &directory, tree)?;
    let mut resolver = Resolver::of_snapshot(store, tree, origin.as_ref());
    let reporter = Sources::of(&directory, tree).reporter(server, client);
    match resolver.every_model() {
        Ok(faults) => faults
            .iter()
            .for_each(|fault| client.say(reporter.harmless(fault))),
        Err(failure) => return Ok(client.fail_in_model(&reporter, &failure)),
    }

    let base = onto.map_or_else(
        || directory.base(store, Some(&package)),
        |onto| Ok(Some(onto)),
    )?;
    let may_follow = |latest: &Version| match &base {
        Some(base) if base.uid != latest.uid => Err(overtaken(base, latest)),
        None if arguments.package.is_none() => Err(unrelated(latest)),
        _ => Ok(()),
    };
    let mut draft = Draft::new(
        tree,
        resolver.imports().clone(),
        client.author(),
        arguments.message.clone(),
    );
    // A directory that starts a new package takes its history along.
    draft.parents.extend(
        origin
            .filter(|_| store.version_count(&package).is_ok_and(|count| count == 0))
            .map(|origin| origin.uid),
    );
    draft.parents.extend(directory.merged());
    client.check_still_wanted()?;
    let (version, is_new) = store.advance(&package, draft, may_follow)?;
    if let Err(error) = directory.set_base(store, &version) {
        client.say(format!(
            "warning: {error}; the version is made, but the next advance will need --onto {}",
            version.name
        ));
    }
    report_version(client, &version, is_new);
    Ok(0)
}

fn overtaken(base: &Version, latest: &Version) -> Error {
    let (base, latest) = (&base.name, &latest.name);
    Error::new(format!("this directory comes from {base}, but someone has advanced the package to {latest}")).hint(
        format!("your files are untouched. `vesta merge` brings in the changes of {latest}; or `vesta branch NAME` goes on apart"),
    )
}

fn unrelated(latest: &Version) -> Error {
    let latest = &latest.name;
    Error::new(format!("there is a {latest} already, and this directory does not come from it")).hint(format!(
        "choose another name with --package NAME; or join the two with `vesta merge {latest}`; or make this directory \
         its successor with `vesta advance --onto {latest}`"
    ))
}
