//! Parses the command line, with help that groups the commands by task, and with hints for git's
//! words.
//!
//! Both are worked out only once clap has refused the command line, so other commands pay nothing
//! for them.

use std::fmt::Write;

use clap::builder::StyledStr;
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Command, CommandFactory, Parser};
use vesta::arguments::Arguments;

use crate::git_words;

/// Each visible command belongs in one group, and is listed in this order.
#[rustfmt::skip]
const GROUPS: [(&str, &[&str]); 9] = [
    ("Start a project", &["init", "adopt", "new", "capture", "checkout"]),
    ("Build and test", &["build", "watch", "test", "run", "compile-commands"]),
    ("Save and undo work", &["status", "diff", "advance", "restore", "branch", "merge", "tag"]),
    ("Read history", &["log", "blame", "bisect", "show", "list"]),
    ("Share versions", &["push", "pull", "import-git", "export-git"]),
    ("Work on models", &["check", "fmt", "eval", "repl", "imports", "update", "lsp", "editor-files"]),
    ("Understand a build", &["browse", "why", "where", "debug", "shell"]),
    ("Keep the repository", &["stats", "weed", "verify", "doctor", "config", "uid"]),
    ("Run the server and set up a shell", &["mount", "unmount", "server", "stop", "completions"]),
];

/// Parses this process's command line. If that asks for help or is wrong, it says so and exits.
pub(crate) fn parse_arguments() -> Arguments {
    let mut error = match Arguments::try_parse() {
        Ok(arguments) => return arguments,
        Err(error) => error,
    };
    if let ErrorKind::DisplayHelp | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand =
        error.kind()
    {
        let grouped = Arguments::command().help_template(grouped_template());
        error = grouped.try_get_matches().err().unwrap_or(error);
    } else if error.use_stderr()
        && let Some(hint) = hint_for(&error)
    {
        // clap's own suggestion goes by spelling, and would be a wrong one beside this.
        error.remove(ContextKind::SuggestedSubcommand);
        let hints = ContextValue::StyledStrs(vec![hint.into()]);
        error.insert(ContextKind::Suggested, hints);
    }
    error.exit()
}

/// clap's usual help, with a heading and a list for each group in place of its one list.
fn grouped_template() -> StyledStr {
    let vesta = Arguments::command();
    let header = vesta.get_styles().get_header();
    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n\n");
    for (heading, names) in GROUPS {
        // A command that has only this group's commands lets clap align and wrap their list.
        let mut group = Command::new("vesta")
            .max_term_width(100)
            .disable_help_subcommand(true)
            .help_template("{subcommands}");
        let members = names.iter().filter_map(|name| vesta.find_subcommand(name));
        for (position, member) in members.enumerate() {
            group = group.subcommand(member.clone().display_order(position));
        }
        let list = group.render_help();
        let _ = writeln!(template, "{header}{heading}:{header:#}\n{}", list.ansi());
    }
    let _ = write!(template, "{header}Options:{header:#}\n{{options}}\n\n");
    template += "`vesta help COMMAND` describes a command.";
    template.into()
}

/// What to tell a user whose mistake is a habit from git.
fn hint_for(error: &clap::Error) -> Option<&'static str> {
    let lenient = Arguments::command().ignore_errors(true).try_get_matches();
    let command = lenient.as_ref().ok().and_then(|all| all.subcommand_name());
    let word = |kind| match error.get(kind) {
        Some(ContextValue::String(word)) => word.as_str(),
        _ => "",
    };
    match command {
        Some(command) => git_words::hint_for_misuse(command, word(ContextKind::InvalidArg)),
        None => git_words::hint_for_command(word(ContextKind::InvalidSubcommand)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_visible_command_is_in_one_group() {
        let vesta = Arguments::command();
        let visible = vesta.get_subcommands().filter(|one| !one.is_hide_set());
        let mut visible: Vec<_> = visible.map(Command::get_name).collect();
        let mut grouped = GROUPS.map(|(_, names)| names).concat();
        visible.sort();
        grouped.sort();
        assert_eq!(grouped, visible);
    }
}
