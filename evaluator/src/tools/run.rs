//! The function `bridge("tool")$Run`, which runs a tool and returns its result as a binding.

use std::time::Duration;

use vesta_store::text::show;
use vesta_store::{FileKind, Node};

use super::arguments::{ARGUMENT_NAMES, MAX_RECORDED_CALLERS, RunArguments};
use super::job::Job;
use super::{
    CallRecord, Difference, ToolCall, ToolError, ToolOutput, ToolRecord, ToolResult, output,
};
use crate::builtins::NamedArgs;
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::values::{Binding, List, Name, Text, Thunk, Value};

/// The names of the binding that `Run` returns, in byte order.
pub(crate) const RESULT_NAMES: [&str; 4] = ["files", "status", "stderr", "stdout"];

/// Applies `Run` to `actuals`.
pub(crate) fn run(cx: &Cx, actuals: List, caller: &Caller) -> Eval<Value> {
    let named = NamedArgs::new(cx, "Run", &actuals, &ARGUMENT_NAMES)?;
    let arguments = RunArguments::evaluate(cx, &named, caller)?;
    let invocation = RunCall {
        cx,
        caller,
        arguments: &arguments,
    };
    let options = &cx.session().options;

    // The job lives to the end of this function, and until then it may still hold its slot.
    let mut job = invocation.new_job();
    let result = invocation.attempt(&arguments.call, &mut job);
    if options.records_calls {
        invocation.record_call(&job, result.as_ref().ok());
    }
    let result = result?;
    if options.repeats_tools && result.status == 0 {
        invocation.repeat_and_compare(&result)?;
    }
    if arguments.must_succeed && result.status != 0 {
        let failure = output::failure(cx, &arguments.label, &arguments.call, &job, &result)?;
        // This stops the build before the slot is free, so that no other tool starts in vain.
        cx.session().note_failure(failure.clone());
        return Err(failure.into());
    }
    invocation.note_result(&job, &result)?;
    Ok(to_value(&result))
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

    /// Gets the result of `call` from the session's tools, and logs whether the tool had to run.
    fn attempt(&self, call: &ToolCall, job: &mut Job) -> Eval<ToolResult> {
        let session = self.cx.session();
        let outcome = session.tools.run(call, job);
        if let Some(start) = job.started {
            let mut log = session.log.lock();
            let record = self.tool_record(job, start.time, outcome.as_ref().ok());
            log.tools.push(record);
        } else if outcome.is_ok() {
            session.count(|counts| &counts.tools_cached);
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
            trail: arguments.trail.clone(),
            causes: result.map_or(Vec::new(), |result| result.causes.clone()),
            succeeded: result.is_some_and(|result| result.status == 0),
            timed_out: result.is_some_and(|result| result.timed_out),
            is_unchecked: !arguments.must_succeed,
            started,
            ended,
        }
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
            inputs: job.looked_up.clone(),
            outputs: result.map(|result| (result.stdout, result.files)),
        };
        self.cx.session().log.lock().calls.push(record);
    }

    /// Runs the tool again without the cache, and logs whatever differs from its `first` result.
    fn repeat_and_compare(&self, first: &ToolResult) -> Eval<()> {
        let uncached = ToolCall {
            use_cache: false,
            ..self.arguments.call.clone()
        };
        let second = self.attempt(&uncached, &mut self.new_job())?;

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

    /// Tells the function cache about a result that the model gets, and the user about any warning.
    /// The standard error of a tool with `check = FALSE` is the model's business, and no warning.
    fn note_result(&self, job: &Job, result: &ToolResult) -> Eval<()> {
        let mut warning = None;
        if self.arguments.must_succeed && result.stderr.size > 0 {
            let label = self.arguments.label.clone();
            warning = Some(ToolOutput::new(self.cx, label, job, vec![result.stderr])?);
        }
        if let Some(call) = &self.caller.env.frame.recorded {
            call.note_tool(self.cx, result.status, warning.as_ref());
        }
        if let Some(warning) = warning {
            self.cx.session().warn(warning);
        }
        Ok(())
    }
}

/// Returns the binding of [`RESULT_NAMES`] for `result`.
fn to_value(result: &ToolResult) -> Value {
    let stream = |blob| Value::Text(Text::stored(blob, None, FileKind::Plain));
    let values = [
        Value::stored(Node::Directory(result.files), "".into()),
        Value::Int(result.status),
        stream(result.stderr),
        stream(result.stdout),
    ];
    let names = RESULT_NAMES.into_iter().map(Name::from);
    Value::Binding(Binding::record(names.zip(values.map(Thunk::ready))))
}
