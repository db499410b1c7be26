//! What the `vesta` client and the `vestad` server share. It is no interface for other programs.
//!
//! Nothing here may use the other crates: merely loading RocksDB would cost the client more than all it does.

#![doc(hidden)]

pub mod arguments;
pub mod protocol;
