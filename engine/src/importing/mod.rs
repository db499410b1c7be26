//! Makes versions of what lies outside the repository: a git history, or the machine's own programs
//! and libraries.
//!
//! An import from git starts in `git_history`. It has `git_fetching` copy a repository that a
//! `git_url` names, `git_commits` list the commits, and `git_resuming` say which of them are new.
//! `git_checkout` then makes each commit's directory: `git_objects` copies its trees and blobs,
//! `git_attributes` converts files as git would, and `git_submodules` finds its submodules.

mod capture;
mod git_attributes;
mod git_checkout;
mod git_commits;
mod git_fetching;
mod git_history;
mod git_objects;
mod git_resuming;
mod git_submodules;
mod git_url;

pub use capture::{CaptureRequest, capture, install_standard_packages};
pub use git_fetching::{DirectGit, NetworkCall, NetworkGit, NetworkReply};
pub use git_history::{GitCommits, GitImport, GitImportRequest, MissingHistory};
pub use git_history::{import_from_git, import_git};
pub use git_objects::Omission;
pub use git_url::without_credentials;
