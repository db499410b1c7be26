//! Makes one version of each commit in a git branch's first-parent history.
//!
//! Each version records its commit's ID. That is how a later import, or one that was interrupted,
//! knows where to go on. Of a subdirectory, only the commits that change it become versions.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use vesta_evaluator::Resolver;
use vesta_store::text::{show, show_lines, show_path};
use vesta_store::{Context, Draft, Error, PackageName, Result, Version, VersionName};

use super::git_attributes::Conversion;
use super::git_objects::{AttributeFiles, GitObjects, INSTALL_GIT, Omission, git_command};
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
    /// Why the package lacks the branch's oldest commits, if it does.
    pub missing_history: Option<MissingHistory>,
}

/// Versions can be added only after a package's newest, so older commits cannot be made up for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum MissingHistory {
    /// The git repository is a shallow clone.
    Shallow,
    /// The package was begun from a shallow clone, and git has the older commits by now.
    BegunShallow,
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
    let user = invocation.user;
    let history = first_parent_history(user, &directory, branch)?;
    let git_directory = PathBuf::from(OsString::from_vec(locate(
        user,
        &directory,
        "--absolute-git-dir",
    )?));
    let prefix = locate(user, &directory, "--show-prefix")?;
    let mut objects = GitObjects::open(store, user, &directory)?;
    let is_shallow = match history.first() {
        Some(oldest) => objects.has_parent(&oldest.id)?,
        None => false,
    };
    let mut newest = store.latest(&package)?;
    let commits = match &newest {
        Some(newest) => commits_after(newest, &history, is_shallow)?,
        None => &history,
    };

    // What the commit before has at the prefix.
    let mut previous = None;
    if let Some(newest) = &newest {
        let commit = &history[history.len() - commits.len() - 1];
        previous = objects.find_directory(&commit.tree, &prefix)?;
        if let Some((id, _)) = previous.as_ref().filter(|_| !prefix.is_empty())
            && store
                .node_at(newest.tree, &prefix)?
                .and_then(|node| node.as_directory())
                == Some(objects.import_tree(id)?.digest)
        {
            let message = format!("{} holds the whole git repository", newest.name);
            let hint = "name the top of the repository to go on, or import into another package";
            return Err(Error::new(message).hint(hint));
        }
    }
    let mut import = GitImport::default();
    let mut conversion: (AttributeFiles, Option<Conversion>) = Default::default();
    for (done, commit) in commits.iter().enumerate() {
        invocation
            .observer
            .progress(done as u64, commits.len() as u64, &commit.id);
        if invocation.observer.is_cancelled() {
            return Err(Error::new("interrupted").hint("the same command goes on from here"));
        }
        let found = objects.find_directory(&commit.tree, &prefix)?;
        let is_news = prefix.is_empty() || found != previous;
        previous = found.clone();
        let Some((id, mut attribute_files)) = found.filter(|_| is_news) else {
            continue;
        };
        let imported = objects.import_tree(&id)?;
        import.omissions.extend(imported.omissions.iter().cloned());

        for (path, contents) in &imported.attribute_files {
            attribute_files.push(([&prefix[..], path].concat(), *contents));
        }
        if attribute_files != conversion.0 {
            conversion.1 = Conversion::start(store, user, &git_directory, &attribute_files)?;
            conversion.0 = attribute_files;
        }
        let path = prefix.strip_suffix(b"/").unwrap_or_default();
        let tree = match &mut conversion.1 {
            Some(conversion) => conversion.directory(&objects, path, imported.digest)?,
            None => imported.digest,
        };

        // History is imported as it is, so a faulty model is only counted.
        let mut resolver = Resolver::of_snapshot(store, tree, newest.as_ref());
        if !resolver.every_model().is_ok_and(|faults| faults.is_empty()) {
            import.faulty_commits += 1;
        }
        let imports = resolver.imports().clone();
        let mut draft = Draft::new(tree, imports, commit.author.clone(), commit.message.clone());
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
    let Some(newest) = newest else {
        let message = format!(
            "no commit of {} has {}",
            show(branch.as_bytes()),
            show(&prefix)
        );
        let hint = "commit the directory first, or name the top of the git repository";
        return Err(Error::new(message).hint(hint));
    };
    import.newest = Some(newest.name);

    let first = store.version(&package.version(1))?;
    let first_commit = history
        .iter()
        .position(|commit| Some(&commit.id) == first.commit.as_ref());
    import.missing_history = match first_commit.filter(|_| first.parents.is_empty()) {
        Some(0) if is_shallow => Some(MissingHistory::Shallow),
        Some(position @ 1..) => objects
            .find_directory(&history[position - 1].tree, &prefix)?
            .map(|_| MissingHistory::BegunShallow),
        _ => None,
    };
    Ok(import)
}

/// Asks `git rev-parse` for one path.
fn locate(user: &User, directory: &Path, option: &str) -> Result<Vec<u8>> {
    let output = git_command(user, directory)
        .args(["rev-parse", option])
        .output();
    let mut path = output.doing("run git")?.stdout;
    path.pop();
    Ok(path)
}

/// The part of `history` that follows the commit which `version` was made from.
fn commits_after<'a>(
    version: &Version,
    history: &'a [GitCommit],
    is_shallow: bool,
) -> Result<&'a [GitCommit]> {
    let fault = match &version.commit {
        Some(id) => match history.iter().position(|commit| commit.id == *id) {
            Some(position) => return Ok(&history[position + 1..]),
            None if is_shallow => {
                let name = &version.name;
                let message =
                    format!("{name} comes from commit {id}, which this shallow clone lacks");
                return Err(Error::new(message).hint("run `git fetch --unshallow` first"));
            }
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
    // Left to itself, git prefers a tag to a branch of the same name.
    let full_name = format!("refs/heads/{branch}");
    let is_branch = git_command(user, directory)
        .args(["show-ref", "--verify", "--quiet", &full_name])
        .output()
        .is_ok_and(|output| output.status.success());
    let revision = if is_branch && branch != "HEAD" {
        &full_name
    } else {
        branch
    };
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
        .args(["--end-of-options", &format!("{revision}^{{commit}}"), "--"])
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
        let hint = if complaint.contains("safe.directory") {
            "another user owns it; if you trust them, run the command that git gives"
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
