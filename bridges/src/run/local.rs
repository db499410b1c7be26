//! Runs a tool in this machine's sandbox, and records what it looks at.

use memchr::memmem;
use vesta_evaluator::internal::RunSetting;
use vesta_evaluator::{Interrupted, Job, ToolCall, ToolError};
use vesta_store::{Digest, Error, Store};
use vesta_vfs::ViewRequest;

use super::in_flight::Leader;
use super::jobserver::Jobserver;
use super::memory::{self, MemoryTicket};
use super::observations::{self, DIRECTORY, PathQuestion};
use super::stand_ins::{self, StandIns};
use super::{ObservedRun, ToolRunner, conditions, delegation, outputs};
use crate::sandbox::{Extras, InputProvider, SandboxResult};

/// Whether `call` asks for something that a remote worker cannot give.
pub(super) fn must_run_here(call: &ToolCall) -> bool {
    let is_set = |setting: RunSetting| setting.get(&call.env).is_some();
    is_set(RunSetting::StandInsExcept)
        || is_set(RunSetting::Delegate)
        || conditions::call_asks_for_native(call)
}

/// Runs the tool and stores its outputs. `job` must hold a slot.
pub(super) fn run(
    runner: &ToolRunner,
    call: &ToolCall,
    job: &mut Job,
    leader: &Leader,
    history: Digest,
) -> Result<ObservedRun, ToolError> {
    tracing::debug!(command = %String::from_utf8_lossy(&call.command.join(&b' ')), "tool starts");
    if let Some(delegate) = job.delegate() {
        let finished = delegation::run(runner, call, job, leader, &delegate)?;
        return collect(runner, finished, leader);
    }
    if RunSetting::StandInsExcept.get(&call.env).is_some() {
        job.start();
        return stand_ins::run(runner, call, job, leader);
    }
    let recorded = memory::recorded_peak(&runner.store, history)?;
    let finished = run_within_memory(runner, call, job, leader, recorded)?;
    // The next tool can start while these outputs are stored. After a failure the slot is kept,
    // since the build may be about to stop.
    if finished.status == 0 {
        job.release_slot();
        memory::record_peak(&runner.store, history, recorded, finished.peak_memory)?;
    }
    collect(runner, finished, leader)
}

/// Runs the tool once the `wanted` memory is free, and again alone if it was killed among others.
fn run_within_memory(
    runner: &ToolRunner,
    call: &ToolCall,
    job: &mut Job,
    leader: &Leader,
    mut wanted: u64,
) -> Result<SandboxResult, ToolError> {
    loop {
        let ticket = runner.memory.enter(wanted, job)?;
        job.start();
        let earlier_kills = memory::kills_until_lately();
        let (jobserver, jobserver_pipe) = Jobserver::for_call(call)?.unzip();
        let extras = Extras {
            jobserver_pipe,
            known_inputs: Some(job.known_inputs()),
            is_repeat: job.is_repeat(),
            ..Extras::default()
        };
        let mut inputs = ObservedInputs::new(job, leader);
        inputs.memory = Some(&ticket);
        inputs.jobserver = jobserver;
        let outcome = runner.sandbox.run(call, &mut inputs, extras);
        job.return_slots(usize::MAX);
        if !may_have_been_killed(&runner.store, &outcome) || memory::kills_so_far() == earlier_kills
        {
            return outcome;
        }
        if wanted == memory::ALL_MEMORY || ticket.was_alone() {
            let hint =
                "no other tool was running, so it needs more memory than this machine has free";
            return Err(Error::new("the tool was killed for want of memory")
                .hint(hint)
                .into());
        }
        wanted = memory::ALL_MEMORY;
        leader.start_again();
    }
}

/// Whether the tool was killed, or says that one of its programs was, as compilers do.
fn may_have_been_killed(store: &Store, outcome: &Result<SandboxResult, ToolError>) -> bool {
    const SIGNS: [&str; 2] = ["Killed", "signal 9"];
    const SEARCHED_BYTES: u64 = 64 << 10;
    let finished = match outcome {
        Ok(finished) if finished.status == 0 || finished.timed_out => return false,
        Ok(finished) => finished,
        Err(error) => return matches!(error, ToolError::Failed(_)),
    };
    let start = finished.stderr.size.saturating_sub(SEARCHED_BYTES);
    let end = store.read_range(finished.stderr, start, SEARCHED_BYTES as usize);
    let end = end.unwrap_or_default();
    SIGNS
        .iter()
        .any(|sign| memmem::find(&end, sign.as_bytes()).is_some())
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
        took: finished.took,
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
    memory: Option<&'a MemoryTicket<'a>>,
    jobserver: Option<Jobserver>,
}

impl<'a, 'job> ObservedInputs<'a, 'job> {
    pub(super) fn new(job: &'a mut Job<'job>, leader: &'a Leader<'a>) -> Self {
        ObservedInputs {
            job,
            leader,
            stand_ins: None,
            memory: None,
            jobserver: None,
        }
    }

    fn evaluate_and_reply(&mut self, request: ViewRequest) -> Result<(), Interrupted> {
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
}

impl InputProvider for ObservedInputs<'_, '_> {
    fn answer(&mut self, request: ViewRequest) -> Result<(), Interrupted> {
        match self.memory {
            Some(ticket) => ticket.waiting_for_input(|| self.evaluate_and_reply(request)),
            None => self.evaluate_and_reply(request),
        }
    }

    fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        self.job.check_cancelled()
    }

    fn share_slots(&mut self) -> bool {
        let Some(jobserver) = &mut self.jobserver else {
            return false;
        };
        jobserver.balance(self.job);
        true
    }
}
