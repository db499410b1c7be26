//! Support code that the end-to-end tests, the benchmark and other crates' tests share.
//!
//! It knows Vesta only as a user does: it runs the programs, and links none of their crates.
//! Start with [`World`], a temporary directory in which a test writes files and runs commands.
//!
//! | Module | What it gives a test |
//! |---|---|
//! | [`casd`] | A real server for shared caches and remote execution |
//! | [`disk`] | A disk that can lose power, fill up, or kill the process that writes to it |
//! | [`real_code`], [`synthetic`] | C code to build: real projects, and generated ones |
//! | [`upstream`] | Real projects with their own build files, to adopt |
//! | [`cases`], [`random_models`] | Models to evaluate: fixed ones with their values, random ones |
//! | [`browser`] | Headless Chromium, and the pages of `vesta browse` |
//! | [`lsp_client`] | An editor's side of `vesta lsp` |
//! | [`mutation`] | Damaged inputs for parsers and decoders |

#![doc(hidden)]

pub mod browser;
pub mod casd;
pub mod cases;
pub mod disk;
pub mod grpc_proxy;
pub mod lsp_client;
pub mod mutation;
pub mod random_models;
pub mod real_code;
pub mod synthetic;
pub mod upstream;
mod world;

pub use world::{Outcome, World, programs, server_program, wait_until, workspace};
