//! `vesta branch`: starts a new package from a version of another.

use std::path::Path;

use vesta_engine::Invocation;
use vesta_engine::versions::branch;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::report_saved;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    name: &str,
    from: &Path,
) -> CommandResult {
    report_saved(client, &branch(invocation, name, from)?);
    Ok(Exit::SUCCESS)
}
