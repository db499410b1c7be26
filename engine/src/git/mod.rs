//! What importing from git and exporting to it have in common.
//!
//! All of it works through the user's own `git`, which knows every format that a repository can
//! have. `repository` runs git there, and `process` keeps a git running to answer many questions.
//! `objects` reads trees and commits, `attributes` tells which files a checkout converts, and
//! `gitmodules` reads where submodules come from.
//!
//! Three files tie versions to commits. `links` finds the commit of a version, `subdirectory` finds
//! which directory of that commit the version holds, and `commit_text` words a version's commit.

pub(crate) mod attributes;
pub(crate) mod commit_text;
pub(crate) mod gitmodules;
pub(crate) mod links;
pub(crate) mod objects;
pub(crate) mod process;
pub(crate) mod repository;
pub(crate) mod subdirectory;
