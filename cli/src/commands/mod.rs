//! One file a command.

mod advance;
mod branch;
mod build;
mod capture;
mod check;
mod checkout;
mod compile_commands;
mod config;
mod diff;
mod doctor;
mod eval;
mod fmt;
mod import_git;
mod imports;
mod init;
mod list;
mod log;
mod merge;
mod mount;
mod new;
mod provenance;
mod run;
mod server;
mod shell;
mod show;
mod stats;
mod status;
mod test;
mod transfer;
mod uid;
mod update;
mod verify;
mod watch;
mod weed;
mod r#where;
mod why;

use vesta::arguments::{Command, UidCommand};
use vesta_store::text::show;
use vesta_store::{Error, Result, Store, Version};

use crate::connection::Client;
use crate::server::Server;

/// Returns the exit status. A command that returns one other than 0 has said why.
pub(crate) fn run(server: &Server, client: &Client, command: &Command) -> Result<u8> {
    let store = &*server.store;
    // One that waits for ever must not keep everything from being weeded.
    let _lease = (!matches!(command, Command::Watch(_) | Command::Weed(_))).then(|| store.lease());
    if adds_much(command) {
        store.keep_reserve()?;
    }
    match command {
        Command::CompileCommands(arguments) => {
            return compile_commands::run(server, client, arguments);
        }
        Command::Run(arguments) => return run::run(server, client, arguments),
        Command::Shell => return shell::run(server, client),
        Command::Test(arguments) => return test::run(server, client, arguments),
        Command::Why {
            provenance: Some(file),
            ..
        } => return provenance::run(server, client, file),
        Command::Check { subject, no_cache } => {
            return check::run(server, client, subject, !no_cache);
        }
        Command::Fmt { paths, check } => return fmt::run(server, client, paths, *check),
        Command::Repl { .. } | Command::Completions { .. } | Command::ManPages { .. } => {
            unreachable!("the client runs it")
        }
        Command::Exchange { .. } => return Ok(transfer::answer(store, client)),
        Command::Push(arguments) => transfer::run(store, client, arguments, true)?,
        Command::Pull(arguments) => transfer::run(store, client, arguments, false)?,
        Command::Doctor => return Ok(doctor::run(server, client)),
        Command::Imports { subject } => return imports::run(server, client, subject),
        Command::Merge { version, into } => {
            return merge::run(server, client, version.as_deref(), into);
        }
        Command::Update(arguments) => return update::run(server, client, arguments),
        Command::Verify(arguments) => return verify::run(store, client, arguments),
        Command::Watch(arguments) => return watch::run(server, client, command, arguments),
        Command::Advance(arguments) => return advance::run(server, client, arguments),
        Command::Build(arguments) => return build::run(server, client, arguments),
        Command::Eval(arguments) => return eval::run(server, client, arguments),
        Command::Where { name, subject } => {
            return r#where::run(server, client, name, subject.as_deref());
        }
        Command::Branch { name, from } => branch::run(server, client, name, from)?,
        Command::Config(arguments) => config::run(server, client, arguments)?,
        Command::Diff(arguments) => diff::run(server, client, arguments)?,
        Command::ImportGit(arguments) => import_git::run(store, client, arguments)?,
        Command::List { prefix } => {
            list::run(store, client, prefix.as_deref().unwrap_or_default())?
        }
        Command::Log { package, limit } => log::run(server, client, package.as_deref(), *limit)?,
        Command::Status { dir } => status::run(server, client, dir)?,
        Command::Weed(arguments) => weed::run(store, client, arguments)?,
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
        Command::Why { target, .. } => why::run(store, client, target.as_deref())?,
    }
    Ok(0)
}

fn adds_much(command: &Command) -> bool {
    use Command::*;
    matches!(
        command,
        Advance(_)
            | Build(_)
            | Capture(_)
            | Eval(_)
            | ImportGit(_)
            | Init { .. }
            | Run(_)
            | Test(_)
            | Uid(UidCommand::Write { .. })
    )
}

/// A whole version, not a path in one.
fn version_named(store: &Store, name: &str) -> Result<Version> {
    match store.version_named(name)? {
        (version, "") => Ok(version),
        (version, _) => Err(Error::new(format!(
            "`{}` is a path inside a version",
            show(name.as_bytes())
        ))
        .hint(format!("name the version itself: {}", version.name))),
    }
}
