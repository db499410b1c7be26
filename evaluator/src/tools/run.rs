//! The function `bridge("tool")$Run`, which runs a tool and returns its result as a binding.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use memchr::memmem;
use vesta_store::text::show;
use vesta_store::{Node, split_path};

use super::arguments::{ARGUMENT_NAMES, MAX_RECORDED_CALLERS, RunArguments, definition};
use super::delegation::Delegate;
use super::job::{Findings, Job, Permission};
use super::settings::RunSetting;
use super::{
    CallRecord, Difference, EndedCall, ToolCall, ToolError, ToolOutput, ToolRecord, ToolResult,
    output,
};
use crate::builtins::NamedArgs;
use crate::cache::{Circumstance, Work};
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::diagnostics::locations::excerpt;
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::graph::RecordedStep;
use crate::inspect::trace::{ToolEnding, ToolRole, TracedTool};
use crate::values::{Binding, List, Name, Thunk, Value};

/// The names of the binding that `Run` returns, in byte order.
pub(crate) const RESULT_NAMES: [&str; 4] = ["files", "status", "stderr", "stdout"];

/// Applies `Run` to `actuals`.
pub(crate) fn run(cx: &Cx, actuals: List, caller: &Caller) -> Eval<Value> {
    let named = NamedArgs::new(cx, "Run", &actuals, &ARGUMENT_NAMES)?;
    let arguments = RunArguments::evaluate(cx, &named, caller)?;
    let (executed, step) = execute(cx, &arguments, caller)?;
    Ok(to_value(&executed.result, step))
}

/// What came of one call of `Run`.
pub(crate) struct Executed {
    pub result: ToolResult,
    /// The warning that the user has been given about it.
    pub warning: Option<ToolOutput>,
    pub depends_on_processor: bool,
    pub findings: Findings,
}

/// Gets the result of a call of `Run` that a model makes, and tells the build graph of it.
pub(crate) fn execute(
    cx: &Cx,
    arguments: &RunArguments,
    caller: &Caller,
) -> Eval<(Executed, RecordedStep)> {
    cx.refuse_in_update()?;
    let executed = get_result(cx, arguments, caller)?;
    let step = cx.record_step(arguments, &executed)?;
    Ok((executed, step))
}

/// Gets the result of a call of `Run`.
pub(crate) fn get_result(cx: &Cx, arguments: &RunArguments, caller: &Caller) -> Eval<Executed> {
    let _place = arguments.pool.as_ref().map(|pool| pool.enter(cx));
    let invocation = RunCall {
        cx,
        caller,
        arguments,
    };
    // The job lives to the end of this function, and until then it may still hold its slot.
    let mut job = invocation.new_job();
    let result = invocation.attempt_and_record(&mut job)?;
    if cx.session().options.repeats_tools && result.status == 0 {
        invocation.repeat_and_compare(&result)?;
    }
    if arguments.must_succeed && result.status != 0 {
        let failure = match invocation.delegated_cause(&job, &result)? {
            Some(failure) => failure,
            None => output::failure(cx, arguments, &job, &result)?,
        };
        // This stops the build before the slot is free, so that no other tool starts in vain.
        cx.session().note_failure(failure.clone());
        if let Some(inspector) = cx.session().inspector.get() {
            inspector.tool_failed(cx, &failure, caller)?;
        }
        return Err(failure.into());
    }
    if result.status != 0 && cx.session().options.test_timeout.is_some() {
        let failure = Halt::from(output::failure(cx, arguments, &job, &result)?);
        if let Halt::Failed(failure) = failure.at(&caller.env, caller.span) {
            cx.session()
                .log
                .lock()
                .failed_tests
                .insert(invocation.target(), failure);
        }
    }
    // The standard error of a tool with `check = FALSE` is the model's business, and no warning.
    let mut warning = None;
    if arguments.must_succeed && result.stderr.size > 0 {
        let label = arguments.label.clone();
        let streams = vec![result.stderr];
        warning = Some(ToolOutput::new(cx, label, &arguments.call, &job, streams)?);
    }
    note_result(cx, caller, result.status, warning.as_ref());
    Ok(Executed {
        result,
        warning,
        depends_on_processor: job.depends_on_processor,
        findings: std::mem::take(&mut job.findings),
    })
}

/// Gets the result of a command that a running tool has delegated, and a failure for it if its
/// status is not 0. That tool decides whether it matters, and passes on what the command printed.
pub(super) fn run_delegated(
    cx: &Cx,
    arguments: &RunArguments,
    caller: &Caller,
) -> Eval<(ToolResult, Option<Failure>)> {
    let invocation = RunCall {
        cx,
        caller,
        arguments,
    };
    let mut job = invocation.new_job();
    // Whoever let that tool start has allowed its commands too.
    job.permission = Permission::Given;
    job.is_delegated = true;
    let result = invocation.attempt_and_record(&mut job)?;
    let mut failure = None;
    if result.status != 0 {
        failure = Some(output::failure(cx, arguments, &job, &result)?);
    }
    Ok((result, failure))
}

/// Tells the function cache about a result that the model gets, and the user about any warning.
pub(crate) fn note_result(cx: &Cx, caller: &Caller, status: i64, warning: Option<&ToolOutput>) {
    if let Some(call) = &caller.env.frame.recorded {
        call.note_tool(cx, status, warning);
    }
    if let Some(warning) = warning {
        cx.session().warn(warning.clone());
    }
}

/// One call of `Run` whose actuals have been evaluated.
struct RunCall<'a> {
    cx: &'a Cx,
    caller: &'a Caller,
    arguments: &'a RunArguments,
}

impl<'a> RunCall<'a> {
    fn new_job(&self) -> Job<'a> {
        Job::new(self.cx, &self.arguments.label, self.arguments.files.clone())
    }

    /// Returns the part of the build's result that the tool is for.
    fn target(&self) -> String {
        self.cx.target.borrow().to_string()
    }

    fn attempt_and_record(&self, job: &mut Job) -> Eval<ToolResult> {
        let mut result = self.attempt(&self.arguments.call, job);
        // The inspector is asked between two attempts, because it may wait for a person. Within an
        // attempt, other builds could be waiting for the same run.
        if job.permission == Permission::Missed
            && let Some(inspector) = self.cx.session().inspector.get()
            && inspector.permits_tool(self.cx, &self.arguments.label, self.caller)?
        {
            job.permission = Permission::Given;
            result = self.attempt(&self.arguments.call, job);
        }
        if self.cx.session().options.records_calls {
            self.record_call(job, result.as_ref().ok());
        }
        if self.cx.session().options.traced_name.is_some() {
            self.note_traced_inputs(job)?;
        }
        result
    }

    /// Notes, for `vesta where`, each input of the traced name. Headers reach a compiler from the
    /// scope, although no model names them. The use is put at the user's own call.
    fn note_traced_inputs(&self, job: &Job) -> Eval<()> {
        let Findings {
            directories,
            looked_up,
            ..
        } = &job.findings;
        let files = looked_up.iter().filter(|(_, found)| found.is_some());
        for path in files.map(|(path, _)| path).chain(directories.keys()) {
            let (directory, name) = split_path(path);
            if self.cx.is_traced(name)
                && let Some(directory) = directories.get(directory)
            {
                let bound = directory.bound_at(self.cx, &name.into())?;
                if bound.site.is_some() || !bound.through.is_empty() {
                    self.cx.session().note_use(self.caller.own_site(), bound);
                }
            }
        }
        Ok(())
    }

    /// Gets the result of `call` from the session's tools, and logs whether the tool had to run.
    fn attempt(&self, call: &ToolCall, job: &mut Job) -> Eval<ToolResult> {
        let session = self.cx.session();
        let mut call = Cow::Borrowed(call);
        if RunSetting::Delegate.get(&call.env).is_some() {
            let delegate = Delegate::new(self.cx, self.caller, self.arguments, &call);
            job.delegate = Some(Arc::new(delegate));
            // A hit would hide the commands that the tool delegates. Still, it is better than
            // nothing for an evaluation that may start no tool.
            if session.options.records_calls && job.permission == Permission::Given {
                call.to_mut().use_cache = false;
            }
        }
        let outcome = session.tools.run(&call, job);
        if outcome.is_ok() {
            let inputs = job.findings.looked_up.len();
            session.calls.earn(Work::Tool { inputs });
        }
        if let Some(recorded) = &self.caller.env.frame.recorded {
            if job.depends_on_processor {
                recorded.note_circumstance(self.cx, Circumstance::Processor);
            }
            if self.arguments.takes_test_timeout {
                recorded.note_circumstance(self.cx, Circumstance::TestTimeout);
            }
        }
        if let Some(delegate) = &job.delegate
            && let Some(halt) = delegate.halt.lock().take()
        {
            job.halt = Some(halt);
        }
        if let Some(start) = job.started {
            let mut log = session.log.lock();
            let record = self.tool_record(job, start.time, outcome.as_ref().ok());
            log.tools.push(record.clone());
            drop(log);
            self.trace(job, record, outcome.as_ref().ok());
        } else if outcome.is_ok() {
            session.count_cached_tool(self.caller, &self.arguments.trail);
        }
        outcome.map_err(|error| match error {
            ToolError::Interrupted => job.halt.take().unwrap_or(Halt::Stopped),
            ToolError::Failed(error) => {
                let label = &self.arguments.label;
                Failure::from(error)
                    .with(|details| details.message = format!("{label}: {}", details.message))
                    .into()
            }
        })
    }

    fn tool_record(&self, job: &Job, started: Duration, result: Option<&ToolResult>) -> ToolRecord {
        let arguments = self.arguments;
        // A tool is over when it gives its slot up, though its outputs are stored after that. One
        // that failed keeps its slot, and one that ran elsewhere had none, so those end now.
        let ended = match job.released {
            Some(released) if released > started => released,
            _ => self.cx.session().began.elapsed(),
        };
        ToolRecord {
            label: arguments.label.clone(),
            command: arguments
                .call
                .command
                .iter()
                .map(|word| show(word))
                .collect(),
            target: self.target(),
            trail: arguments.trail.to_vec(),
            causes: result.map_or(Vec::new(), |result| result.causes.clone()),
            succeeded: result.is_some_and(|result| result.status == 0),
            timed_out: result.is_some_and(|result| result.timed_out),
            is_unchecked: !arguments.must_succeed,
            started,
            ended,
        }
    }

    fn trace(&self, job: &Job, record: ToolRecord, result: Option<&ToolResult>) {
        let session = self.cx.session();
        let Some(trace) = session.trace.get() else {
            return;
        };
        // The evaluation that takes over from a failed update reports that run as its own.
        if !record.succeeded && session.is_updating_graph() && !session.is_cancelled() {
            return;
        }
        let looked_up = job.findings.looked_up.iter();
        let inputs =
            looked_up.filter_map(|(path, node)| Some((path.clone(), node.as_ref()?.contents()?)));
        let tool = TracedTool {
            record,
            waited: job.waited,
            call: 0,
            role: match job.delegate {
                Some(_) => ToolRole::Delegating,
                None if job.is_delegated => ToolRole::Delegated,
                None => ToolRole::Plain,
            },
            ending: result.map(|result| ToolEnding {
                status: result.status,
                stdout: result.stdout,
                stderr: result.stderr,
                files: result.files,
            }),
            inputs: inputs.collect(),
        };
        trace.note_tool(self.cx.store(), tool, self.caller, session.began);
    }

    /// Logs the call with all that it depended on.
    fn record_call(&self, job: &Job, result: Option<&ToolResult>) {
        let call = &self.arguments.call;
        let callers = self.caller.chain().take(MAX_RECORDED_CALLERS);
        let models = callers.map(|caller| caller.env.frame.model.source.place.clone());
        let record = CallRecord {
            label: self.arguments.label.clone(),
            target: self.target(),
            models: models.collect(),
            command: call.command.clone(),
            env: call.env.clone(),
            stdin: call.stdin,
            tools: result.map_or(call.tools, |result| result.tools),
            inputs: job.findings.looked_up.clone(),
            outputs: result.map(|result| (result.stdout, result.files)),
        };
        self.cx.session().log.lock().calls.push(EndedCall {
            call: record,
            ending: result.map(|result| (result.status, result.stderr)),
            seen_roughly: job.findings.seen_roughly.clone(),
            definition: definition(self.caller),
            own_model: self.caller.own_site().place().clone(),
            is_unchecked: !self.arguments.must_succeed,
        });
    }

    /// Runs the tool again without the cache, and logs whatever differs from its `first` result.
    fn repeat_and_compare(&self, first: &ToolResult) -> Eval<()> {
        let uncached = ToolCall {
            use_cache: false,
            ..self.arguments.call.clone()
        };
        let mut job = self.new_job();
        job.is_repeat = true;
        let second = self.attempt(&uncached, &mut job)?;

        let changes = self.cx.store().changes(first.files, second.files)?;
        let mut outputs: Vec<String> = changes.iter().map(|change| show(&change.path)).collect();
        if first.status != second.status {
            outputs.push("its status".into());
        }
        if first.stdout != second.stdout {
            outputs.push("its standard output".into());
        }
        if first.stderr != second.stderr {
            outputs.push("its standard error".into());
        }
        if !outputs.is_empty() {
            let difference = Difference {
                label: self.arguments.label.clone(),
                target: self.target(),
                outputs,
            };
            self.cx.session().log.lock().differences.push(difference);
        }
        Ok(())
    }

    /// Returns the failure of a delegated command, if that is why the delegating tool failed.
    ///
    /// A Makefile may also try commands that it expects to fail. It hides what those print, so the
    /// cause is a command whose standard error the tool has passed on.
    fn delegated_cause(&self, job: &Job, result: &ToolResult) -> Eval<Option<Failure>> {
        let Some(delegate) = &job.delegate else {
            return Ok(None);
        };
        let store = self.cx.store();
        let printed = excerpt(store, result.stderr)?;
        for (failure, stderr) in delegate.failures.lock().iter() {
            if stderr.size > 0 && memmem::find(&printed, &excerpt(store, *stderr)?).is_some() {
                // `vesta shell` opens the sandbox of the last tool that failed.
                let tools = &mut self.cx.session().log.lock().tools;
                let is_cause =
                    |tool: &ToolRecord| !tool.succeeded && failure.message().contains(&tool.label);
                if let Some(position) = tools.iter().position(is_cause) {
                    tools[position..].rotate_left(1);
                }
                return Ok(Some(failure.clone()));
            }
        }
        Ok(None)
    }
}

/// Returns the binding of [`RESULT_NAMES`] for `result`.
fn to_value(result: &ToolResult, step: RecordedStep) -> Value {
    let values = [
        Thunk::ready(Value::stored(Node::Directory(result.files), "".into())),
        Thunk::ready(Value::Int(result.status)),
        step.stderr(result.stderr),
        step.stdout(result.stdout),
    ];
    let names = RESULT_NAMES.into_iter().map(Name::from);
    Value::Binding(Binding::record(names.zip(values)))
}
