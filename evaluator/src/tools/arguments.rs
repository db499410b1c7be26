//! Turns the actuals of `Run` into a [`ToolCall`].
//!
//! The order in which they are evaluated shows: it decides which of two faults is reported, and the
//! order of the questions in the function cache's entries.

use std::collections::BTreeMap;
use std::sync::Arc;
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
use crate::tools::pool::Pool;
use crate::tools::settings::{RunSetting, Variables, path_in_build, set_working_directory};
use crate::values::data::{force_deeply, store_directory};
use crate::values::{Binding, Lazy, Value};

/// The names that `Run` takes.
pub(crate) const ARGUMENT_NAMES: [&str; 16] = [
    "command",
    "tools",
    "files",
    "needs",
    "env",
    "stdin",
    "check",
    "tools-as",
    "label",
    "timeout",
    "stamp",
    "directory",
    "stand-ins",
    "delegate",
    "hints",
    "jobserver",
];

/// A label that is made from a command is cut to this length, a round figure that leaves space for
/// the rest of a line of progress.
const MAX_LABEL_CHARACTERS: usize = 60;

/// In a label, this stands for the name that the user's model gives to the result.
const DEFINITION_PLACEHOLDER: &str = "{name}";

/// How many of the innermost callers are recorded for a tool. The round figure is more than an
/// ordinary model has, and bounds what a deep recursion adds to each record.
pub(super) const MAX_RECORDED_CALLERS: usize = 32;

/// Finds a hint for a tool that has failed, if it knows one.
pub(crate) type FailureHints = Arc<dyn Fn(&Cx, &FailedRun) -> Eval<Option<String>> + Send + Sync>;

/// What there is to go by in finding a hint.
pub(crate) struct FailedRun<'a> {
    /// The tool's standard output, and then its standard error.
    pub printed: &'a [u8],
    /// The paths under `/build` at which the tool found nothing.
    pub absent: Vec<&'a [u8]>,
}

/// The actuals of one call of `Run`, evaluated and checked.
#[derive(Clone)]
pub(crate) struct RunArguments {
    pub call: ToolCall,
    /// What the tool sees as `/build`. The values in it are still lazy.
    pub files: Binding,
    /// What progress and messages call the tool.
    pub label: String,
    /// The definitions that led to the call, outermost first.
    pub trail: Arc<[String]>,
    /// Whether a status other than 0 is a failure. It is the actual `check`.
    pub must_succeed: bool,
    /// Whether its time limit is the session's, and not its own.
    pub takes_test_timeout: bool,
    pub hints: Option<FailureHints>,
    /// Limits how many tools like this one run at once.
    pub pool: Option<Arc<Pool>>,
}

impl RunArguments {
    pub(super) fn evaluate(cx: &Cx, named: &NamedArgs, caller: &Caller) -> Eval<RunArguments> {
        let options = &cx.session().options;
        let (tools, files) = prepare_inputs(cx, named)?;
        let command = command(cx, &named.required("command")?.force(cx)?)?;
        let label = match named.value("label")? {
            Some(label) => show(&label.to_bytes(cx, "Run's `label`")?),
            None => label_of_command(&command),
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
        let mut timeout = timeout(named)?;
        let takes_test_timeout = timeout.is_none() && !must_succeed;
        if takes_test_timeout {
            timeout = options.test_timeout;
        }
        let trail = trail(caller);
        let shown_label = label.replace(DEFINITION_PLACEHOLDER, &definition(caller));
        let mut env = environment(cx, named)?;
        add_settings(cx, named, &mut env)?;
        let call = ToolCall {
            env,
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
            label: shown_label,
            trail,
            must_succeed,
            takes_test_timeout,
            hints: hints(named)?,
            pool: None,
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

pub(crate) fn environment(cx: &Cx, named: &NamedArgs) -> Eval<Variables> {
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

/// Adds the actuals that travel among the variables.
fn add_settings(cx: &Cx, named: &NamedArgs, env: &mut Variables) -> Eval<()> {
    set_working_directory(env, &directory(cx, named)?);
    let options = [
        ("stand-ins", "except", RunSetting::StandInsExcept),
        ("stand-ins", "unless", RunSetting::StandInsUnless),
        ("delegate", "programs", RunSetting::Delegate),
        ("delegate", "options", RunSetting::CompileOptions),
    ];
    for (actual, part, setting) in options {
        let Some(parts) = named.value(actual)? else {
            continue;
        };
        let user = format!("`{part}` in Run's `{actual}`");
        let parts = parts.to_binding(&format!("Run's `{actual}`"))?;
        let Some(list) = parts.value(cx, &part.into())? else {
            return fail(format!("Run's `{actual}` needs `{part}`, which is a list"));
        };
        setting.set(env, &c_strings(cx, &list, &user)?);
    }
    let is_set = |setting: RunSetting| setting.get(env).is_some();
    let (delegates, has_stand_ins) = (
        is_set(RunSetting::Delegate),
        is_set(RunSetting::StandInsExcept),
    );
    if delegates && has_stand_ins {
        return fail("Run takes `stand-ins` or `delegate`, but not both");
    }
    if let Some(style) = named.value("jobserver")? {
        let style = style.to_bytes(cx, "Run's `jobserver`")?;
        if !matches!(&*style, b"pipe" | b"fifo") {
            return fail("Run's `jobserver` is \"pipe\", as for make, or \"fifo\", as for ninja");
        }
        if delegates || has_stand_ins {
            return fail("Run takes no `jobserver` beside `stand-ins` or `delegate`");
        }
        RunSetting::Jobserver.set(env, &[style]);
    }
    Ok(())
}

/// Returns the actual `directory`, as a path under `/build` without `.` or `..` in it.
pub(crate) fn directory(cx: &Cx, named: &NamedArgs) -> Eval<Vec<u8>> {
    let Some(directory) = named.value("directory")? else {
        return Ok(Vec::new());
    };
    let directory = c_string(cx, &directory, "`directory`")?;
    match path_in_build(b"", &directory) {
        Some(directory) => Ok(directory),
        None => fail(format!(
            "the directory {} is not in `files`",
            show(&directory)
        )),
    }
}

/// Makes hints of the actual `hints`: a list of pairs, each a text that a tool may print and the
/// hint for it. The first that applies is taken. It is evaluated only if a tool fails.
pub(crate) fn hints(named: &NamedArgs) -> Eval<Option<FailureHints>> {
    let Some(pairs) = named.optional("hints")? else {
        return Ok(None);
    };
    Ok(Some(Arc::new(move |cx: &Cx, failed: &FailedRun| {
        for pair in pairs.force(cx)?.to_list(cx, "`hints`")?.iter() {
            let [sign, hint] = &c_strings(cx, &pair.force(cx)?, "each of `hints`")?[..] else {
                return fail("each of `hints` is a list of two texts");
            };
            if memchr::memmem::find(failed.printed, sign).is_some() {
                return Ok(Some(show(hint)));
            }
        }
        Ok(None)
    })))
}

/// Returns the bytes of each text in the list `value`.
pub(crate) fn c_strings(cx: &Cx, value: &Value, user: &str) -> Eval<Vec<Vec<u8>>> {
    let words = cx.force_all(&value.to_list(cx, user)?)?;
    words.iter().map(|word| c_string(cx, word, user)).collect()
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

/// Returns the label for a run that has no better one.
pub(super) fn label_of_command(command: &[Vec<u8>]) -> String {
    shortened(show(&command.join(&b' ')))
}

pub(crate) fn shortened(text: String) -> String {
    match text.char_indices().nth(MAX_LABEL_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

/// Returns the definitions that led to `caller`, outermost first. One from another version is named
/// by its package, without the number, so that a step stays the same when an import is updated.
pub(crate) fn trail(caller: &Caller) -> Arc<[String]> {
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
    names.into()
}

/// Returns the innermost definition around the nearest call from another model: `hello`, for a run
/// that `std/c` makes for `hello = C$Prog(…)`.
pub(super) fn definition(caller: &Caller) -> String {
    let own_model = &caller.env.frame.model;
    let mut callers = caller.chain().take(MAX_RECORDED_CALLERS);
    let outside =
        callers.find(|outer| !Arc::ptr_eq(&outer.env.frame.model.source, &own_model.source));
    match outside.unwrap_or(caller).within.rsplit('/').next() {
        Some("") | None => "the result".into(),
        Some(name) => show(name.as_bytes()),
    }
}

/// Returns the value for [`ToolCall::step`].
pub(crate) fn step(trail: &[String], name: &[u8]) -> Digest {
    Fingerprint::new("step")
        .bytes(trail.join("\n"))
        .bytes(name)
        .finish()
}
