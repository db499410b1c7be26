//! Vesta's two filesystems: the `/vesta` tree that users browse, and what tools see in a sandbox.
//!
//! Both are read-only, and both serve their contents from the store. A request passes through the
//! modules in this order:
//!
//! 1. `fuse` receives it from the kernel. No other module knows the kernel's protocol.
//! 2. `volume` defines `Volume`, the trait through which `fuse` calls a filesystem. A volume works
//!    without being mounted, which is how the unit tests use it.
//! 3. One of the two volumes answers. `repository_tree` is `/vesta`. `tool_views` is every tool's
//!    `/` and `/build`; it passes questions about `/build` on to a run in `traced_runs`.
//!    `watched_files` and `machine_view` have what it shows to only some runs.
//! 4. `inodes` gives whatever was found a number, by which the kernel refers to it from then on.
//!
//! This crate knows nothing of the model language. The `bridges` crate supplies the contents of
//! `/build`, by answering each [`ViewRequest`], and the `engine` crate those of `/vesta/build`.

mod compat;
mod fuse;
mod inodes;
mod machine_view;
mod repository_tree;
mod tool_views;
mod traced_runs;
mod volume;
mod watched_files;

#[allow(deprecated)]
pub use compat::{Kind, Request, Seen};
pub use fuse::{MOUNT_SOURCE, mount};
pub use tool_views::{INPUT_TIME, ToolViews};
pub use traced_runs::{LookupResult, TracedView, ViewRequest};
pub use volume::{Listing, NodeKind};

/// What only Vesta's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::fuse::{MountedTree, mount_with_builder};
    pub use crate::machine_view::{MachineView, TRIAL_MARK};
    pub use crate::repository_tree::builder::{
        ResultAnswer, ResultBuilder, ResultPath, ResultQuestion, ResultReply,
    };
    pub use crate::watched_files::WatchedFiles;
}
