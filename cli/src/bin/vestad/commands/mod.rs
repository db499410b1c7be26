//! One file a command.

mod advance;
mod build;
mod capture;
mod checkout;
mod eval;
mod init;
mod mount;
mod new;
mod server;
mod show;
mod stats;
mod uid;
mod r#where;
mod why;

use vesta::arguments::Command;
use vesta_store::text::show;
use vesta_store::{Error, Result, Store, Version};

use crate::client::Client;
use crate::server::Server;

/// Returns the exit status. A command that returns one other than 0 has said why.
pub(crate) fn run(server: &Server, client: &Client, command: &Command) -> Result<u8> {
    let store = &*server.store;
    match command {
        Command::Advance(arguments) => return advance::run(server, client, arguments),
        Command::Build(arguments) => return build::run(server, client, arguments),
        Command::Eval(arguments) => return eval::run(server, client, arguments),
        Command::Where { name, subject } => return r#where::run(server, client, name, subject.as_deref()),
        Command::Capture(arguments) => capture::run(store, client, arguments)?,
        Command::Checkout { version, dir } => checkout::run(store, client, version, dir)?,
        Command::Init { cc } => init::run(store, client, cc.as_deref())?,
        Command::Mount { dir } => mount::mount(server, client, dir)?,
        Command::New { dir } => new::run(server, client, dir)?,
        Command::Server => server::describe(server, client),
        Command::Show { version } => show::run(store, client, version)?,
        Command::Stats => stats::run(store, client)?,
        Command::Stop => server::stop(server, client),
        Command::Uid(command) => uid::run(store, client, command)?,
        Command::Unmount { dir } => mount::unmount(server, client, dir.as_deref())?,
        Command::Why { target } => why::run(store, client, target.as_deref())?,
    }
    Ok(0)
}

/// A whole version, not a path in one.
fn version_named(store: &Store, name: &str) -> Result<Version> {
    match store.version_named(name)? {
        (version, "") => Ok(version),
        (version, _) => Err(Error::new(format!("`{}` is a path inside a version", show(name.as_bytes())))
            .hint(format!("name the version itself: {}", version.name))),
    }
}

/// Prints the name of a version that was made, or that held the same already.
fn report_version(client: &Client, version: &Version, is_new: bool) {
    client.report(version_json(version, is_new), [version.name.to_string()]);
    if !is_new {
        client.say(format!("nothing has changed since {}", version.name));
    }
}

fn version_json(version: &Version, is_new: bool) -> serde_json::Value {
    serde_json::json!({"ok": true, "version": version.name.to_string(), "uid": version.uid.to_string(), "new": is_new})
}

/// "1 tool", "2 tools".
fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
