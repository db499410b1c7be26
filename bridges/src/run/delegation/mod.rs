//! Runs a tool, such as make, that has each of its compilers run as a call of its own.
//!
//! `stubs.rs` puts the program in `bridges/stub/` in the place of each compiler. A stub calls the
//! server, where `serving.rs` hands its command to the evaluator's [`Delegate`], and sends the
//! result back. `upper_layer.rs` shows that command what the tool has written so far.

mod serving;
mod stubs;
mod upper_layer;
#[path = "../../../stub/wire.rs"]
pub(crate) mod wire;

use std::os::unix::net::UnixStream;
use std::thread;

use vesta_evaluator::internal::{Delegate, InputQuestion, JOBS_VARIABLE, RunSetting};
use vesta_evaluator::{Job, ToolCall, ToolError};
use vesta_store::Context;

use super::ToolRunner;
use super::in_flight::Leader;
use super::local::ObservedInputs;
use super::observations::{self, PathQuestion};
use crate::sandbox::{Extras, SandboxResult};

/// Runs the tool. What its commands asked of its inputs is added to the observations of `leader`.
pub(super) fn run(
    runner: &ToolRunner,
    call: &ToolCall,
    job: &mut Job,
    leader: &Leader,
    delegate: &Delegate,
) -> Result<SandboxResult, ToolError> {
    let programs = RunSetting::Delegate.get(&call.env).unwrap_or_default();
    let mut call = call.clone();
    call.tools = stubs::put_in(&runner.store, call.tools, &programs)?;
    let jobs = delegate.jobs().to_string();
    call.env.insert(JOBS_VARIABLE.into(), jobs.into());

    let (to_init, init_end) = UnixStream::pair().doing("make a socket")?;
    let (has_ended, running) = UnixStream::pair().doing("make a socket")?;
    let extras = Extras {
        delegation: Some(init_end),
        known_inputs: Some(job.known_inputs()),
        ..Extras::default()
    };
    // The tool mostly waits for its commands, and they need the slots.
    job.release_slot();
    job.start();
    let finished = job.wait(|job| {
        thread::scope(|scope| -> Result<_, ToolError> {
            let serve = || serving::serve(&runner.store, delegate, &to_init, &has_ended);
            let server = thread::Builder::new().spawn_scoped(scope, serve);
            let server = server.doing("start a thread")?;
            let mut inputs = ObservedInputs::new(job, leader);
            let finished = runner.sandbox.run(&call, &mut inputs, extras);
            drop(running);
            server.join().expect("serving does not panic")?;
            finished
        })
    })?;

    for question in delegate.questions()? {
        match &question {
            InputQuestion::LookUp(path) => {
                leader.observe(PathQuestion::LookUp(path), || {
                    observations::look_up(job, path)
                })?;
            }
            InputQuestion::List(path) => {
                leader.observe(PathQuestion::List(path), || observations::list(job, path))?;
            }
        }
    }
    Ok(finished)
}
