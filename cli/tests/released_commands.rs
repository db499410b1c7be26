//! That every released command line is still accepted, and means what it meant.
//!
//! Each release has two files under `tests/fixtures/releases`. `arguments.txt` is a list of facts
//! about its commands and flags, all of which must still be true; today's program may have more.
//! That would let a new *required* argument through, so `command-lines.txt` has whole command
//! lines, among them the shortest for each command, and all of those must still parse.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction, Command, CommandFactory};
use vesta::arguments::Arguments;

/// Names a release whose `arguments.txt` is to be written from today's program.
const RECORD_VARIABLE: &str = "VESTA_RECORD_RELEASE";

fn releases_directory() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/releases")
}

/// The directory of each release.
fn releases() -> Vec<PathBuf> {
    let entries = fs::read_dir(releases_directory()).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let releases: Vec<_> = paths.filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    releases
}

/// The lines of a fixture, without its comments and blank lines.
fn read_lines(path: &Path) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap();
    let lines = text
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    let lines: Vec<_> = lines.map(String::from).collect();
    assert!(!lines.is_empty(), "{} is empty", path.display());
    lines
}

/// Everything about today's command line that a script can rely on, one fact to an item.
fn todays_facts() -> Vec<String> {
    let mut vesta = Arguments::command();
    vesta.build();
    let mut facts = Vec::new();
    add_command_facts(&vesta, "vesta", &mut facts);
    facts
}

/// Adds the facts about `command`, which is invoked as `words`, and about its subcommands.
///
/// An alias gets the same facts as the main name. So a command or a flag may be renamed, as long
/// as its old name stays as an alias.
fn add_command_facts(command: &Command, words: &str, facts: &mut Vec<String>) {
    if command.has_subcommands() {
        facts.push(format!("{words}: has subcommands"));
    } else {
        facts.push(format!("{words}: is a command"));
    }
    for argument in command.get_arguments() {
        // Every command has these, so they are described once, at the top.
        let is_inherited = argument.is_global_set() || argument.get_id() == "help";
        if is_inherited && words != "vesta" {
            continue;
        }
        for name in names_of(argument) {
            for property in properties_of(argument) {
                facts.push(format!("{words}: {name} {property}"));
            }
        }
    }
    for subcommand in command.get_subcommands() {
        // Clap makes `help`, as a copy of the whole tree.
        if subcommand.get_name() == "help" {
            continue;
        }
        for name in subcommand.get_all_aliases().chain([subcommand.get_name()]) {
            add_command_facts(subcommand, &format!("{words} {name}"), facts);
        }
    }
}

/// A flag's long names, or a positional argument's number.
fn names_of(argument: &Arg) -> Vec<String> {
    if let Some(index) = argument.get_index() {
        return vec![format!("argument {index}")];
    }
    let mut names = argument.get_all_aliases().unwrap_or_default();
    names.push(argument.get_long().expect("every flag has a long name"));
    names.iter().map(|name| format!("--{name}")).collect()
}

fn properties_of(argument: &Arg) -> Vec<String> {
    let mut properties = Vec::new();
    if argument.get_action().takes_values() {
        properties.push("takes a value".to_owned());
        for default in argument.get_default_values() {
            properties.push(format!("defaults to {default:?}"));
        }
    } else {
        properties.push("takes no value".to_owned());
    }
    let mut letters = argument.get_all_short_aliases().unwrap_or_default();
    letters.extend(argument.get_short());
    for letter in letters {
        properties.push(format!("is also -{letter}"));
    }
    for value in argument.get_possible_values() {
        for name in value.get_name_and_aliases() {
            properties.push(format!("accepts {name}"));
        }
    }
    if matches!(argument.get_action(), ArgAction::Append) {
        properties.push("may be repeated".to_owned());
    }
    if argument.is_allow_hyphen_values_set() {
        properties.push("accepts a value that starts with a hyphen".to_owned());
    }
    if argument.is_trailing_var_arg_set() {
        properties.push("takes all the words that follow".to_owned());
    }
    if argument.is_global_set() {
        properties.push("applies to every command".to_owned());
    }
    properties
}

#[test]
fn released_commands_flags_and_settings_still_exist() {
    let today = todays_facts();
    if let Some(release) = std::env::var_os(RECORD_VARIABLE) {
        let path = releases_directory().join(release).join("arguments.txt");
        fs::write(path, today.join("\n") + "\n").unwrap();
    }
    for release in releases() {
        let mut lost = read_lines(&release.join("arguments.txt"));
        lost.retain(|fact| !today.contains(fact));
        assert!(
            lost.is_empty(),
            "these are no longer true:\n{}",
            lost.join("\n")
        );
    }
}

#[test]
fn released_command_lines_still_parse() {
    for release in releases() {
        let mut commands_tried = BTreeSet::new();
        for line in read_lines(&release.join("command-lines.txt")) {
            let matches = Arguments::command()
                .try_get_matches_from(line.split(' '))
                .unwrap_or_else(|error| panic!("`{line}` is refused:\n{error}"));
            // Count the words that name the command, so as to keep them as they were written.
            let mut length = 1;
            let mut innermost = &matches;
            while let Some((_, inner)) = innermost.subcommand() {
                length += 1;
                innermost = inner;
            }
            commands_tried.insert(line.split(' ').take(length).collect::<Vec<_>>().join(" "));
        }
        for fact in read_lines(&release.join("arguments.txt")) {
            if let Some(command) = fact.strip_suffix(": is a command") {
                assert!(
                    commands_tried.contains(command),
                    "command-lines.txt lacks `{command}`"
                );
            }
        }
    }
}
