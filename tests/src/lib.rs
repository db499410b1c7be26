//! What the end-to-end tests and the benchmark share. It knows Vesta only as a user does.

#![doc(hidden)]

pub mod casd;
pub mod cases;
pub mod disk;
pub mod mutation;
pub mod random_models;
pub mod real_code;
pub mod synthetic;
mod world;

pub use world::{Outcome, World, programs, server_program, wait_until, workspace};
