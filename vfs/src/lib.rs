//! Vesta's two filesystems: the read-only `/vesta` tree, and what tools see in their sandboxes.
//!
//! Each is a `Volume`, which works without being mounted. Only `fuse` knows the kernel's protocol.

mod compat;
mod fuse;
mod inodes;
mod repository_tree;
mod tool_views;
mod volume;

pub use compat::*;
pub use fuse::{MOUNT_SOURCE, mount};
pub use tool_views::{INPUT_TIME, LookupResult, ToolViews, TracedView, ViewRequest};
pub use volume::{Listing, NodeKind};
