//! `vesta repl`. Each line is one `vesta eval`, so it sees the model as it is now, and Ctrl-C ends only that.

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
const NAMES_IN_SCOPE: &str = "{FUNCTION ... IN names(caller-scope())}()";

#[derive(Helper, Highlighter, Hinter, Validator)]
struct Session {
    /// The words of `vesta eval`, up to the expression.
    words: Vec<OsString>,
    definitions: String,
}

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || "_.-+".contains(c)
}

impl Session {
    fn eval(&self, options: &[&str], expression: &str) -> Command {
        let mut command = Command::new(std::env::current_exe().unwrap_or_default());
        let whole = if self.definitions.is_empty() {
            expression.into()
        } else {
            format!("LET {{ {} }} IN\n{expression}", self.definitions)
        };
        command
            .args(&self.words)
            .args(options)
            .arg("-e")
            .arg(whole)
            .stdin(Stdio::null());
        command
    }

    fn names(&self, options: &[&str], expression: &str) -> Vec<String> {
        let output = self
            .eval(&[&["--json"], options].concat(), expression)
            .output();
        output
            .ok()
            .and_then(|output| serde_json::from_slice(&output.stdout).ok())
            .unwrap_or_default()
    }

    fn take(&mut self, input: &str) {
        let succeeds = |mut command: Command| command.status().is_ok_and(|status| status.success());
        let defined = input
            .split_once('=')
            .map(|(name, _)| name.trim())
            .filter(|name| !name.is_empty() && name.chars().all(is_name_character));
        match (
            input.strip_prefix(":type ").or(input.strip_prefix(":t ")),
            defined,
        ) {
            (Some(expression), _) => _ = succeeds(self.eval(&["--type"], expression)),
            _ if input.starts_with(':') => println!("{HELP}"),
            (_, Some(name)) => {
                if succeeds(self.eval(&["--type"], &format!("{{ {input}\n}}${name}"))) {
                    self.definitions += &format!("{input}\n;");
                }
            }
            _ => _ = succeeds(self.eval(&["--with-type"], input)),
        }
    }
}

impl Completer for Session {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        position: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let before = &line[..position];
        let (owner, start) = before[before
            .trim_end_matches(|c| is_name_character(c) || c == '$')
            .len()..]
            .rsplit_once('$')
            .unzip();
        let start = start.unwrap_or(&before[before.trim_end_matches(is_name_character).len()..]);
        let mut names = match owner {
            Some(owner) => self.names(&[], &format!("names({owner})")),
            None => [
                self.names(&[], NAMES_IN_SCOPE),
                self.names(&["--builtins"], ""),
            ]
            .concat(),
        };
        names.retain(|name| name.starts_with(start) && name.chars().all(is_name_character));
        names.sort();
        Ok((position - start.len(), names))
    }
}

fn is_unfinished(input: &str) -> bool {
    let code = input
        .lines()
        .flat_map(|line| line.split('"').step_by(2))
        .flat_map(|part| part.split("//").next())
        .collect::<String>();
    code.matches(['(', '{']).count() > code.matches([')', '}']).count()
}

pub(crate) fn run(repository: &Path, model: Option<&Path>) -> rustyline::Result<u8> {
    let model = model.or(Path::new("build.ves").exists().then_some(Path::new(".")));
    let words = ["eval".as_ref(), "--repo".as_ref(), repository]
        .into_iter()
        .chain(model)
        .map(OsString::from)
        .collect();
    let session = Session {
        words,
        definitions: String::new(),
    };
    if !session
        .eval(&["--type"], "NIL")
        .stdout(Stdio::null())
        .status()?
        .success()
    {
        return Ok(vesta::protocol::FAILURE);
    }
    // Ctrl-C is for the evaluation in progress, which unblocks it for itself.
    SigSet::from(Signal::SIGINT)
        .thread_block()
        .map_err(std::io::Error::from)?;
    let mut editor = Editor::<_, DefaultHistory>::with_config(
        Config::builder()
            .completion_type(CompletionType::List)
            .build(),
    )?;
    editor.set_helper(Some(session));
    let mut input = String::new();
    loop {
        match editor.readline(if input.is_empty() { "> " } else { "  " }) {
            Ok(line) => input = format!("{input}\n{line}").trim().into(),
            Err(ReadlineError::Interrupted) => input.clear(),
            Err(ReadlineError::Eof) => return Ok(0),
            Err(cause) => return Err(cause),
        }
        if matches!(&input[..], ":quit" | ":q") {
            return Ok(0);
        } else if !input.is_empty() && !is_unfinished(&input) {
            editor.add_history_entry(&input)?;
            editor
                .helper_mut()
                .expect("just set")
                .take(&std::mem::take(&mut input));
        }
    }
}
