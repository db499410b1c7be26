//! `vesta run`: builds a program, and has the client become it.

use std::os::unix::ffi::{OsStrExt, OsStringExt};

use vesta::arguments::RunArgs;
use vesta::protocol::Tag;
use vesta_engine::Invocation;
use vesta_engine::building::build_program;

use super::support::{CommandResult, evaluation_options};
use crate::connection::{ClientConnection, Exit};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &RunArgs,
) -> CommandResult {
    let (target, its_arguments) = args.words.split_first().expect("clap requires a target");
    let options = evaluation_options(&args.evaluation);
    let program = build_program(invocation, &args.subject, target, &options)?;

    // The client runs it, so that it has the user's terminal, environment and signals.
    let mut command = program.into_os_string().into_vec();
    for argument in its_arguments {
        command.push(0);
        command.extend(argument.as_bytes());
    }
    client.send(Tag::Become, &command);
    Ok(Exit::SUCCESS)
}
