//! Working with other repositories and with remote servers.

mod execution;
mod push_pull;
mod shared_cache;
