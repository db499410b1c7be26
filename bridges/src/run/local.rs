//! Runs a tool in this machine's sandbox, and records what it looks at.

use vesta_evaluator::{Interrupted, Job, ToolCall, ToolError};
use vesta_vfs::ViewRequest;

use super::in_flight::Leader;
use super::observations::{self, DIRECTORY, PathQuestion};
use super::{ObservedRun, ToolRunner, outputs};
use crate::sandbox::InputProvider;

/// Runs the tool and stores its outputs. `job` must hold a slot.
pub(super) fn run(
    runner: &ToolRunner,
    call: &ToolCall,
    job: &mut Job,
    leader: &Leader,
) -> Result<ObservedRun, ToolError> {
    job.start();
    tracing::debug!(command = %String::from_utf8_lossy(&call.command.join(&b' ')), "tool starts");
    let mut inputs = ObservedInputs { job, leader };
    let finished = runner.sandbox.run(call, &mut inputs, None)?;
    // The next tool can start while these outputs are stored. After a failure the slot is kept,
    // since the build may be about to stop.
    if finished.status == 0 {
        job.release_slot();
    }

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
struct ObservedInputs<'a, 'job> {
    job: &'a mut Job<'job>,
    leader: &'a Leader<'a>,
}

impl InputProvider for ObservedInputs<'_, '_> {
    fn answer(&mut self, request: ViewRequest) -> Result<(), Interrupted> {
        let ObservedInputs { job, leader } = self;
        match request {
            ViewRequest::LookUp(path, reply) => {
                let question = PathQuestion::LookUp(&path);
                reply(leader.observe(question, || observations::look_up(job, &path))?);
            }
            ViewRequest::List(path, reply) => {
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
