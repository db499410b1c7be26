//! `vesta import-git`: makes versions of a git branch's first-parent history, or of one commit.

use std::os::unix::ffi::OsStringExt;

use serde_json::json;
use vesta::arguments::ImportGitArgs;
use vesta::protocol::{GitReply, Tag};
use vesta_engine::Invocation;
use vesta_engine::importing::{GitCommits, GitImportRequest, MissingHistory, import_from_git};
use vesta_engine::importing::{NetworkCall, NetworkGit, NetworkReply};
use vesta_store::text::show;
use vesta_store::{Error, Result};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, json_array};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &ImportGitArgs,
) -> CommandResult {
    let mut request = GitImportRequest::new(&args.dir);
    request.package = Some(args.package.clone()).filter(|name| !name.is_empty());
    request.commits = match &args.rev {
        Some(rev) => GitCommits::One(rev.clone()),
        None => GitCommits::Branch(args.branch.clone()),
    };
    request.wants_submodules = !args.no_submodules;
    let import = import_from_git(invocation, &request, client)?;

    let tagged = import.newest.as_ref().zip(import.tag.as_ref());
    let tag = tagged.map(|(version, tag)| format!("{}/{tag}", version.package));
    let newest = import.newest.map(|name| name.to_string());
    let omitted = json_array(
        &import.omissions,
        |(path, omission)| json!({"path": show(path), "kind": omission.name()}),
    );
    let json = json!({
        "ok": true,
        "version": newest,
        "tag": tag,
        "imported": import.commits,
        "omitted": omitted,
        "whole_history": import.missing_history.is_none(),
    });
    client.report(json, newest);
    for (path, omission) in &import.omissions {
        client.say(format!(
            "warning: {} {}",
            show(path),
            omission.explanation()
        ));
    }
    match import.missing_history {
        Some(MissingHistory::Shallow) => client.say(
            "warning: this is a shallow clone, and its older commits can never join this package; \
             for all of them, run `git fetch --unshallow` and import into another package",
        ),
        Some(MissingHistory::BegunShallow) => client.say(
            "warning: this package was begun from a shallow clone or with --rev, and lacks the \
             older commits; for all of them, import into another package",
        ),
        _ => {}
    }
    if import.faulty_commits > 0 {
        let commits = counted(import.faulty_commits, "commit");
        client.say(format!(
            "warning: {commits} had a faulty model, which will not build"
        ));
    }
    let commits = counted(import.commits, "new commit");
    client.say(match tag {
        Some(tag) => format!("imported {commits}; models can import it as \"{tag}\""),
        None => format!("imported {commits}"),
    });
    Ok(Exit::SUCCESS)
}

/// The client runs git, since the server has neither the user's credentials nor their terminal.
impl NetworkGit for ClientConnection {
    fn run(&self, call: &NetworkCall) -> Result<NetworkReply> {
        let mut words = Vec::new();
        for (name, value) in &call.variables {
            words.push(format!("{name}={value}").into_bytes());
        }
        words.push(b"git".into());
        words.extend(call.arguments.iter().cloned().map(OsStringExt::into_vec));
        self.send(Tag::RunGit, &words.join(&0));

        let interrupted = || Error::new("interrupted");
        let mut bytes = Vec::new();
        loop {
            let piece = self.next_input().map_err(|_| interrupted())?;
            if piece.is_empty() {
                break;
            }
            bytes.extend(piece);
        }
        let sent = GitReply::decode(&bytes).ok_or_else(interrupted)?;
        let mut reply = NetworkReply::default();
        reply.has_succeeded = sent.has_succeeded;
        reply.stdout = sent.stdout;
        reply.stderr = sent.stderr;
        Ok(reply)
    }
}
