//! `vesta advance`: makes the next version of a package.

use vesta::arguments::AdvanceArgs;
use vesta_engine::Invocation;
use vesta_engine::versions::{AdvanceRequest, advance};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::report_saved;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &AdvanceArgs,
) -> CommandResult {
    let mut request = AdvanceRequest::new(&args.dir, &args.message);
    request.package = args.package.clone();
    request.onto = args.onto.clone();
    report_saved(client, &advance(invocation, &request)?);
    Ok(Exit::SUCCESS)
}
