//! The trait [`ResultBuilder`], through which the directory `build` has versions built.

use std::sync::Arc;

use vesta_store::internal::Pin;
use vesta_store::{Uid, VersionName, join_path};

pub use super::readers::ResultReply;
use crate::volume::NodeKind;

/// Knows the results of all versions, and builds what it does not have.
pub trait ResultBuilder: Send + Sync {
    /// Returns the answer if it is at hand. The kernel's threads call this, so it must be quick.
    fn recall(&self, path: &ResultPath, question: ResultQuestion) -> Option<ResultAnswer>;

    /// Works the answer out on another thread, for as long as `reply` is awaited.
    fn build(&self, path: &ResultPath, question: ResultQuestion, reply: ResultReply);
}

/// A path in the result of a version.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ResultPath {
    pub version: VersionName,
    /// It is empty for the whole result.
    pub path: Vec<u8>,
}

impl ResultPath {
    pub fn top_of(version: VersionName) -> ResultPath {
        ResultPath {
            version,
            path: Vec::new(),
        }
    }

    pub fn join(&self, name: &[u8]) -> ResultPath {
        ResultPath {
            version: self.version.clone(),
            path: join_path(&self.path, name),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ResultQuestion {
    /// What is at the path? The answer is `Absent`, `Directory` or `File`.
    Entry,
    /// Which names does the directory have?
    Names,
    /// What is the directory's UID?
    Uid,
}

pub enum ResultAnswer {
    Absent,
    Directory,
    File(Pin),
    /// Each name comes with its kind, if that is known without building it.
    Names(Arc<[(Vec<u8>, Option<NodeKind>)]>),
    Uid(Uid),
    Failed,
}
