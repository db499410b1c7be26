//! Makes one version of each commit in a git branch's first-parent history.
//!
//! Each version records its commit's ID. That is how a later import, or one that was interrupted,
//! knows where to go on.

use std::collections::BTreeSet;
use std::path::Path;

use vesta_evaluator::Resolver;
use vesta_store::text::{show, show_lines, show_path};
use vesta_store::{Context, Draft, Error, PackageName, Result, Version, VersionName};

use super::git_objects::{GitObjects, INSTALL_GIT, Omission, git_command};
use crate::{Invocation, User};

/// What an import did.
#[derive(Default)]
#[non_exhaustive]
pub struct GitImport {
    /// The package's newest version.
    pub newest: Option<VersionName>,
    /// How many commits were new to the package.
    pub commits: u64,
    /// How many of those have a faulty model, and so will not build.
    pub faulty_commits: u64,
    /// The paths that some version does not hold as git meant them.
    pub omissions: BTreeSet<(Vec<u8>, Omission)>,
}

struct GitCommit {
    id: String,
    /// The ID of its top directory.
    tree: String,
    author: String,
    /// Seconds since 1970.
    time: i64,
    message: String,
}

/// Adds to `package` the commits of `branch`, in the git repository `directory`, that it lacks.
pub fn import_git(
    invocation: &Invocation,
    directory: &Path,
    branch: &str,
    package: &str,
) -> Result<GitImport> {
    let store = invocation.store;
    store.keep_reserve()?;
    let package: PackageName = package.parse()?;
    let directory = invocation.user.path(directory);
    let history = first_parent_history(invocation.user, &directory, branch)?;
    let mut newest = store.latest(&package)?;
    let commits = match &newest {
        Some(newest) => commits_after(newest, &history)?,
        None => &history,
    };

    let mut objects = GitObjects::open(store, invocation.user, &directory)?;
    let mut import = GitImport::default();
    for commit in commits {
        invocation
            .observer
            .progress(import.commits, commits.len() as u64, &commit.id);
        if invocation.observer.is_cancelled() {
            return Err(Error::new("interrupted").hint("the same command goes on from here"));
        }
        let tree = objects.import_tree(&commit.tree)?;
        import.omissions.extend(tree.omissions.iter().cloned());

        // History is imported as it is, so a faulty model is only counted.
        let mut resolver = Resolver::of_snapshot(store, tree.digest, newest.as_ref());
        if !resolver.every_model().is_ok_and(|faults| faults.is_empty()) {
            import.faulty_commits += 1;
        }
        let imports = resolver.imports().clone();
        let mut draft = Draft::new(
            tree.digest,
            imports,
            commit.author.clone(),
            commit.message.clone(),
        );
        draft.commit = Some((commit.id.clone(), commit.time));
        let may_follow = |found: &Version| {
            if Some(found) == newest.as_ref() {
                return Ok(());
            }
            let message = format!("someone made {} meanwhile", found.name);
            Err(Error::new(message).hint("run the command again"))
        };
        let (version, _) = store.advance(&package, draft, may_follow)?;
        newest = Some(version);
        import.commits += 1;
    }
    import.newest = newest.map(|version| version.name);
    Ok(import)
}

/// The part of `history` that follows the commit which `version` was made from.
fn commits_after<'a>(version: &Version, history: &'a [GitCommit]) -> Result<&'a [GitCommit]> {
    let fault = match &version.commit {
        Some(id) => match history.iter().position(|commit| commit.id == *id) {
            Some(position) => return Ok(&history[position + 1..]),
            None => format!(
                "comes from commit {id}, which is not in this branch's first-parent history"
            ),
        },
        None => "does not come from git".into(),
    };
    Err(Error::new(format!("{} {fault}", version.name)).hint(
        "import into another package. To be able to merge it, start that with \
         `vesta branch NAME VERSION`, from the last version that the branch has",
    ))
}

/// The commits of `branch`, oldest first.
fn first_parent_history(user: &User, directory: &Path, branch: &str) -> Result<Vec<GitCommit>> {
    // Zero bytes part the fields, since a message can hold anything else. git puts a line of its
    // own before each commit, which makes a sixth field.
    let format = "--format=%x00%H%x00%T%x00%an <%ae>%x00%at%x00%B%x00";
    let output = git_command(user, directory)
        .args([
            "rev-list",
            "--first-parent",
            "--reverse",
            "--encoding=UTF-8",
            format,
        ])
        .args(["--end-of-options", &format!("{branch}^{{commit}}"), "--"])
        .output()
        .doing("run git")
        .map_err(|error| error.hint(INSTALL_GIT))?;
    if !output.status.success() {
        let branch = show(branch.as_bytes());
        let complaint = show_lines(output.stderr.trim_ascii());
        let message = format!(
            "git cannot read {branch} in {}: {complaint}",
            show_path(directory)
        );
        return Err(Error::new(message).hint(
            "name a git repository that has commits, and with --branch one of its branches",
        ));
    }
    let fields: Vec<_> = output
        .stdout
        .split(|&byte| byte == 0)
        .map(text_of)
        .collect();
    let (records, _) = fields.as_chunks::<6>();
    let mut commits = Vec::new();
    for [_, id, tree, author, time, message] in records {
        commits.push(GitCommit {
            id: id.clone(),
            tree: tree.clone(),
            author: author.clone(),
            time: time.parse().unwrap_or(0),
            message: message.trim_end().into(),
        });
    }
    Ok(commits)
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
