//! Runs the commands that a running tool delegates, each as a call of `Run` of its own.
//!
//! make has no graph that could be trusted, so it always starts from the sources alone. But each
//! compiler that it starts is only a stub, which asks for the real command to be run. That run sees
//! `/build` as it is in make's sandbox at that moment, and is cached like any other.
//!
//! # Why the caches stay right
//!
//! A delegated run observes its inputs as any run does, so its own entry is right. The delegating
//! tool's result depends on those runs, and so on whatever they learnt of its inputs. Each question
//! that reaches those inputs is therefore logged (`live_files.rs`), and becomes an observation of
//! the delegating tool too. What that tool wrote itself needs no such care, since it follows from
//! the rest.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{Blob, split_path};

use super::arguments::{FailureHints, RunArguments, label_of_command, step};
use super::compiler_command::CompilerCommand;
use super::live_files::{self, InputQuestion, QuestionLog, WrittenFiles};
use super::run::run_delegated;
use super::settings::{RunSetting, Variables, path_in_build, set_working_directory};
use super::{Interrupted, ToolCall, ToolResult};
use crate::diagnostics::failure::{Failure, Halt};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::eval::session::Session;
use crate::values::{Binding, Name};

/// Variables that tell of the make or the shell that starts a command. They mean nothing to a
/// compiler, and would make it miss whenever `-j` or the goal differs.
const NEEDLESS_VARIABLES: [&str; 11] = [
    "DESTDIR",
    "MAKEFLAGS",
    "MAKELEVEL",
    "MAKEOVERRIDES",
    "MAKE_TERMERR",
    "MAKE_TERMOUT",
    "MFLAGS",
    "OLDPWD",
    "SHLVL",
    JOBS_VARIABLE,
    "_",
];

/// The variables that name a compiler's files, besides those whose names end in `PATH`.
const PATH_VARIABLES: [&str; 4] = [
    "DEPENDENCIES_OUTPUT",
    "GCC_EXEC_PREFIX",
    "LD_PRELOAD",
    "SUNPRO_DEPENDENCIES",
];

/// Tells a delegating tool how many commands it should start at once. It is in no key.
pub const JOBS_VARIABLE: &str = "VESTA_JOBS";

/// A command as the delegating tool wanted to start it.
pub struct DelegatedCommand {
    pub words: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The absolute path of its working directory.
    pub directory: Vec<u8>,
}

/// Runs commands on behalf of one running tool. Any thread may use it.
pub struct Delegate {
    session: Arc<Session>,
    caller: Caller,
    target: Arc<str>,
    call: ToolCall,
    files: Binding,
    trail: Arc<[String]>,
    hints: Option<FailureHints>,
    questions: Arc<QuestionLog>,
    /// Why a command gave no result. The delegating tool's own result is then worthless.
    pub(super) halt: Mutex<Option<Halt>>,
    /// The commands that gave a status other than 0, each with its standard error.
    pub(super) failures: Mutex<Vec<(Failure, Blob)>>,
}

impl Delegate {
    pub(super) fn new(
        cx: &Cx,
        caller: &Caller,
        arguments: &RunArguments,
        call: &ToolCall,
    ) -> Delegate {
        Delegate {
            session: cx.session().clone(),
            caller: caller.clone(),
            target: cx.target.borrow().clone(),
            call: call.clone(),
            files: arguments.files.clone(),
            trail: arguments.trail.clone(),
            hints: arguments.hints.clone(),
            questions: Arc::default(),
            halt: Mutex::default(),
            failures: Mutex::default(),
        }
    }

    /// The value for [`JOBS_VARIABLE`].
    pub fn jobs(&self) -> usize {
        let options = &self.session.options;
        options.jobs.max(1) + options.remote_jobs
    }

    /// Runs `command` on `written`, laid over the delegating tool's inputs.
    ///
    /// Returns `None` if the command needs something that only the delegating tool's sandbox has,
    /// and so must run there.
    pub fn run(
        &self,
        command: DelegatedCommand,
        written: Arc<dyn WrittenFiles>,
    ) -> Result<Option<ToolResult>, Interrupted> {
        let Some(arguments) = self.arguments_for(command, written) else {
            return Ok(None);
        };
        let outcome = self.session.scheduler.with_extra_thread(|| {
            let cx = Cx::new(self.session.clone());
            cx.target.replace(self.target.clone());
            cx.deeper(|| run_delegated(&cx, &arguments, &self.caller))
        });
        match outcome {
            Ok((result, failure)) => {
                let failure = failure.map(|failure| (failure, result.stderr));
                self.failures.lock().extend(failure);
                Ok(Some(result))
            }
            Err(halt) => {
                self.halt.lock().get_or_insert(halt);
                Err(Interrupted)
            }
        }
    }

    /// Returns what the runs so far have asked of the delegating tool's inputs. Fails if one of
    /// them gave no result.
    pub fn questions(&self) -> Result<Vec<InputQuestion>, Interrupted> {
        if self.halt.lock().is_some() {
            return Err(Interrupted);
        }
        Ok(self.questions.to_vec())
    }

    fn arguments_for(
        &self,
        command: DelegatedCommand,
        written: Arc<dyn WrittenFiles>,
    ) -> Option<RunArguments> {
        let directory = path_in_build(b"", &command.directory)?;
        let DelegatedCommand { words, mut env, .. } = command;
        env.retain(|name, _| {
            let is_needless = NEEDLESS_VARIABLES.iter().any(|n| n.as_bytes() == name);
            !is_needless && !RunSetting::is_named(name) && name != b"PWD"
        });
        if !is_self_contained(&words, &env) {
            return None;
        }
        set_working_directory(&mut env, &directory);

        let mut label = label_of_archiver(&words, &directory);
        let mut output = Vec::new();
        let mut stamps = false;
        let words = match CompilerCommand::new(&words, &directory) {
            Some(mut compiler) => {
                label = compiler.label();
                output = compiler.output().unwrap_or_default().into();
                let options = RunSetting::CompileOptions.get(&self.call.env);
                compiler.add_compile_options(&options.unwrap_or_default());
                stamps = compiler.make_reproducible();
                let library_path = env.get(&b"LIBRARY_PATH"[..]).cloned();
                compiler.add_relative_run_path(&library_path.unwrap_or_default());
                compiler.into_words()
            }
            None => words,
        };
        let label = label.unwrap_or_else(|| label_of_command(&words));
        Some(RunArguments {
            call: ToolCall {
                command: words,
                env,
                stdin: self.session.store.put_bytes(b"").ok()?,
                stamps,
                timeout: None,
                step: step(&self.trail, &[label.as_bytes(), &output].join(&0)),
                ..self.call.clone()
            },
            files: live_files::binding(self.files.clone(), written, self.questions.clone()),
            label,
            trail: self.trail.clone(),
            must_succeed: true,
            takes_test_timeout: false,
            hints: self.hints.clone(),
            pool: None,
        })
    }
}

/// Whether a command works on files under `/build`, and on nothing else of the sandbox that it was
/// started in, such as its standard input or a temporary file.
fn is_self_contained(words: &[Vec<u8>], env: &Variables) -> bool {
    // Only such variables send a compiler to a file. A definition of a macro never does.
    let is_read = |name: &[u8]| {
        name.ends_with(b"PATH") || PATH_VARIABLES.iter().any(|known| known.as_bytes() == name)
    };
    let mut variables = env.iter().filter(|(name, _)| is_read(name));
    let is_private =
        |word: &Vec<u8>| word == b"-" || (!word.starts_with(b"-D") && has_private_path(word));
    let arguments = words.get(1..).unwrap_or_default();
    arguments.iter().any(|word| !word.starts_with(b"-"))
        && !arguments.iter().any(is_private)
        && !variables.any(|(_, value)| has_private_path(value))
}

/// Whether `text` names a place of which each sandbox has its own, as `-I/tmp/x` does.
fn has_private_path(text: &[u8]) -> bool {
    text.split(|byte| b"=,:@ ".contains(byte)).any(|piece| {
        let option = piece
            .iter()
            .take_while(|byte| **byte == b'-' || byte.is_ascii_alphabetic());
        let path = if piece.starts_with(b"-") {
            &piece[option.count()..]
        } else {
            piece
        };
        let is_at_or_below =
            |top: &str| matches!(path.strip_prefix(top.as_bytes()), Some([] | [b'/', ..]));
        path != b"/dev/null" && ["/tmp", "/proc", "/dev"].into_iter().any(is_at_or_below)
    })
}

/// Says what `ar` or `ranlib` does, as in "archive src/liblua.a".
fn label_of_archiver(words: &[Vec<u8>], directory: &[u8]) -> Option<String> {
    let (_, program) = split_path(&words[0]);
    let verb = match program.rsplit(|&byte| byte == b'-').next()? {
        b"ar" => "archive",
        b"ranlib" => "index",
        _ => return None,
    };
    let archive = words.iter().find(|word| word.ends_with(b".a"))?;
    let archive = Name::from(&path_in_build(directory, archive)?[..]);
    Some(format!("{verb} {archive}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_command_that_needs_its_own_sandbox_stays_there() {
        let is_delegated = |line: &str, name: &str| {
            let words: Vec<_> = line.split(' ').map(Vec::from).collect();
            is_self_contained(&words, &[(name.into(), "/a:/tmp/b".into())].into())
        };
        for line in [
            "cc -c src/dev/a.c",
            "cc -DS=/tmp/s a.c -o /dev/null",
            "cc /build/tmp/a.c",
        ] {
            assert!(is_delegated(line, "TEST_CONFIG"), "{line}");
        }
        for line in [
            "cc --version",
            "cc -xc -E - -o a",
            "cc -I/tmp a.c",
            "cc a.c -Wl,-Map=/dev/stdout",
            "ar @/tmp/list",
        ] {
            assert!(!is_delegated(line, "TEST_CONFIG"), "{line}");
        }
        assert!(!is_delegated("cc a.c", "CPATH"));
    }
}
