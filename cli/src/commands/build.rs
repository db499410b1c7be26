//! `vesta build`: evaluates a model, and ships its result.

use vesta::arguments::BuildArgs;
use vesta_engine::Invocation;
use vesta_engine::building::build;

use super::support::{CommandResult, build_request};
use crate::connection::ClientConnection;
use crate::output::build::report_build;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &BuildArgs,
) -> CommandResult {
    let built = build(invocation, &build_request(args))?;
    Ok(report_build(invocation, client, args, built))
}
