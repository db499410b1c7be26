//! `vesta export-git`: makes a git commit of each version of a package.

use vesta::arguments::ExportGitArgs;
use vesta_engine::Invocation;

use super::support::CommandResult;
use crate::connection::ClientConnection;

pub(super) fn run(_: &Invocation, _: &ClientConnection, _: &ExportGitArgs) -> CommandResult {
    Err(vesta_store::Error::new("this build cannot export to git").into())
}
