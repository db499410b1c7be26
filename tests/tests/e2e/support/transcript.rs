//! Records commands as a user types them, with all that they print.
//!
//! This is the quickest way to test a new command. Add a test to `cli/transcripts/` with an empty
//! snapshot:
//!
//! ```ignore
//! let world = World::empty();
//! world.write("notes/list", "milk\n");
//! assert_snapshot!(transcript(&world, &["vesta advance notes", "vesta list"]), @"");
//! ```
//!
//! The test then fails, and shows the transcript. Read it, and if it is right, put it after the
//! `@`. `cargo insta review`, from the `cargo-insta` package, does that for you.

use vesta_tests::World;

/// The texts that differ from run to run, and what a transcript shows for each. In a pattern,
/// `#` stands for one or more digits.
const VARYING: [(&str, &str); 2] = [("#-#-#T#:#:#Z", "[date]"), ("#.# s", "[time]")];

/// Runs each command in a new shell in the world's directory, and returns what a terminal would
/// show: the command after `$ `, its standard output and error, and its status unless that is 0.
///
/// The author of new versions is always Ada. Dates, times and the world's own path are replaced
/// by `[date]`, `[time]` and `[world]`.
pub(crate) fn transcript(world: &World, commands: &[&str]) -> String {
    let mut text = String::new();
    for command in commands {
        let outcome = world.sh(&format!("exec 2>&1; export VESTA_AUTHOR=Ada; {command}"));
        text += &format!("$ {command}\n");
        text += &outcome.stdout;
        if !text.ends_with('\n') {
            text += "\n[no line end]\n";
        }
        match outcome.status {
            Some(0) => {}
            Some(status) => text += &format!("[status {status}]\n"),
            None => text += "[killed]\n",
        }
    }

    let directory = world.path("").display().to_string();
    text = text.replace(directory.trim_end_matches('/'), "[world]");
    for (pattern, placeholder) in VARYING {
        text = replace_pattern(&text, pattern, placeholder);
    }
    text
}

fn replace_pattern(mut text: &str, pattern: &str, placeholder: &str) -> String {
    let mut replaced = String::new();
    while let Some(first) = text.chars().next() {
        if let Some(rest) = strip_pattern(text, pattern) {
            replaced += placeholder;
            text = rest;
        } else {
            replaced.push(first);
            text = &text[first.len_utf8()..];
        }
    }
    replaced
}

/// Returns the rest of `text`, if it starts with `pattern` and that ends at the end of a word.
fn strip_pattern<'a>(mut text: &'a str, pattern: &str) -> Option<&'a str> {
    let is_digit = |character: char| character.is_ascii_digit();
    for wanted in pattern.chars() {
        text = match wanted {
            '#' => text.strip_prefix(is_digit)?.trim_start_matches(is_digit),
            _ => text.strip_prefix(wanted)?,
        };
    }
    if text.starts_with(char::is_alphanumeric) {
        return None;
    }
    Some(text)
}
