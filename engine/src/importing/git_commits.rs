//! Lists the commits that an import is about, with their authors, times and messages.

use vesta_store::text::{show, show_lines};
use vesta_store::{Error, Result};

use super::git_history::GitCommits;
use crate::git::process::output_of;
use crate::git::repository::GitRepository;

pub(super) struct GitCommit {
    pub id: String,
    /// The ID of its top directory.
    pub tree: String,
    pub author: String,
    /// Seconds since 1970.
    pub time: i64,
    pub message: String,
}

/// What the user's name for a commit stands for.
pub(super) struct Revision {
    /// A name for it that git cannot take for anything else.
    pub for_git: String,
    /// The tag that the user named, if it is one.
    pub tag: Option<String>,
}

impl Revision {
    pub(super) fn named(for_git: &str) -> Revision {
        Revision {
            for_git: for_git.into(),
            tag: for_git.strip_prefix("refs/tags/").map(String::from),
        }
    }

    pub(super) fn find(repository: &GitRepository, commits: &GitCommits) -> Result<Revision> {
        for full_name in full_names(commits) {
            if repository.reference(&full_name)?.is_some() {
                return Ok(Revision::named(&full_name));
            }
        }
        Ok(Revision {
            for_git: commits.name().into(),
            tag: None,
        })
    }
}

/// The references that the user may mean, the likeliest first. Left to itself, git would prefer a
/// tag to a branch of the same name even for a branch's history.
pub(super) fn full_names(commits: &GitCommits) -> Vec<String> {
    let name = commits.name();
    let branch = format!("refs/heads/{name}");
    let tag = format!("refs/tags/{name}");
    match commits {
        _ if name == "HEAD" => vec![name.into()],
        GitCommits::Branch(_) => vec![branch, tag, name.into()],
        GitCommits::One(_) => vec![tag, branch, name.into()],
    }
}

/// Lists `commits`, oldest first. Errors call the repository `place`.
pub(super) fn list(
    repository: &GitRepository,
    place: &str,
    commits: &GitCommits,
    revision: &Revision,
) -> Result<Vec<GitCommit>> {
    let limit = matches!(commits, GitCommits::One(_)).then_some("--max-count=1");
    // Zero bytes part the fields, since a message can hold anything else. git puts a line of its
    // own before each commit, which makes a sixth field.
    let format = "--format=%x00%H%x00%T%x00%an <%ae>%x00%at%x00%B%x00";
    let output = output_of(
        repository
            .git(&[
                "rev-list",
                "--first-parent",
                "--reverse",
                "--encoding=UTF-8",
                format,
            ])
            .args(limit)
            .args([
                "--end-of-options",
                &format!("{}^{{commit}}", revision.for_git),
                "--",
            ]),
    )?;
    if !output.status.success() {
        let name = show(commits.name().as_bytes());
        let complaint = show_lines(output.stderr.trim_ascii());
        let message = format!("git cannot read {name} in {place}: {complaint}");
        let hint = if complaint.contains("safe.directory") {
            "another user owns it; if you trust them, run the command that git gives"
        } else if limit.is_some() {
            "name a git repository, and with --rev one of its tags or commits"
        } else {
            "name a git repository that has commits, and with --branch one of its branches"
        };
        return Err(Error::new(message).hint(hint));
    }
    let fields: Vec<_> = output
        .stdout
        .split(|&byte| byte == 0)
        .map(text_of)
        .collect();
    let (records, _) = fields.as_chunks::<6>();
    let mut listed = Vec::new();
    for [_, id, tree, author, time, message] in records {
        listed.push(GitCommit {
            id: id.clone(),
            tree: tree.clone(),
            author: author.clone(),
            time: time.parse().unwrap_or(0),
            message: message.trim_end().into(),
        });
    }
    Ok(listed)
}

/// Reads UTF-8, and takes any other byte as Latin-1, as git itself does. Old commits often hold
/// Latin-1 without saying so.
fn text_of(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().map(|&byte| char::from(byte)));
    }
    text
}
