//! `vesta capture`: makes a version of the machine's programs or libraries.

use vesta::arguments::CaptureArgs;
use vesta_engine::Invocation;
use vesta_engine::importing::{CaptureRequest, capture};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::report_saved;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &CaptureArgs,
) -> CommandResult {
    let request = if args.libraries.is_empty() {
        CaptureRequest::Tools {
            programs: &args.programs,
            paths: &args.paths,
            shell: args.shell,
        }
    } else {
        CaptureRequest::Libraries {
            names: &args.libraries,
            shared: args.shared,
        }
    };
    report_saved(client, &capture(invocation, &args.package, request)?);
    Ok(Exit::SUCCESS)
}
