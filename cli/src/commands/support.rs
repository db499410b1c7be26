//! What several commands need: their result type, the server as they see it, and the options that
//! they have in common.

use vesta::arguments::{BuildArgs, EvaluationArgs};
use vesta_engine::building::BuildRequest;
use vesta_engine::{EngineError, EvaluationOptions};

use crate::connection::Exit;

/// The dispatcher reports an `Err`. A command that returns `Ok` with a status other than success
/// has said why itself.
pub(super) type CommandResult = Result<Exit, EngineError>;

/// The little that commands need of the server that runs them.
pub(crate) trait ServerControl {
    /// Cancels the other commands, and takes no more. The server ends when the calling command
    /// does.
    fn wind_down(&self);

    /// Whether another server is waiting for this one's commands to end.
    fn is_replaced(&self) -> bool;
}

pub(super) fn evaluation_options(args: &EvaluationArgs) -> EvaluationOptions {
    let mut options = EvaluationOptions::default();
    options.jobs = args.jobs.map(usize::from);
    options.keep_going = args.keep_going;
    options.no_cache = args.no_cache;
    options
}

pub(super) fn build_request(args: &BuildArgs) -> BuildRequest {
    let mut request = BuildRequest::new(&args.subject);
    request.target = args.target.clone();
    request.out = args.out.clone();
    request.check_reproducible = args.check_reproducible;
    request.options = evaluation_options(&args.evaluation);
    request
}
