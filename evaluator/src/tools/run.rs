//! `bridge("tool")$Run`: from a binding to a tool's call, and from its result to a binding.

use std::collections::BTreeMap;
use std::time::Duration;

use vesta_store::text::{show, show_lines};
use vesta_store::{Digest, FileKind, Fingerprint, Node, split_path};

use crate::builtins::Named;
use crate::diagnostics::failure::{Eval, Failure, Halt, fail};
use crate::diagnostics::locations::{excerpt, mentioned_paths};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::eval::session::Caching;
use crate::syntax::Root;
use crate::tools::job::Job;
use crate::tools::{
    CallRecord, Difference, ToolCall, ToolError, ToolOutput, ToolRecord, ToolResult,
};
use crate::values::data::{force_deeply, store_directory};
use crate::values::{Binding, List, Name, Text, Thunk, Value};

const NAMES: [&str; 11] = [
    "command", "tools", "files", "needs", "env", "stdin", "check", "tools-as", "label", "timeout",
    "stamp",
];
/// In byte order.
pub(crate) const RESULT_NAMES: [&str; 4] = ["files", "status", "stderr", "stdout"];
const MAX_LABEL_CHARACTERS: usize = 60;
const MAX_TRAIL: usize = 32;

pub(crate) fn run(cx: &Cx, actuals: List, caller: &Caller) -> Eval<Value> {
    let named = Named::new(cx, "Run", &actuals, &NAMES)?;
    let needs = named
        .optional("needs")?
        .into_iter()
        .map(|needs| force_deeply(&needs, 0));
    let tools = named
        .required("tools")?
        .then(|cx, tools| store_directory(cx, &tools.to_binding("Run's `tools`")?, 0));
    let files = named
        .required("files")?
        .then(|_, files| files.to_binding("Run's `files`"));
    cx.force_all(
        &[files.then(|_, _| Ok(())), tools.then(|_, _| Ok(()))]
            .into_iter()
            .chain(needs)
            .collect::<Vec<_>>(),
    )?;

    let command = command(cx, &named.required("command")?.force(cx)?)?;
    let label = match named.value("label")? {
        Some(label) => show(&label.to_bytes(cx, "Run's `label`")?),
        None => shortened(show(&command.join(&b' '))),
    };
    let stdin = named
        .value("stdin")?
        .unwrap_or(Value::text(""))
        .to_text("Run's `stdin`")?;
    let trail = trail(caller);
    let flag = |name, default| {
        named.value(name)?.map_or(Ok(default), |value| {
            value.to_bool(&format!("Run's `{name}`"))
        })
    };
    let (must_succeed, options) = (flag("check", true)?, &cx.session().options);
    if options.skips_tests && !must_succeed {
        return fail("tests are not run now");
    }
    let earlier_tools = named
        .value("tools-as")?
        .map_or(Ok(Binding::empty()), |tools| {
            tools.to_binding("Run's `tools-as`")
        })?;
    let seconds = named
        .value("timeout")?
        .map_or(Ok(0), |seconds| seconds.to_int("Run's `timeout`"))?;
    let seconds = u64::try_from(seconds)
        .or_else(|_| fail("Run's `timeout` is a number of seconds, or 0 for none"))?;
    let call = ToolCall {
        env: named
            .value("env")?
            .map_or(Ok(BTreeMap::new()), |env| environment(cx, &env))?,
        stdin: stdin.keep(cx.store())?,
        tools: tools.force(cx)?,
        tools_as: (!earlier_tools.is_empty(cx)?)
            .then(|| store_directory(cx, &earlier_tools, 0))
            .transpose()?,
        stamps: flag("stamp", false)?,
        timeout: (seconds > 0)
            .then(|| Duration::from_secs(seconds))
            .or(options.test_timeout.filter(|_| !must_succeed)),
        use_cache: options.caching != Caching::None,
        step: step(
            &trail,
            named
                .optional("label")?
                .map_or(&command[0][..], |_| label.as_bytes()),
        ),
        command,
    };

    let (files, run) = (
        files.force(cx)?,
        Run {
            cx,
            label: &label,
            trail,
            must_succeed,
        },
    );
    let mut job = Job::new(cx, &label, files.clone());
    let result = run.attempt(&call, &mut job);
    if options.records_calls {
        run.record(&call, &job, caller, result.as_ref().ok());
    }
    let result = result?;
    if options.repeats_tools && result.status == 0 {
        let again = run.attempt(
            &ToolCall {
                use_cache: false,
                ..call.clone()
            },
            &mut Job::new(cx, &label, files),
        )?;
        run.compare(&result, &again)?;
    }
    if must_succeed && result.status != 0 {
        let failure = failure(cx, &label, &call, &job, &result)?;
        // While the job still has its slot, so that no other tool starts in vain.
        cx.session().note_failure(failure.clone());
        return Err(failure.into());
    }
    let warned = must_succeed && result.stderr.size > 0;
    let warning = warned
        .then(|| output(cx, &label, &job, vec![result.stderr]))
        .transpose()?;
    if let Some(recorded) = &caller.env.frame.recorded {
        recorded.note_tool(cx, result.status, warning.as_ref());
    }
    warning
        .into_iter()
        .for_each(|warning| cx.session().warn(warning));
    Ok(to_value(&result))
}

struct Run<'a> {
    cx: &'a Cx,
    label: &'a str,
    trail: Vec<String>,
    must_succeed: bool,
}

impl Run<'_> {
    fn attempt(&self, call: &ToolCall, job: &mut Job) -> Eval<ToolResult> {
        let (session, label) = (self.cx.session(), self.label);
        let outcome = session.tools.run(call, job);
        match job.started {
            Some((_, started)) => session.log.lock().tools.push(ToolRecord {
                label: label.into(),
                command: call.command.iter().map(|word| show(word)).collect(),
                target: self.cx.target.borrow().to_string(),
                trail: self.trail.clone(),
                causes: outcome
                    .as_ref()
                    .map(|result| result.causes.clone())
                    .unwrap_or_default(),
                succeeded: outcome.as_ref().is_ok_and(|result| result.status == 0),
                timed_out: outcome.as_ref().is_ok_and(|result| result.timed_out),
                is_unchecked: !self.must_succeed,
                started,
                ended: job
                    .released
                    .filter(|released| *released > started)
                    .unwrap_or_else(|| session.began.elapsed()),
            }),
            None if outcome.is_ok() => _ = session.count(|counts| &counts.tools_cached),
            None => {}
        }
        outcome.map_err(|error| match error {
            ToolError::Interrupted => job.halt.take().unwrap_or(Halt::Stopped),
            ToolError::Failed(error) => Failure::from(error)
                .with(|f| f.message = format!("{label}: {}", f.message))
                .into(),
        })
    }

    fn record(&self, call: &ToolCall, job: &Job, caller: &Caller, result: Option<&ToolResult>) {
        let ToolCall {
            command,
            env,
            stdin,
            tools,
            ..
        } = call.clone();
        self.cx.session().log.lock().calls.push(CallRecord {
            label: self.label.into(),
            target: self.cx.target.borrow().to_string(),
            models: caller
                .chain()
                .take(MAX_TRAIL)
                .map(|caller| caller.env.frame.model.source.place.clone())
                .collect(),
            inputs: job.looked_up.clone(),
            outputs: result.map(|result| (result.stdout, result.files)),
            command,
            env,
            stdin,
            tools: result.map_or(tools, |result| result.tools),
        });
    }

    fn compare(&self, first: &ToolResult, second: &ToolResult) -> Eval<()> {
        let others = [
            ("its status", first.status != second.status),
            ("its standard output", first.stdout != second.stdout),
            ("its standard error", first.stderr != second.stderr),
        ];
        let files = self
            .cx
            .store()
            .changes(first.files, second.files)?
            .into_iter()
            .map(|change| show(&change.path));
        let outputs: Vec<_> = files
            .chain(
                others
                    .iter()
                    .filter(|other| other.1)
                    .map(|other| other.0.into()),
            )
            .collect();
        if !outputs.is_empty() {
            let (label, target) = (self.label.into(), self.cx.target.borrow().to_string());
            self.cx.session().log.lock().differences.push(Difference {
                label,
                target,
                outputs,
            });
        }
        Ok(())
    }
}

fn command(cx: &Cx, value: &Value) -> Eval<Vec<Vec<u8>>> {
    let words = cx.force_all(&value.to_list(cx, "Run's `command`")?)?;
    if words.is_empty() {
        return fail("Run's `command` is empty");
    }
    words
        .iter()
        .map(|word| c_string(cx, word, "each word of Run's `command`"))
        .collect()
}

fn environment(cx: &Cx, value: &Value) -> Eval<BTreeMap<Vec<u8>, Vec<u8>>> {
    let variable = |(name, value): (Name, Thunk)| {
        if name.is_empty() || name.contains(&b'=') || name.contains(&0) {
            return fail(format!("`{name}` cannot name an environment variable"));
        }
        Ok((
            name.to_vec(),
            c_string(cx, &value.force(cx)?, &format!("`{name}` in Run's `env`"))?,
        ))
    };
    value
        .to_binding("Run's `env`")?
        .entries(cx)?
        .into_iter()
        .map(variable)
        .collect()
}

fn c_string(cx: &Cx, value: &Value, user: &str) -> Eval<Vec<u8>> {
    let bytes = value.to_bytes(cx, user)?;
    if bytes.contains(&0) {
        fail(format!("{user} must be without zero bytes"))
    } else {
        Ok(bytes.to_vec())
    }
}

fn shortened(text: String) -> String {
    text.char_indices()
        .nth(MAX_LABEL_CHARACTERS)
        .map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
}

/// The definitions that led here, each with its package but without the version's number.
fn trail(caller: &Caller) -> Vec<String> {
    let mut trail: Vec<_> = caller.chain().take(MAX_TRAIL).collect();
    trail.reverse();
    let outermost = &trail[0].env.frame.model.source.place.root;
    let name = |caller: &&Caller| {
        let place = &caller.env.frame.model.source.place;
        match &place.root {
            Root::Version(version) if place.root != *outermost => {
                format!(
                    "{}/{}: {}",
                    version.package,
                    show(&place.path),
                    caller.within
                )
            }
            _ => format!("{}: {}", show(&place.path), caller.within),
        }
    };
    let mut names: Vec<_> = trail.iter().map(name).collect();
    names.dedup();
    names
}

fn step(trail: &[String], label: &[u8]) -> Digest {
    Fingerprint::new("step")
        .bytes(trail.join("\n"))
        .bytes(label)
        .finish()
}

fn output(cx: &Cx, label: &str, job: &Job, streams: Vec<vesta_store::Blob>) -> Eval<ToolOutput> {
    let mut files = BTreeMap::new();
    for stream in &streams {
        for (_, path) in excerpt(cx.store(), *stream)?
            .split(|&b| b == b'\n')
            .flat_map(mentioned_paths)
        {
            files.extend(
                job.looked_up
                    .get(&path)
                    .and_then(|node| (*node)?.contents())
                    .map(|blob| (path, blob)),
            );
        }
    }
    Ok(ToolOutput {
        label: label.to_owned(),
        streams,
        files,
    })
}

fn failure(cx: &Cx, label: &str, call: &ToolCall, job: &Job, result: &ToolResult) -> Eval<Failure> {
    let complaint = excerpt(cx.store(), result.stderr)?;
    let is_blamed = |path: &&Vec<u8>| {
        let name = split_path(path).1;
        let mut lines = complaint
            .split(|&b| b == b'\n')
            .filter(|line| line.len() < 4096)
            .map(show);
        lines.any(|line| {
            ["No such file", "not found"]
                .iter()
                .any(|words| line.contains(words))
                && line.contains(&show(name))
        })
    };
    let absent = job
        .looked_up
        .iter()
        .filter(|(_, found)| found.is_none())
        .map(|(path, _)| path);
    let missing = absent.filter(is_blamed).take(MAX_TRAIL).cloned().collect();
    let mut output = output(cx, label, job, vec![result.stdout, result.stderr])?;
    output.label = show_lines(&crate::values::print::shell_words(&call.command));
    let ending = if result.timed_out {
        "timed out".into()
    } else {
        format!("failed with status {}", result.status)
    };
    Ok(Failure::new(format!("`{label}` {ending}")).with(|details| {
        details.output = Some(output);
        details.missing = missing;
    }))
}

fn to_value(result: &ToolResult) -> Value {
    let stream = |blob| Value::Text(Text::stored(blob, None, FileKind::Plain));
    let files = Value::stored(Node::Directory(result.files), "".into());
    let parts = [
        files,
        Value::Int(result.status),
        stream(result.stderr),
        stream(result.stdout),
    ];
    Value::Binding(Binding::record(
        RESULT_NAMES
            .map(Name::from)
            .into_iter()
            .zip(parts.map(Thunk::ready)),
    ))
}
