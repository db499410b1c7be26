//! Makes versions of what lies outside the repository: a git history, or the machine's own programs
//! and libraries.

mod capture;
mod git_attributes;
mod git_history;
mod git_objects;

pub use capture::{CaptureRequest, capture, install_standard_packages};
pub use git_history::{GitImport, MissingHistory, import_git};
pub use git_objects::Omission;
