//! That every released JSON field is still printed, with the same type.
//!
//! Each release has a transcript, `json.txt`: shell commands, each followed by the fields that it
//! printed in that release. The commands are run again in order. Each must end with the same
//! status and print at least those fields. It may print more.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use serde_json::Value as Json;
use vesta_tests::casd::Casd;
use vesta_tests::{Outcome, World};

use super::{releases, releases_directory};

/// Names a release whose transcript is to get its fields from today's program.
const RECORD_VARIABLE: &str = "VESTA_RECORD_RELEASE";

/// These print scripts, manual pages or a protocol, or converse, with or without `--json`.
const NEVER_JSON: [&str; 4] = ["completions", "exchange", "man-pages", "repl"];
/// When these succeed, the output is that of the program that they start.
const NO_JSON_ON_SUCCESS: [&str; 2] = ["run", "shell"];
/// A failed `eval` prints nothing, and `stop` succeeds even if there is no server to stop.
const NO_JSON_ON_FAILURE: [&str; 2] = ["eval", "stop"];
/// The tests' remote server does not name its workers, so this array stays empty.
const UNFILLABLE_ARRAY: &str = "workers";

/// One command of a transcript, and what it did.
#[derive(Default)]
struct RecordedStep {
    /// The lines of the file that lead up to the recorded ones: comments, and the command.
    source: String,
    script: String,
    status: i32,
    /// Each field's path and type, such as `.errors[].message` and `string`. A field of an array's
    /// elements may have several types.
    fields: BTreeSet<(String, String)>,
}

impl RecordedStep {
    fn runs(&self, command: &str) -> bool {
        self.script.contains(&format!("vesta {command} ")) && self.script.contains("--json")
    }

    /// The step as its transcript has it.
    fn to_text(&self) -> String {
        let mut text = self.source.clone();
        if self.status != 0 {
            text += &format!("  status: {}\n", self.status);
        }
        for (path, json_type) in &self.fields {
            text += &format!("  {path}: {json_type}\n");
        }
        text
    }
}

fn read_transcript(release: &Path) -> Vec<RecordedStep> {
    let mut steps: Vec<RecordedStep> = Vec::new();
    let mut comments = String::new();
    for line in fs::read_to_string(release.join("json.txt"))
        .unwrap()
        .lines()
    {
        if line.is_empty() || line.starts_with('#') {
            comments += &format!("{line}\n");
            continue;
        }
        let (marker, rest) = line.split_at(2);
        if marker == "$ " {
            steps.push(RecordedStep {
                source: std::mem::take(&mut comments),
                ..RecordedStep::default()
            });
        }
        let step = steps
            .last_mut()
            .expect("a transcript starts with a command");
        match (marker, rest.rsplit_once(": ")) {
            ("$ " | "> ", _) => {
                step.source += &format!("{line}\n");
                step.script += &format!("{rest}\n");
            }
            ("  ", Some(("status", status))) => step.status = status.parse().unwrap(),
            ("  ", Some((path, json_type))) => {
                step.fields.insert((path.into(), json_type.into()));
            }
            _ => panic!("this line of a transcript has no meaning: {line}"),
        }
    }
    steps
}

/// Runs the steps' commands in order, in a new repository.
fn run_steps(steps: &[RecordedStep]) -> Vec<Outcome> {
    let remote = Casd::start();
    let world = World::new();
    let mut outcomes = Vec::new();
    for step in steps {
        let mut shell = world.command("sh");
        shell
            .args(["-ec", &step.script])
            .env("REMOTE", remote.url());
        outcomes.push(shell.output().unwrap().into());
    }
    outcomes
}

/// The fields of a command's output. There are none unless that is JSON.
fn fields_of(outcome: &Outcome) -> BTreeSet<(String, String)> {
    let mut fields = BTreeSet::new();
    if let Ok(json) = serde_json::from_str(&outcome.stdout) {
        add_fields(&json, "", &mut fields);
    }
    fields
}

fn add_fields(json: &Json, path: &str, fields: &mut BTreeSet<(String, String)>) {
    let json_type = match json {
        Json::Null => "null",
        Json::Bool(_) => "boolean",
        Json::Number(number) if number.is_f64() => "number",
        Json::Number(_) => "integer",
        Json::String(_) => "string",
        Json::Array(elements) => {
            for element in elements {
                add_fields(element, &format!("{path}[]"), fields);
            }
            "array"
        }
        Json::Object(members) => {
            for (name, member) in members {
                add_fields(member, &format!("{path}.{name}"), fields);
            }
            "object"
        }
    };
    let path = if path.is_empty() { "." } else { path };
    fields.insert((path.into(), json_type.into()));
}

/// Says how `outcome` falls short of what the release did in `step`.
fn shortfalls(step: &RecordedStep, outcome: &Outcome) -> Vec<String> {
    let mut shortfalls = Vec::new();
    if outcome.status != Some(step.status) {
        shortfalls.push(format!("the status is not {}", step.status));
    }
    let today = fields_of(outcome);
    for (path, json_type) in &step.fields {
        // A null stands for something unknown, such as a hint. A later release may know it.
        let is_kept = today.iter().any(|(today_path, today_type)| {
            today_path == path && (today_type == json_type || json_type == "null")
        });
        if !is_kept {
            shortfalls.push(format!("there is no {path} of type {json_type}"));
        }
    }
    if step.fields.is_empty() && !today.is_empty() {
        shortfalls.push("it prints JSON, but the transcript has no fields for it".into());
    }
    shortfalls
}

/// Replaces the statuses and fields in a release's transcript with today's.
fn record(release: &Path) {
    let mut steps = read_transcript(release);
    let outcomes = run_steps(&steps);
    for (step, outcome) in steps.iter_mut().zip(&outcomes) {
        step.status = outcome.status.unwrap();
        step.fields = fields_of(outcome);
    }
    let text: String = steps.iter().map(RecordedStep::to_text).collect();
    fs::write(release.join("json.txt"), text).unwrap();
}

#[test]
fn released_fields_are_still_printed() {
    if let Some(release) = std::env::var_os(RECORD_VARIABLE) {
        record(&releases_directory().join(release));
    }
    for release in releases() {
        let steps = read_transcript(&release);
        let mut report = String::new();
        for (step, outcome) in steps.iter().zip(run_steps(&steps)) {
            let shortfalls = shortfalls(step, &outcome).join("\n");
            if !shortfalls.is_empty() {
                report += &format!("\n$ {}{shortfalls}\n{outcome:?}\n", step.script);
            }
        }
        assert!(report.is_empty(), "{}:\n{report}", release.display());
    }
}

/// The names of a release's commands that print JSON, such as `build` and `uid read`.
fn json_commands(release: &Path) -> Vec<String> {
    let facts = fs::read_to_string(release.join("arguments.txt")).unwrap();
    let commands: Vec<_> = facts
        .lines()
        .filter_map(|fact| fact.strip_prefix("vesta ")?.strip_suffix(": is a command"))
        .filter(|command| !NEVER_JSON.contains(command))
        .map(String::from)
        .collect();
    assert!(!commands.is_empty());
    commands
}

/// A transcript guards only the fields that it holds, so it must leave none out.
#[test]
fn each_transcript_shows_every_command_succeed_and_fail_and_fill_its_arrays() {
    for release in releases() {
        let steps = read_transcript(&release);
        let mut gaps = Vec::new();
        for command in json_commands(&release) {
            let mut own: Vec<_> = steps.iter().filter(|step| step.runs(&command)).collect();
            own.retain(|step| !step.fields.is_empty());
            let succeeds = own.iter().any(|step| step.status == 0);
            if !succeeds && !NO_JSON_ON_SUCCESS.contains(&command.as_str()) {
                gaps.push(format!("`{command}` never succeeds with fields"));
            }
            let fails = own.iter().any(|step| step.status != 0);
            if !fails && !NO_JSON_ON_FAILURE.contains(&command.as_str()) {
                gaps.push(format!("`{command}` never fails with fields"));
            }
            for array in arrays_never_filled(&own) {
                gaps.push(format!("`{command}` never has anything in {array}"));
            }
        }
        assert!(
            gaps.is_empty(),
            "{}:\n{}",
            release.display(),
            gaps.join("\n")
        );
    }
}

/// The arrays that are empty in all of `steps`, so that nothing is known of their elements.
///
/// Arrays go by their last name alone, since those of `imports` nest to any depth.
fn arrays_never_filled<'a>(steps: &[&'a RecordedStep]) -> Vec<&'a str> {
    let mut is_filled = BTreeMap::new();
    for (path, json_type) in steps.iter().flat_map(|step| &step.fields) {
        let name = path.rsplit('.').next().unwrap();
        if let Some(array) = name.strip_suffix("[]") {
            is_filled.insert(array, true);
        } else if json_type == "array" {
            is_filled.entry(name).or_insert(false);
        }
    }
    is_filled.retain(|name, is_filled| !*is_filled && *name != UNFILLABLE_ARRAY);
    is_filled.into_keys().collect()
}
