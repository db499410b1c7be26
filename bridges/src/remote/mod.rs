//! A team's shared cache and remote workers, reached by the Remote Execution API.
//!
//! Neither is ever needed. Whatever goes wrong with a server, the build gives a warning and goes on
//! without it. All that a server sends is checked against its digest, which catches damage; a
//! server that lies consistently cannot be caught, and must be trusted.
//!
//! From the bottom up:
//!
//! - `access.rs` checks a server's address and credentials, and `connection.rs` makes calls to it,
//!   each with a time limit. `error.rs` tells a server's failures from local ones.
//! - `cas/` moves file contents to and from the server's content-addressed storage.
//! - `cache/` keeps entries of the tool cache and the function cache in the server's action cache.
//! - `execution/` runs tools on the server's workers.
//! - `session.rs` puts these together for one command.

mod access;
mod cache;
mod cas;
mod connection;
mod error;
mod execution;
mod retry;
mod session;

pub use self::access::Access;
pub(crate) use self::cache::{RemoteBlobFetcher, SharedCache, SharedFunctionCache};
pub use self::session::{Remote, RemoteSession, Traffic};
