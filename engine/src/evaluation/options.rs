//! What a user can choose about an evaluation, and the choices that the engine makes for itself.

use vesta_evaluator::{Caching, Options};

/// How to evaluate. The default is to use every core and the caches, and to stop at a failure.
#[derive(Debug, Default, Clone)]
#[non_exhaustive]
pub struct EvaluationOptions {
    /// How many tools may run at once on this machine. `None` means one for each core.
    pub jobs: Option<usize>,
    /// Whether to go on after a failure, and report all failures at the end.
    pub keep_going: bool,
    /// Whether to neither read nor write the caches.
    pub no_cache: bool,
}

impl EvaluationOptions {
    pub(crate) fn for_session(&self) -> Options {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        Options {
            jobs: self.jobs.unwrap_or_else(cores),
            keep_going: self.keep_going,
            caching: if self.no_cache {
                Caching::None
            } else {
                Caching::All
            },
            ..Options::default()
        }
    }
}

/// For an evaluation that looks into a build. A hit in the function cache would hide all that the
/// function does, so only tools are cached, and a failure does not hide what comes after it.
pub(crate) fn options_to_visit_every_call() -> Options {
    Options {
        caching: Caching::ToolsOnly,
        keep_going: true,
        ..EvaluationOptions::default().for_session()
    }
}

/// Like [`options_to_visit_every_call`], and records each tool's command, inputs and outputs.
pub(crate) fn options_to_record_calls() -> Options {
    Options {
        records_calls: true,
        ..options_to_visit_every_call()
    }
}
