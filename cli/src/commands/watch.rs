//! `vesta watch`: builds a working directory whenever it changes.

use vesta::arguments::{BuildArgs, Command};
use vesta_engine::building::{DirectoryWatcher, build};
use vesta_engine::{Engine, Invocation};
use vesta_store::Result;

use super::support::{ServerControl, build_request};
use crate::connection::{ClientConnection, ClientRequest, Exit};
use crate::output::build::report_build;
use crate::output::failures::{report_error, server_was_stopped};

pub(super) fn run(
    server: &dyn ServerControl,
    engine: &Engine,
    request: &ClientRequest,
    client: &ClientConnection,
    args: &BuildArgs,
) -> Result<Exit> {
    let mut watcher = DirectoryWatcher::new(&request.user, &args.subject)?;
    loop {
        // Each round has an invocation of its own, so that no lease is held while it waits.
        let invocation = engine.invoke(&request.user, client);
        build_if_changed(&mut watcher, &invocation, client, &request.command, args);
        drop(invocation);

        watcher.wait(|| client.has_hung_up() || engine.is_stopping() || server.is_replaced());
        if client.has_hung_up() {
            return Ok(Exit::INTERRUPTED);
        }
        if engine.is_stopping() {
            return Err(server_was_stopped());
        }
        if server.is_replaced() {
            client.run_again(&[]);
            return Ok(Exit::SUCCESS);
        }
    }
}

/// No failure ends the watch, since the user's next edit may mend it.
fn build_if_changed(
    watcher: &mut DirectoryWatcher,
    invocation: &Invocation,
    client: &ClientConnection,
    command: &Command,
    args: &BuildArgs,
) {
    let outcome = match watcher.has_changed(invocation) {
        Ok(false) => return,
        Ok(true) => build(invocation, &build_request(args)),
        Err(error) => Err(error),
    };
    match outcome {
        Ok(built) => report_build(invocation, client, args, built),
        Err(error) => report_error(client, command, &error),
    };
    client.say("watching for changes; Ctrl-C ends it");
}
