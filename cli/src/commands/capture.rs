//! `vesta capture`: a version made from the machine's programs.

use std::os::unix::ffi::OsStrExt;

use vesta::arguments::Capture;
use vesta_bridges::{Wishes, capture, capture_library};
use vesta_store::text::show;
use vesta_store::{Draft, Imports, Result, Store};

use crate::connection::Client;
use crate::output::wording::report_version;

pub(super) fn run(store: &Store, client: &Client, arguments: &Capture) -> Result<()> {
    let package = arguments.package.parse()?;
    let Capture {
        programs,
        paths,
        shell,
        libraries,
        ..
    } = arguments;
    let tree = match libraries.is_empty() {
        true => capture(
            store,
            &client.machine(),
            &Wishes {
                programs,
                paths,
                shell: *shell,
            },
        )?,
        false => capture_library(store, &client.machine(), libraries, arguments.shared)?,
    };
    let names = programs
        .iter()
        .map(|name| &**name)
        .chain(paths.iter().map(|path| path.as_os_str()));
    let names = names.chain(libraries.iter().map(AsRef::as_ref));
    let message = format!(
        "Capture {}",
        names
            .map(|name| show(name.as_bytes()))
            .collect::<Vec<_>>()
            .join(" ")
    );
    client.check_still_wanted()?;
    let draft = Draft::new(tree, Imports::new(), client.author(), message);
    let (version, is_new) = store.advance(&package, draft, |_| Ok(()))?;
    report_version(client, &version, is_new);
    Ok(())
}
