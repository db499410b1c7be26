//! What the `vesta` client and the `vestad` server share: the command line, and the protocol
//! between them.
//!
//! Nothing here, or in `client`, may use Vesta's other crates. They link RocksDB, and merely
//! loading that would take the client longer than a whole build in which nothing has changed.

#![doc(hidden)]

pub mod arguments;
mod compat;
pub mod editor;
pub mod protocol;
