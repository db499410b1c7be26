//! Makes a git commit of each version of a package.
//!
//! `destination` opens the git repository, or makes one. `plan` finds the versions that have no
//! commit there yet, and `commits` writes those. Each commit's `trees` are its parents' with the
//! version's changes, `blobs` puts files into git's form, and `names` knows what git would
//! refuse. It all goes into `new_objects`, apart from the repository's own, until `branch` has
//! found that the branch may move. `checkouts` then updates the files of a checkout that is on it.
//!
//! A commit depends only on its version and on its parents' commits. So every export of a version
//! gives the same ID.

mod blobs;
mod branch;
mod checkouts;
mod commits;
mod destination;
mod names;
mod new_objects;
mod plan;
mod trees;

use std::collections::BTreeSet;
use std::path::PathBuf;

use vesta_store::{Result, VersionName};

use self::branch::Branch;
use self::commits::CommitWriter;
use self::destination::Destination;
use self::new_objects::NewObjects;
use self::plan::Plan;
use crate::Invocation;
use crate::input::whole_version;

#[non_exhaustive]
pub struct GitExportRequest {
    /// A package, or the version to stop at.
    pub package: String,
    /// The git repository, which is made if the directory is missing or empty.
    pub directory: PathBuf,
    /// By default it is the branch that the git repository's `HEAD` names.
    pub branch: Option<String>,
}

impl GitExportRequest {
    pub fn new(package: impl Into<String>, directory: impl Into<PathBuf>) -> GitExportRequest {
        GitExportRequest {
            package: package.into(),
            directory: directory.into(),
            branch: None,
        }
    }
}

/// What an export did.
#[non_exhaustive]
pub struct GitExport {
    /// The newest version that was asked for.
    pub version: VersionName,
    /// The ID of its commit.
    pub commit: String,
    pub branch: String,
    /// Whether the branch had that commit already, and has later ones too.
    pub is_branch_ahead: bool,
    /// How many commits were new to the git repository.
    pub commits: u64,
    /// How many of those are of imported versions, whose own commits the git repository lacks.
    pub remade_commits: u64,
    /// The paths that some new commit does not hold as its version does.
    pub omissions: BTreeSet<(Vec<u8>, ExportOmission)>,
}

/// Why a commit does not hold a path as its version does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum ExportOmission {
    /// It is left out, since git keeps only files.
    EmptyDirectory,
    /// It is left out, since `git fsck` refuses the name.
    RefusedName,
    /// It has changed in the version, but the commit names the same submodule commit as before.
    Submodule,
    /// The commit has its bytes as they are, since they are not in the encoding that its attributes
    /// give.
    Unconverted,
    /// The version cannot show it, and both sides of a merge changed it. The commit has the first
    /// parent's.
    Unmerged,
}

impl ExportOmission {
    /// A word for programs to read.
    pub fn name(self) -> &'static str {
        match self {
            ExportOmission::EmptyDirectory => "empty-directory",
            ExportOmission::RefusedName => "refused-name",
            ExportOmission::Submodule => "submodule",
            ExportOmission::Unconverted => "unconverted",
            ExportOmission::Unmerged => "unmerged",
        }
    }

    /// For people: the rest of a sentence that starts with the path.
    pub fn explanation(self) -> &'static str {
        match self {
            ExportOmission::EmptyDirectory => {
                "is left out, since git keeps no empty directory; put a file in it"
            }
            ExportOmission::RefusedName => "is left out, since git refuses that name; rename it",
            ExportOmission::Submodule => {
                "is a submodule, so the changes in it are left out; commit them in its own git \
                 repository"
            }
            ExportOmission::Unconverted => {
                "is stored unconverted, since it is not in the working-tree-encoding that \
                 .gitattributes gives it"
            }
            ExportOmission::Unmerged => {
                "was changed in git on both sides of a merge, which Vesta could not see; the \
                 merge has the first parent's"
            }
        }
    }
}

/// Adds to a git branch the versions that it lacks. The branch only ever moves forward.
pub fn export_git(invocation: &Invocation, request: &GitExportRequest) -> Result<GitExport> {
    let store = invocation.store;
    let name = request.package.trim_end_matches('/');
    let version = match store.split_version_name(name) {
        Ok(_) => whole_version(store, name)?,
        Err(_) => whole_version(store, &format!("{name}/latest"))?,
    };
    let destination = Destination::open(invocation, request)?;
    let branch = Branch::find(invocation, &destination, request.branch.as_deref())?;
    let plan = Plan::make(invocation, &destination, &branch, &version)?;

    let new_objects = NewObjects::begin(&destination.repository)?;
    let written =
        CommitWriter::new(invocation, &new_objects, &destination, &branch)?.write_all(plan)?;
    let newest = written.newest;
    destination.check_holds(&newest.prefix)?;

    let is_branch_ahead = branch.is_ahead_of(&newest.commit)?;
    if !is_branch_ahead && branch.tip.as_ref() != Some(&newest.commit) {
        branch.check_leads_to(new_objects.repository(), &newest.commit, &version)?;
        invocation.check_still_wanted()?;
        if written.commits > 0 {
            new_objects.keep(invocation, &newest.commit, &written.old_parents)?;
        }
        branch.move_to(&newest, &version)?;
    }
    Ok(GitExport {
        version: version.name,
        commit: newest.commit,
        branch: branch.name,
        is_branch_ahead,
        commits: written.commits,
        remade_commits: written.remade_commits,
        omissions: written.omissions,
    })
}
