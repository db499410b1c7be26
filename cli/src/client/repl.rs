//! `vesta repl`, which evaluates expressions one by one.
//!
//! Each line is one run of `vesta eval`. So it sees the model as it is at that moment, and Ctrl-C
//! ends only that evaluation. The names that the user has defined are kept as text, and put in a
//! `LET` around each later expression. The caches make evaluating them again cheap.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::{SigSet, Signal};
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Context, Editor, Helper, Highlighter, Hinter, Validator};

const HELP: &str = "\
EXPR          prints its value and its type
NAME = EXPR   binds a name for the lines that follow
:type EXPR    prints its type, and evaluates nothing
:quit         ends, as Ctrl-D does. Tab completes names, and a line with an open bracket goes on";

/// An expression whose value is the list of the names in its own scope.
const NAMES_IN_SCOPE: &str = "{FUNCTION ... IN names(caller-scope())}()";

/// Reads and evaluates lines until the user ends it. Returns the exit status.
pub(crate) fn run(repository: &Path, model: Option<&Path>) -> rustyline::Result<u8> {
    let repl = Repl::new(repository, model);
    // If the model is faulty, this says so once, and not for every line.
    let mut trial = repl.eval_command(&["--type"], "NIL");
    if !trial.stdout(Stdio::null()).status()?.success() {
        return Ok(vesta::protocol::FAILURE);
    }
    // Ctrl-C is for the evaluation in progress, and must not end this process.
    SigSet::from(Signal::SIGINT)
        .thread_block()
        .map_err(std::io::Error::from)?;

    let config = Config::builder()
        .completion_type(CompletionType::List)
        .build();
    let mut editor = Editor::<Repl, DefaultHistory>::with_config(config)?;
    editor.set_helper(Some(repl));
    let mut input = String::new();
    loop {
        let prompt = if input.is_empty() { "> " } else { "  " };
        match editor.readline(prompt) {
            Ok(line) => input = format!("{input}\n{line}").trim().into(),
            Err(ReadlineError::Interrupted) => input.clear(),
            Err(ReadlineError::Eof) => return Ok(0),
            Err(cause) => return Err(cause),
        }
        if input == ":quit" || input == ":q" {
            return Ok(0);
        }
        if !input.is_empty() && !has_open_bracket(&input) {
            editor.add_history_entry(&input)?;
            editor
                .helper_mut()
                .expect("it was set above")
                .handle(&input);
            input.clear();
        }
    }
}

#[derive(Helper, Highlighter, Hinter, Validator)]
struct Repl {
    /// The arguments that every `vesta eval` starts with.
    eval_arguments: Vec<OsString>,
    /// The user's definitions so far, each followed by a semicolon.
    definitions: String,
}

impl Repl {
    fn new(repository: &Path, model: Option<&Path>) -> Repl {
        let mut eval_arguments = vec!["eval".into(), "--repo".into(), repository.into()];
        if let Some(model) = model {
            eval_arguments.push(model.into());
        } else if Path::new("build.ves").exists() {
            eval_arguments.push(".".into());
        }
        Repl {
            eval_arguments,
            definitions: String::new(),
        }
    }

    /// Acts on one whole input. `vesta eval` prints the result or the error itself.
    fn handle(&mut self, input: &str) {
        if let Some(expression) = input.strip_prefix(":type ").or(input.strip_prefix(":t ")) {
            self.eval(&["--type"], expression);
        } else if input.starts_with(':') {
            println!("{HELP}");
        } else if let Some(name) = defined_name(input) {
            // A faulty definition is not kept, since it would spoil every later line. The line
            // ends protect against a comment at the end of the input.
            if self.eval(&["--type"], &format!("{{ {input}\n}}${name}")) {
                self.definitions += &format!("{input}\n;");
            }
        } else {
            self.eval(&["--with-type"], input);
        }
    }

    /// Returns whether it succeeded.
    fn eval(&self, options: &[&str], expression: &str) -> bool {
        let status = self.eval_command(options, expression).status();
        status.is_ok_and(|status| status.success())
    }

    fn eval_command(&self, options: &[&str], expression: &str) -> Command {
        let whole = if self.definitions.is_empty() {
            expression.into()
        } else {
            format!("LET {{ {} }} IN\n{expression}", self.definitions)
        };
        let mut command = Command::new(std::env::current_exe().unwrap_or_default());
        command.args(&self.eval_arguments).args(options);
        command.arg("-e").arg(whole).stdin(Stdio::null());
        command
    }

    /// The list of texts that an evaluation gives. It is empty if the evaluation fails.
    fn list_names(&self, options: &[&str], expression: &str) -> Vec<String> {
        let options = [&["--json"], options].concat();
        let Ok(output) = self.eval_command(&options, expression).output() else {
            return Vec::new();
        };
        serde_json::from_slice(&output.stdout).unwrap_or_default()
    }
}

impl Completer for Repl {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        position: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        // The selection that ends at the cursor, such as `lib$src$ma`.
        let before = &line[..position];
        let start = before
            .trim_end_matches(|c| is_name_character(c) || c == '$')
            .len();
        let selection = &before[start..];

        let (mut names, typed) = match selection.rsplit_once('$') {
            Some((binding, typed)) => (self.list_names(&[], &format!("names({binding})")), typed),
            None => {
                let mut names = self.list_names(&[], NAMES_IN_SCOPE);
                names.extend(self.list_names(&["--builtins"], ""));
                (names, selection)
            }
        };
        names.retain(|name| name.starts_with(typed) && name.chars().all(is_name_character));
        names.sort();
        Ok((position - typed.len(), names))
    }
}

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || "_.-+".contains(c)
}

/// The name, if `input` is `NAME = EXPR`.
fn defined_name(input: &str) -> Option<&str> {
    let (before, _) = input.split_once('=')?;
    let name = before.trim();
    if name.is_empty() || !name.chars().all(is_name_character) {
        return None;
    }
    Some(name)
}

/// Whether `input` goes on in the next line. Brackets in texts and in comments do not count.
fn has_open_bracket(input: &str) -> bool {
    let mut opened = 0;
    let mut closed = 0;
    for line in input.lines() {
        // Every second part of the line lies between quotes.
        for part in line.split('"').step_by(2) {
            let code = part.split_once("//").map_or(part, |(code, _)| code);
            opened += code.matches(['(', '{']).count();
            closed += code.matches([')', '}']).count();
        }
    }
    opened > closed
}
