//! `vesta advance`: the next version of a package.

use serde_json::json;
use vesta::arguments::Advance;
use vesta::protocol::FAILURE;
use vesta_evaluator::Resolver;
use vesta_store::{Draft, Error, Result, Version};

use super::{report_version, version_named};
use crate::client::Client;
use crate::server::Server;
use crate::subject::{Sources, working_directory};

pub(super) fn run(server: &Server, client: &Client, arguments: &Advance) -> Result<u8> {
    let store = &*server.store;
    let mut directory = working_directory(server, &client.path(&arguments.dir))?;
    let onto = arguments.onto.as_deref().map(|name| version_named(store, name)).transpose()?;
    let package = match (&onto, &arguments.package) {
        (Some(onto), _) => onto.name.package.clone(),
        (None, Some(name)) => name.parse()?,
        (None, None) => directory.package()?,
    };
    let tree = store.snapshot(directory.path())?;
    let mut resolver = Resolver::of_snapshot(store, tree, directory.base(store, None)?.as_ref());
    let resolved = resolver.every_model();
    let reporter =
        Sources { directory: Some((directory.path().into(), tree)), ..Sources::default() }.reporter(server, client);
    match resolved {
        Ok(faults) => faults.iter().for_each(|fault| client.say(reporter.harmless(fault))),
        Err(failure) => {
            client.say(reporter.failure(&failure));
            client.report(json!({"ok": false, "errors": [reporter.failure_json(&failure)]}), []);
            return Ok(FAILURE);
        }
    }

    let base = onto.map_or_else(|| directory.base(store, Some(&package)), |onto| Ok(Some(onto)))?;
    let may_follow = |latest: &Version| match &base {
        Some(base) if base.uid != latest.uid => Err(overtaken(base, latest)),
        None if arguments.package.is_none() => Err(unrelated(latest)),
        _ => Ok(()),
    };
    let draft = Draft {
        tree,
        imports: resolver.imports().clone(),
        author: client.author(),
        message: arguments.message.clone(),
    };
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
        format!(
            "your files are untouched. Run `vesta checkout {latest} OTHER-DIR`, merge its changes into this directory, \
         and then run `vesta advance --onto {latest}`"
        ),
    )
}

fn unrelated(latest: &Version) -> Error {
    let latest = &latest.name;
    Error::new(format!("there is a {latest} already, and this directory does not come from it")).hint(format!(
        "choose another name with --package NAME; or `vesta checkout {latest} OTHER-DIR` and work there; or make this \
         directory its successor with `vesta advance --onto {latest}`"
    ))
}
