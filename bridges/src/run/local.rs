//! Runs a tool in this machine's sandbox, and records what it looks at.

use vesta_evaluator::internal::RunSetting;
use vesta_evaluator::{Interrupted, Job, ToolCall, ToolError};
use vesta_vfs::ViewRequest;

use super::in_flight::Leader;
use super::observations::{self, DIRECTORY, PathQuestion};
use super::stand_ins::{self, StandIns};
use super::{ObservedRun, ToolRunner, delegation, outputs};
use crate::sandbox::{Extras, InputProvider, SandboxResult};

/// Whether `call` asks for something that a remote worker cannot give.
pub(super) fn must_run_here(call: &ToolCall) -> bool {
    let is_set = |setting: RunSetting| setting.get(&call.env).is_some();
    is_set(RunSetting::StandInsExcept) || is_set(RunSetting::Delegate)
}

/// Runs the tool and stores its outputs. `job` must hold a slot.
pub(super) fn run(
    runner: &ToolRunner,
    call: &ToolCall,
    job: &mut Job,
    leader: &Leader,
) -> Result<ObservedRun, ToolError> {
    tracing::debug!(command = %String::from_utf8_lossy(&call.command.join(&b' ')), "tool starts");
    if let Some(delegate) = job.delegate() {
        let finished = delegation::run(runner, call, job, leader, &delegate)?;
        return collect(runner, finished, leader);
    }
    job.start();
    if RunSetting::StandInsExcept.get(&call.env).is_some() {
        return stand_ins::run(runner, call, job, leader);
    }
    let extras = Extras {
        known_inputs: job.known_inputs(),
        ..Extras::default()
    };
    let mut inputs = ObservedInputs::new(job, leader);
    let finished = runner.sandbox.run(call, &mut inputs, extras)?;
    // The next tool can start while these outputs are stored. After a failure the slot is kept,
    // since the build may be about to stop.
    if finished.status == 0 {
        job.release_slot();
    }
    collect(runner, finished, leader)
}

/// Stores what a tool has written, and joins that with what its `leader` has observed.
pub(super) fn collect(
    runner: &ToolRunner,
    finished: SandboxResult,
    leader: &Leader,
) -> Result<ObservedRun, ToolError> {
    let observations = leader.observations();
    let input_directories = observations
        .iter()
        .filter(|observation| observation.answer == DIRECTORY)
        .map(|observation| PathQuestion::decode(&observation.question).path())
        .collect();
    let files = outputs::collect(&runner.store, &finished.written, input_directories)?;
    Ok(ObservedRun {
        status: finished.status,
        timed_out: finished.timed_out,
        stdout: finished.stdout,
        stderr: finished.stderr,
        files,
        observations,
    })
}

/// Answers a tool from its job's lazy inputs. Each answer is recorded before the tool gets it.
pub(super) struct ObservedInputs<'a, 'job> {
    job: &'a mut Job<'job>,
    leader: &'a Leader<'a>,
    pub stand_ins: Option<&'a StandIns<'a>>,
}

impl<'a, 'job> ObservedInputs<'a, 'job> {
    pub(super) fn new(job: &'a mut Job<'job>, leader: &'a Leader<'a>) -> Self {
        ObservedInputs {
            job,
            leader,
            stand_ins: None,
        }
    }
}

impl InputProvider for ObservedInputs<'_, '_> {
    fn answer(&mut self, request: ViewRequest) -> Result<(), Interrupted> {
        let ObservedInputs { job, leader, .. } = self;
        match (request, self.stand_ins) {
            (ViewRequest::LookUp(path, reply), Some(stand_ins)) => {
                reply(stand_ins.answer(job, leader, &path)?);
            }
            (ViewRequest::LookUp(path, reply), None) => {
                let question = PathQuestion::LookUp(&path);
                reply(leader.observe(question, || observations::look_up(job, &path))?);
            }
            (ViewRequest::List(path, reply), _) => {
                let question = PathQuestion::List(&path);
                reply(leader.observe(question, || observations::list(job, &path))?);
            }
        }
        Ok(())
    }

    fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        self.job.check_cancelled()
    }
}
