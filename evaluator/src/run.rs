//! `bridge("tool")$Run`: from a binding to a tool's call, and from its result to a binding.

use std::collections::BTreeMap;

use vesta_store::text::show;
use vesta_store::{Digest, FileKind, Fingerprint, Node, split_path};

use crate::builtins::Named;
use crate::context::Cx;
use crate::data::{force_deeply, store_directory};
use crate::env::Caller;
use crate::failure::{Eval, Failure, Halt, fail};
use crate::locations::{excerpt, mentioned_paths};
use crate::session::Caching;
use crate::syntax::Root;
use crate::tools::{Job, ToolCall, ToolError, ToolOutput, ToolRecord, ToolResult};
use crate::values::{Binding, List, Name, Text, Thunk, Value};

const NAMES: [&str; 8] = ["command", "tools", "files", "needs", "env", "stdin", "check", "label"];
const MAX_LABEL_CHARACTERS: usize = 60;
const MAX_TRAIL: usize = 32;

pub(crate) fn run(cx: &Cx, actuals: List, caller: &Caller) -> Eval<Value> {
    let named = Named::new(cx, "Run", &actuals, &NAMES)?;
    let needs = named.optional("needs")?.into_iter().map(|needs| force_deeply(&needs, 0));
    let tools = named.required("tools")?.then(|cx, tools| store_directory(cx, &tools.to_binding("Run's `tools`")?, 0));
    let files = named.required("files")?.then(|_, files| files.to_binding("Run's `files`"));
    cx.force_all(&[files.then(|_, _| Ok(())), tools.then(|_, _| Ok(()))].into_iter().chain(needs).collect::<Vec<_>>())?;

    let command = command(cx, &named.required("command")?.force(cx)?)?;
    let label = match named.value("label")? {
        Some(label) => show(&label.to_bytes(cx, "Run's `label`")?),
        None => shortened(show(&command.join(&b' '))),
    };
    let stdin = named.value("stdin")?.unwrap_or(Value::text("")).to_text("Run's `stdin`")?;
    let trail = trail(caller);
    let call = ToolCall {
        env: named.value("env")?.map_or(Ok(BTreeMap::new()), |env| environment(cx, &env))?,
        stdin: stdin.keep(cx.store())?,
        tools: tools.force(cx)?,
        use_cache: cx.session().options.caching != Caching::None,
        step: step(&trail, named.optional("label")?.map_or(&command[0][..], |_| label.as_bytes())),
        command,
    };
    let must_succeed = named.value("check")?.map_or(Ok(true), |check| check.to_bool("Run's `check`"))?;

    let mut job = Job::new(cx, &label, files.force(cx)?);
    let outcome = cx.session().tools.run(&call, &mut job);
    match job.started {
        Some((_, started)) => cx.session().journal.lock().tools.push(ToolRecord {
            label: label.clone(),
            command: call.command.iter().map(|word| show(word)).collect(),
            target: cx.target.borrow().to_string(),
            trail,
            causes: outcome.as_ref().map(|result| result.causes.clone()).unwrap_or_default(),
            succeeded: outcome.as_ref().is_ok_and(|result| result.status == 0),
            started,
            ended: job.released.filter(|released| *released > started).unwrap_or_else(|| cx.session().began.elapsed()),
        }),
        None if outcome.is_ok() => _ = cx.session().count(|counts| &counts.tools_cached),
        None => {}
    }
    let result = outcome.map_err(|error| match error {
        ToolError::Interrupted => job.halt.take().unwrap_or(Halt::Stopped),
        ToolError::Failed(error) => Failure::from(error).with(|f| f.message = format!("{label}: {}", f.message)).into(),
    })?;
    if must_succeed && result.status != 0 {
        let failure = failure(cx, &label, &call, &job, &result)?;
        // While the job still has its slot, so that no other tool starts in vain.
        cx.session().note_failure(failure.clone());
        return Err(failure.into());
    }
    let warned = must_succeed && result.stderr.size > 0;
    let warning = warned.then(|| output(cx, &label, &job, vec![result.stderr])).transpose()?;
    if let Some(recorded) = &caller.env.frame.recorded {
        recorded.note_tool(cx, result.status, warning.as_ref());
    }
    warning.into_iter().for_each(|warning| cx.session().warn(warning));
    Ok(to_value(&result))
}

fn command(cx: &Cx, value: &Value) -> Eval<Vec<Vec<u8>>> {
    let words = cx.force_all(&value.to_list(cx, "Run's `command`")?)?;
    if words.is_empty() {
        return fail("Run's `command` is empty");
    }
    words.iter().map(|word| c_string(cx, word, "each word of Run's `command`")).collect()
}

fn environment(cx: &Cx, value: &Value) -> Eval<BTreeMap<Vec<u8>, Vec<u8>>> {
    let variable = |(name, value): (Name, Thunk)| {
        if name.is_empty() || name.contains(&b'=') || name.contains(&0) {
            return fail(format!("`{name}` cannot name an environment variable"));
        }
        Ok((name.to_vec(), c_string(cx, &value.force(cx)?, &format!("`{name}` in Run's `env`"))?))
    };
    value.to_binding("Run's `env`")?.entries(cx)?.into_iter().map(variable).collect()
}

fn c_string(cx: &Cx, value: &Value, user: &str) -> Eval<Vec<u8>> {
    let bytes = value.to_bytes(cx, user)?;
    if bytes.contains(&0) { fail(format!("{user} must be without zero bytes")) } else { Ok(bytes.to_vec()) }
}

fn shortened(text: String) -> String {
    text.char_indices().nth(MAX_LABEL_CHARACTERS).map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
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
                format!("{}/{}: {}", version.package, show(&place.path), caller.within)
            }
            _ => format!("{}: {}", show(&place.path), caller.within),
        }
    };
    let mut names: Vec<_> = trail.iter().map(name).collect();
    names.dedup();
    names
}

fn step(trail: &[String], label: &[u8]) -> Digest {
    Fingerprint::new("step").bytes(trail.join("\n")).bytes(label).finish()
}

fn output(cx: &Cx, label: &str, job: &Job, streams: Vec<vesta_store::Blob>) -> Eval<ToolOutput> {
    let mut files = BTreeMap::new();
    for stream in &streams {
        for (_, path) in excerpt(cx.store(), *stream)?.split(|&b| b == b'\n').flat_map(mentioned_paths) {
            files.extend(job.looked_up.get(&path).copied().flatten().map(|blob| (path, blob)));
        }
    }
    Ok(ToolOutput { label: label.to_owned(), streams, files })
}

fn failure(cx: &Cx, label: &str, call: &ToolCall, job: &Job, result: &ToolResult) -> Eval<Failure> {
    let complaint = excerpt(cx.store(), result.stderr)?;
    let is_blamed = |path: &&Vec<u8>| {
        let name = split_path(path).1;
        let mut lines = complaint.split(|&b| b == b'\n').filter(|line| line.len() < 4096).map(show);
        lines.any(|line| {
            ["No such file", "not found"].iter().any(|words| line.contains(words)) && line.contains(&show(name))
        })
    };
    let absent = job.looked_up.iter().filter(|(_, found)| found.is_none()).map(|(path, _)| path);
    let missing = absent.filter(is_blamed).take(MAX_TRAIL).cloned().collect();
    let mut output = output(cx, label, job, vec![result.stdout, result.stderr])?;
    output.label = call.command.iter().map(|word| crate::print::shell_word(word)).collect::<Vec<_>>().join(" ");
    Ok(Failure::new(format!("`{label}` failed with status {}", result.status)).with(|details| {
        details.output = Some(output);
        details.missing = missing;
    }))
}

fn to_value(result: &ToolResult) -> Value {
    let stream = |blob| Value::Text(Text::stored(blob, None, FileKind::Plain));
    let parts = [
        ("status", Value::Int(result.status)),
        ("stdout", stream(result.stdout)),
        ("stderr", stream(result.stderr)),
        ("files", Value::stored(Node::Directory(result.files), "".into())),
    ];
    Value::Binding(Binding::record(parts.map(|(name, value)| (name.into(), Thunk::ready(value)))))
}
