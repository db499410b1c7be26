//! The commands, one file each.
//!
//! A command turns its arguments into one call of `vesta_engine`, and prints what that returns. It
//! uses no other command. Only those that mostly carry bytes to and from the client do more here:
//! `uid` and `transfer` stream through the store, and `shell` relays a terminal. To add one,
//! declare it in `arguments`, give it a file here, and add a line to [`dispatch`].

mod adopt;
mod advance;
mod bisect;
mod blame;
mod branch;
mod browse;
mod build;
mod capture;
mod check;
mod checkout;
mod compile_commands;
mod config;
mod debug;
mod diff;
mod doctor;
mod eval;
mod export_git;
mod fmt;
mod import_git;
mod imports;
mod init;
mod list;
mod log;
mod lsp;
mod merge;
mod mount;
mod new;
mod provenance;
mod restore;
mod run;
mod server;
mod shell;
mod show;
mod stats;
mod status;
mod support;
mod tag;
mod test;
mod transfer;
mod uid;
mod update;
mod verify;
mod watch;
mod weed;
mod r#where;
mod why;

use vesta::arguments::Command;
use vesta_engine::{Engine, Invocation};

use self::support::CommandResult;
pub(crate) use self::support::ServerControl;
use crate::connection::{ClientConnection, ClientRequest, Exit};
use crate::output::failures::{report_engine_error, report_error};

/// Runs the client's command, and reports any error.
pub(crate) fn run(
    server: &dyn ServerControl,
    engine: &Engine,
    request: &ClientRequest,
    client: &ClientConnection,
) -> Exit {
    let command = &request.command;
    // An invocation holds a lease against weeding, so these commands run without one. `watch` and
    // `browse` would hold it for ever, and `weed` would be in its own way.
    let outcome = match command {
        Command::Watch(args) => watch::run(server, engine, request, client, args),
        Command::Browse { port } => {
            browse::run(server, engine, &request.user, client, port.unwrap_or(0))
        }
        Command::Weed(args) => weed::run(engine, client, args),
        _ => {
            let invocation = engine.invoke(&request.user, client);
            return match dispatch(server, &invocation, client, command) {
                Ok(exit) => exit,
                Err(error) => report_engine_error(&invocation, client, command, &error),
            };
        }
    };
    outcome.unwrap_or_else(|error| report_error(client, command, &error))
}

fn dispatch(
    server: &dyn ServerControl,
    invocation: &Invocation,
    client: &ClientConnection,
    command: &Command,
) -> CommandResult {
    match command {
        Command::Adopt(args) => adopt::run(invocation, client, args),
        Command::Advance(args) => advance::run(invocation, client, args),
        Command::Bisect(args) => bisect::run(invocation, client, args),
        Command::Blame(args) => blame::run(invocation, client, args),
        Command::Branch { name, from } => branch::run(invocation, client, name, from),
        Command::Build(args) => build::run(invocation, client, args),
        Command::Capture(args) => capture::run(invocation, client, args),
        Command::Check { subject, no_cache } => check::run(invocation, client, subject, *no_cache),
        Command::Checkout { version, dir } => checkout::run(invocation, client, version, dir),
        Command::CompileCommands(args) => compile_commands::run(invocation, client, args),
        Command::Config(args) => config::run(invocation, client, args),
        Command::Debug(args) => debug::run(server, invocation, client, args),
        Command::Diff(args) => diff::run(invocation, client, args),
        Command::Doctor => doctor::run(invocation, client),
        Command::Eval(args) => eval::run(invocation, client, args),
        Command::Exchange { .. } => transfer::answer(invocation, client),
        Command::ExportGit(args) => export_git::run(invocation, client, args),
        Command::Fmt { paths, check } => fmt::run(invocation, client, paths, *check),
        Command::ImportGit(args) => import_git::run(invocation, client, args),
        Command::Imports { subject } => imports::run(invocation, client, subject),
        Command::Init { cc } => init::run(invocation, client, cc.as_deref()),
        Command::List { prefix } => list::run(invocation, client, prefix.as_deref()),
        Command::Log {
            package,
            paths,
            limit,
            viewing,
            ..
        } => log::run(
            invocation,
            client,
            package.as_deref(),
            paths,
            *limit,
            viewing,
        ),
        Command::Lsp { .. } => lsp::answer(invocation, client),
        Command::Merge {
            version,
            into,
            no_renames,
        } => merge::run(invocation, client, version.as_deref(), into, *no_renames),
        Command::Mount { dir } => mount::mount(invocation, client, dir),
        Command::New { dir } => new::run(invocation, client, dir),
        Command::Pull(args) => transfer::pull(invocation, client, args),
        Command::Push(args) => transfer::push(invocation, client, args),
        Command::Restore(args) => restore::run(invocation, client, args),
        Command::Run(args) => run::run(invocation, client, args),
        Command::Server => server::describe(invocation, client),
        Command::Shell => shell::run(invocation, client),
        Command::Show { version } => show::run(invocation, client, version),
        Command::Stats => stats::run(invocation, client),
        Command::Status { dir, viewing } => status::run(invocation, client, dir, viewing),
        Command::Stop => server::stop(server, invocation, client),
        Command::Tag { version, name } => {
            tag::run(invocation, client, version.as_deref(), name.as_deref())
        }
        Command::Test(args) => test::run(invocation, client, args),
        Command::Uid(command) => uid::run(invocation, client, command),
        Command::Unmount { dir } => mount::unmount(invocation, client, dir.as_deref()),
        Command::Update(args) => update::run(invocation, client, args),
        Command::Verify(args) => verify::run(invocation, client, args),
        Command::Where { name, subject } => {
            r#where::run(invocation, client, name, subject.as_deref())
        }
        Command::Why { target, provenance } => match provenance {
            Some(file) => provenance::run(invocation, client, file),
            None => why::run(invocation, client, target.as_deref()),
        },
        Command::Browse { .. } | Command::Watch(_) | Command::Weed(_) => {
            unreachable!("`run` has run it")
        }
        Command::Repl { .. }
        | Command::EditorFiles { .. }
        | Command::Completions { .. }
        | Command::ManPages { .. } => {
            unreachable!("the client runs it")
        }
    }
}
