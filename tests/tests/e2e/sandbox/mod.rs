//! Tests of the sandbox in which tools run.
//!
//! `tools` tests what a tool is given and can do, and `isolation` what it cannot do.

mod isolation;
mod tools;
