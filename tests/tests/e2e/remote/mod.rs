//! Tests of working with other repositories and with remote servers.
//!
//! `push_pull` moves versions between repositories, and `tags` has the names that go with them.
//! `shared_cache` shares the results of builds through a server, and `execution` runs tools on that
//! server's workers.

mod execution;
mod nginx;
mod push_pull;
mod shared_cache;
mod tags;
mod unreliable;
