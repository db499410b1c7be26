//! `vesta branch`: a new package that starts from a version of another.

use std::path::Path;

use vesta_store::{Draft, Error, PackageName, Result};

use super::version_named;
use crate::connection::Client;
use crate::output::wording::report_version;
use crate::server::Server;
use crate::server::subject::{Named, based_directory};

pub(super) fn run(server: &Server, client: &Client, name: &str, from: &Path) -> Result<()> {
    let (store, package): (_, PackageName) = (&*server.store, name.parse()?);
    let (directory, origin) = match Named::find(server, client, from)? {
        Named::Directory(path) => {
            based_directory(server, &path).map(|(directory, base)| (Some(directory), base))?
        }
        _ => (None, version_named(store, &from.to_string_lossy())?),
    };
    let taken =
        || Error::new(format!("there is a package {package} already")).hint("choose another name");
    if store.version_count(&package)? > 0 {
        return Err(taken());
    }
    let draft = Draft {
        parents: vec![origin.uid],
        // So that `import-git` can go on from here.
        commit: origin.commit.map(|id| (id, origin.time)),
        ..Draft::new(
            origin.tree,
            origin.imports,
            client.author(),
            format!("Branch from {}", origin.name),
        )
    };
    let (version, is_new) = store.advance(&package, draft, |_| Err(taken()))?;
    directory.map_or(Ok(()), |mut directory| directory.move_base(store, &version))?;
    report_version(client, &version, is_new);
    Ok(())
}
