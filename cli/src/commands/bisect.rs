//! `vesta bisect`: finds the first version that fails, and prints its name first.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use nix::sys::signal::Signal;
use serde_json::{Value as Json, json};
use vesta::arguments::BisectArgs;
use vesta::protocol::Tag;
use vesta_engine::Invocation;
use vesta_engine::bisecting::{BisectCommand, BisectRequest, BisectStep, Finding, Verdict, bisect};
use vesta_store::text::{show, show_lines, show_path};
use vesta_store::{Error, Result, VersionName};

use super::support::{CommandResult, evaluation_options};
use crate::connection::{ClientConnection, Exit};
use crate::output::versions::{time_of, version_json};
use crate::output::wording::json_array;

/// The status by which a command says that it cannot judge a version, as under `git bisect run`.
const SKIP_STATUS: i32 = 125;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &BisectArgs,
) -> CommandResult {
    let command = args
        .command
        .split_first()
        .map(|(program, arguments)| UsersCommand {
            invocation,
            client,
            program: Path::new(program),
            arguments,
            is_users_own: OnceCell::new(),
        });
    let say_step = |step: &BisectStep| client.say(step_line(step));
    let mut request = BisectRequest::new(&args.good, &args.bad, args.timeout);
    request.target = args.target.clone();
    request.command = command.as_ref().map(|command| command as _);
    request.model = args.model.clone();
    request.options = evaluation_options(&args.evaluation);
    request.on_step = Some(&say_step);
    let found = bisect(invocation, &request)?;

    let name_of = |finding: Option<&Finding>| finding.map(|found| found.first_bad.name.to_string());
    let json = json!({
        "ok": true,
        "version": name_of(found.findings.first()),
        "cause": name_of(found.findings.last()),
        "findings": json_array(&found.findings, finding_json),
        "steps": json_array(&found.steps, step_json),
        "tools_run": found.tools_run,
    });
    client.report(json, found.findings.iter().flat_map(finding_lines));
    Ok(Exit::SUCCESS)
}

fn finding_lines(finding: &Finding) -> Vec<String> {
    let version = &finding.first_bad;
    let mut about = format!(
        "  {}  {}",
        time_of(version),
        show(version.author.as_bytes())
    );
    if let Some(commit) = &version.commit {
        about += &format!("  (commit {commit})");
    }
    let mut lines = vec![version.name.to_string(), about];
    for line in show_lines(version.message.as_bytes()).lines() {
        lines.push(format!("    {line}").trim_end().to_owned());
    }
    lines.push(format!(
        "  {} is good, but here {}",
        finding.last_good, finding.failure
    ));
    match &finding.skipped[..] {
        [] => {}
        [only] => lines.push(format!("  {only} cannot be tried, and may be the cause")),
        [first, .., last] => {
            lines.push(format!(
                "  {first} to {last} cannot be tried, and any may be the cause"
            ));
        }
    }
    if let Some((from, to)) = &finding.moved_import {
        lines.push(format!(
            "  the cause is the import that moved from {from} to {to}, and there:"
        ));
    }
    lines
}

fn finding_json(finding: &Finding) -> Json {
    let mut json = version_json(&finding.first_bad);
    json["last_good"] = finding.last_good.to_string().into();
    json["skipped"] = json_array(&finding.skipped, VersionName::to_string);
    json["failure"] = finding.failure.clone().into();
    let moved = finding.moved_import.as_ref();
    json["moved_import"] = moved
        .map(|(from, to)| json!({"from": from.to_string(), "to": to.to_string()}))
        .into();
    json
}

fn verdict_words(verdict: &Verdict) -> (&'static str, Option<&str>) {
    match verdict {
        Verdict::Bad(failure) => ("bad", Some(failure)),
        Verdict::Skipped(reason) => ("skip", Some(reason)),
        _ => ("good", None),
    }
}

fn step_line(step: &BisectStep) -> String {
    let (word, reason) = verdict_words(&step.verdict);
    let mut line = format!("{word:<4}  {}", step.version);
    if !step.with.is_empty() {
        let names: Vec<_> = step.with.iter().map(VersionName::to_string).collect();
        line += &format!(" with {}", names.join(", "));
    }
    if let Some(reason) = reason {
        line += &format!(": {reason}");
    }
    line
}

fn step_json(step: &BisectStep) -> Json {
    let (word, reason) = verdict_words(&step.verdict);
    json!({
        "version": step.version.to_string(),
        "with": json_array(&step.with, VersionName::to_string),
        "verdict": word,
        "reason": reason,
    })
}

/// The command after `--`. The client runs it, so that it has the user's environment and terminal.
struct UsersCommand<'a> {
    invocation: &'a Invocation<'a>,
    client: &'a ClientConnection,
    program: &'a Path,
    arguments: &'a [OsString],
    /// Whether the program is the user's own file, and not one that each version builds. The bad
    /// version decides: if it builds the program, the user's file is only some other build of that.
    is_users_own: OnceCell<bool>,
}

impl UsersCommand<'_> {
    /// Whether the program is named by a path that may start from the result, as `./app` is.
    fn is_relative(&self) -> bool {
        self.program.is_relative() && self.program.as_os_str().as_bytes().contains(&b'/')
    }

    fn users_file(&self) -> Option<PathBuf> {
        let path = self.invocation.user().path(self.program);
        (self.is_relative() && path.exists()).then_some(path)
    }

    /// Returns `None` if the program should be in `result`, and is not.
    fn program_for(&self, result: &Path) -> Option<PathBuf> {
        if !self.is_relative() {
            return Some(self.program.into());
        }
        let built: PathBuf = result.join(self.program).components().collect();
        let own = self.users_file();
        if *(self.is_users_own).get_or_init(|| own.is_some() && !built.exists()) {
            return own;
        }
        built.exists().then_some(built)
    }
}

impl BisectCommand for UsersCommand<'_> {
    fn starts_with_bad(&self) -> bool {
        self.users_file().is_some()
    }

    fn judge(&self, version: &VersionName, result: &Path) -> Result<Verdict> {
        let shown = show_path(self.program);
        let Some(program) = self.program_for(result) else {
            return Ok(Verdict::Skipped(format!("the result has no {shown}")));
        };
        let version = version.to_string();
        let mut words = vec![
            version.as_bytes(),
            result.as_os_str().as_bytes(),
            program.as_os_str().as_bytes(),
        ];
        words.extend(self.arguments.iter().map(|word| word.as_bytes()));
        self.client.send(Tag::Judge, &words.join(&0));

        let interrupted = || Error::new("interrupted");
        let reply = self.client.next_input().map_err(|_| interrupted())?;
        let status = ExitStatus::from_raw(i32::from_le_bytes(
            reply.try_into().map_err(|_| interrupted())?,
        ));
        let signal = status
            .signal()
            .and_then(|signal| Signal::try_from(signal).ok());
        Ok(match (status.code(), signal) {
            (Some(0), _) => Verdict::Good,
            (Some(SKIP_STATUS), _) => {
                Verdict::Skipped(format!("{shown} gave status {SKIP_STATUS}"))
            }
            (Some(code), _) => Verdict::Bad(format!("{shown} failed with status {code}")),
            (None, Some(Signal::SIGINT)) => return Err(interrupted()),
            (None, Some(signal)) => Verdict::Bad(format!("{shown} was ended by {signal}")),
            (None, None) => Verdict::Bad(format!("{shown} was ended by a signal")),
        })
    }
}
