//! Turns the actuals of `Run` into a [`ToolCall`].
//!
//! The order in which they are evaluated shows: it decides which of two faults is reported, and the
//! order of the questions in the function cache's entries.

use std::collections::BTreeMap;
use std::time::Duration;

use vesta_store::text::show;
use vesta_store::{Digest, Fingerprint};

use crate::builtins::NamedArgs;
use crate::diagnostics::failure::{Eval, fail};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::eval::session::Caching;
use crate::syntax::Root;
use crate::tools::ToolCall;
use crate::values::data::{force_deeply, store_directory};
use crate::values::{Binding, Lazy, Value};

/// The names that `Run` takes.
pub(super) const ARGUMENT_NAMES: [&str; 11] = [
    "command", "tools", "files", "needs", "env", "stdin", "check", "tools-as", "label", "timeout",
    "stamp",
];

/// A label that is made from a command is cut to this length, a round figure that leaves space for
/// the rest of a line of progress.
const MAX_LABEL_CHARACTERS: usize = 60;

/// How many of the innermost callers are recorded for a tool. The round figure is more than an
/// ordinary model has, and bounds what a deep recursion adds to each record.
pub(super) const MAX_RECORDED_CALLERS: usize = 32;

/// The actuals of one call of `Run`, evaluated and checked.
pub(super) struct RunArguments {
    pub call: ToolCall,
    /// What the tool sees as `/build`. The values in it are still lazy.
    pub files: Binding,
    /// What progress and messages call the tool.
    pub label: String,
    /// The definitions that led to the call, outermost first.
    pub trail: Vec<String>,
    /// Whether a status other than 0 is a failure. It is the actual `check`.
    pub must_succeed: bool,
}

impl RunArguments {
    pub(super) fn evaluate(cx: &Cx, named: &NamedArgs, caller: &Caller) -> Eval<RunArguments> {
        let options = &cx.session().options;
        let (tools, files) = prepare_inputs(cx, named)?;
        let command = command(cx, &named.required("command")?.force(cx)?)?;
        let label = match named.value("label")? {
            Some(label) => show(&label.to_bytes(cx, "Run's `label`")?),
            None => shortened(show(&command.join(&b' '))),
        };
        let stdin = named.value("stdin")?.unwrap_or_else(|| Value::text(""));
        let stdin = stdin.to_text("Run's `stdin`")?;
        let must_succeed = flag(named, "check")?.unwrap_or(true);
        if options.skips_tests && !must_succeed {
            return fail("tests are not run now");
        }
        let tools_as = match named.value("tools-as")? {
            Some(tools) => tools.to_binding("Run's `tools-as`")?,
            None => Binding::empty(),
        };
        let timeout = match timeout(named)? {
            None if !must_succeed => options.test_timeout,
            own => own,
        };
        let trail = trail(caller);
        let call = ToolCall {
            env: environment(cx, named)?,
            stdin: stdin.keep(cx.store())?,
            tools: tools.force(cx)?,
            tools_as: store_unless_empty(cx, &tools_as)?,
            stamps: flag(named, "stamp")?.unwrap_or(false),
            timeout,
            use_cache: options.caching != Caching::None,
            // A label that was made from the command would change with the flags.
            step: match named.optional("label")? {
                Some(_) => step(&trail, label.as_bytes()),
                None => step(&trail, &command[0]),
            },
            command,
        };
        Ok(RunArguments {
            call,
            files: files.force(cx)?,
            label,
            trail,
            must_succeed,
        })
    }
}

/// Evaluates in parallel the three actuals that may take other tools to make: the outermost layer
/// of `files`, and all of `tools` and `needs`. Returns `tools`, stored, and `files`.
fn prepare_inputs(cx: &Cx, named: &NamedArgs) -> Eval<(Lazy<Digest>, Lazy<Binding>)> {
    let needs = named.optional("needs")?;
    let tools = named
        .required("tools")?
        .then(|cx, tools| store_directory(cx, &tools.to_binding("Run's `tools`")?, 0));
    let files = named
        .required("files")?
        .then(|_, files| files.to_binding("Run's `files`"));
    let mut tasks = Vec::with_capacity(3);
    tasks.push(files.then(|_, _| Ok(())));
    tasks.push(tools.then(|_, _| Ok(())));
    if let Some(needs) = needs {
        tasks.push(force_deeply(&needs, 0));
    }
    cx.force_all(&tasks)?;
    Ok((tools, files))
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

fn environment(cx: &Cx, named: &NamedArgs) -> Eval<BTreeMap<Vec<u8>, Vec<u8>>> {
    let mut variables = BTreeMap::new();
    let Some(env) = named.value("env")? else {
        return Ok(variables);
    };
    for (name, value) in env.to_binding("Run's `env`")?.entries(cx)? {
        if name.is_empty() || name.contains(&b'=') || name.contains(&0) {
            return fail(format!("`{name}` cannot name an environment variable"));
        }
        let user = format!("`{name}` in Run's `env`");
        variables.insert(name.to_vec(), c_string(cx, &value.force(cx)?, &user)?);
    }
    Ok(variables)
}

/// Returns the bytes of a text that is passed to `execve`, where a zero byte would cut it short.
fn c_string(cx: &Cx, value: &Value, user: &str) -> Eval<Vec<u8>> {
    let bytes = value.to_bytes(cx, user)?;
    if bytes.contains(&0) {
        return fail(format!("{user} must be without zero bytes"));
    }
    Ok(bytes.to_vec())
}

/// Returns the boolean actual `name`, if it is given.
fn flag(named: &NamedArgs, name: &str) -> Eval<Option<bool>> {
    match named.value(name)? {
        Some(value) => value.to_bool(&format!("Run's `{name}`")).map(Some),
        None => Ok(None),
    }
}

/// Returns the call's own time-out, if it has one.
fn timeout(named: &NamedArgs) -> Eval<Option<Duration>> {
    let Some(seconds) = named.value("timeout")? else {
        return Ok(None);
    };
    match u64::try_from(seconds.to_int("Run's `timeout`")?) {
        Ok(0) => Ok(None),
        Ok(seconds) => Ok(Some(Duration::from_secs(seconds))),
        Err(_) => fail("Run's `timeout` is a number of seconds, or 0 for none"),
    }
}

fn store_unless_empty(cx: &Cx, directory: &Binding) -> Eval<Option<Digest>> {
    if directory.is_empty(cx)? {
        return Ok(None);
    }
    store_directory(cx, directory, 0).map(Some)
}

fn shortened(text: String) -> String {
    match text.char_indices().nth(MAX_LABEL_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

/// Returns the definitions that led to `caller`, outermost first. One from another version is named
/// by its package, without the number, so that a step stays the same when an import is updated.
fn trail(caller: &Caller) -> Vec<String> {
    let mut callers: Vec<_> = caller.chain().take(MAX_RECORDED_CALLERS).collect();
    callers.reverse();
    let outermost = &callers[0].env.frame.model.source.place.root;
    let name = |caller: &&Caller| {
        let place = &caller.env.frame.model.source.place;
        let path = show(&place.path);
        match &place.root {
            Root::Version(version) if place.root != *outermost => {
                format!("{}/{path}: {}", version.package, caller.within)
            }
            _ => format!("{path}: {}", caller.within),
        }
    };
    let mut names: Vec<_> = callers.iter().map(name).collect();
    names.dedup();
    names
}

/// Returns the value for [`ToolCall::step`].
fn step(trail: &[String], name: &[u8]) -> Digest {
    Fingerprint::new("step")
        .bytes(trail.join("\n"))
        .bytes(name)
        .finish()
}
