//! The commands of the debugger. They are named as in gdb, but for `where`, which is as in Vesta.

use vesta_evaluator::internal::Resume;
use vesta_store::text::show;
use vesta_store::{Error, Result};

pub(super) const HELP: &str = "\
print EXPR, p     shows the value of an expression in this frame's scope
where NAME, w     says where a name got its value
names             lists the names in scope
list, l           shows the lines around this frame's position
backtrace, bt     shows the chain of calls
frame N, up, down chooses another frame
step, s           goes on to the next line that is evaluated, in any call
step into         the same, and also enters standard models such as std/c
next, n           goes on to the next line of this call, or of a caller
finish            goes on until this expression has its value, and shows that
continue, c       goes on to a breakpoint, a failure or the end
run, run all      the same, and lets the next tool run, or all of them
break [FILE:]LINE sets a breakpoint; `break` or `b` alone lists them
delete [POSITION] removes a breakpoint, or all of them
quit, q           ends, as Ctrl-D does";

pub(super) enum DebugCommand<'a> {
    /// An empty line.
    Nothing,
    Resume(Resume),
    Run {
        all: bool,
    },
    Break(Option<&'a str>),
    Delete(Option<&'a str>),
    Backtrace,
    Frame(Option<usize>),
    Up,
    Down,
    List,
    Print(&'a str),
    Names,
    Where(&'a str),
    Help,
    Quit,
}

impl DebugCommand<'_> {
    pub(super) fn parse(line: &str) -> Result<DebugCommand<'_>> {
        // A script of commands may have been saved with a byte-order mark.
        let line = line.trim_start_matches('\u{feff}').trim();
        let (word, rest) = match line.split_once(char::is_whitespace) {
            Some((word, rest)) => (word, Some(rest.trim_start())),
            None => (line, None),
        };
        Ok(match (word, rest) {
            ("", _) => DebugCommand::Nothing,
            ("continue" | "c", None) => DebugCommand::Resume(Resume::Continue),
            ("step" | "s", None) => DebugCommand::Resume(Resume::Step),
            ("step" | "s", Some("into")) => DebugCommand::Resume(Resume::StepInto),
            ("next" | "n", None) => DebugCommand::Resume(Resume::Next),
            ("finish" | "fin", None) => DebugCommand::Resume(Resume::Finish),
            ("run" | "r", None) => DebugCommand::Run { all: false },
            ("run" | "r", Some("all")) => DebugCommand::Run { all: true },
            ("break" | "b", position) => DebugCommand::Break(position),
            ("delete" | "d", position) => DebugCommand::Delete(position),
            ("backtrace" | "bt", None) => DebugCommand::Backtrace,
            ("frame" | "f", None) => DebugCommand::Frame(None),
            ("frame" | "f", Some(number)) if let Ok(number) = number.parse() => {
                DebugCommand::Frame(Some(number))
            }
            ("up", None) => DebugCommand::Up,
            ("down", None) => DebugCommand::Down,
            ("list" | "l", None) => DebugCommand::List,
            ("print" | "p", Some(expression)) => DebugCommand::Print(expression),
            ("names", None) => DebugCommand::Names,
            ("where" | "w", Some(name)) => DebugCommand::Where(name),
            ("help" | "h" | "?", _) => DebugCommand::Help,
            ("quit" | "q" | "exit", None) => DebugCommand::Quit,
            ("print" | "p", None) => {
                return Err(
                    Error::new("`print` takes an expression").hint("as in: print C-Options")
                );
            }
            ("where" | "w", None) => {
                let hint = "as in: where C-Options. For the chain of calls, use `backtrace`";
                return Err(Error::new("`where` takes a name").hint(hint));
            }
            _ => {
                let message = format!("`{}` is not a command", show(line.as_bytes()));
                let hint = "`help` lists them, and `print EXPR` evaluates an expression";
                return Err(Error::new(message).hint(hint));
            }
        })
    }
}
