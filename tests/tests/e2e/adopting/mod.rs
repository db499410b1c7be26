//! Tests of `vesta adopt`, and of building what it has adopted.
//!
//! `sample.rs` has one small project with build files of every kind, on which `random_edits` checks
//! the caches. `cmake`, `make` and `ninja` go through what is special to each kind, `teams` through
//! lock files and packages that use one another, `history` through versions from before the
//! model, and `upstream` builds real projects.

mod cmake;
mod history;
mod make;
mod ninja;
mod random_edits;
pub(crate) mod sample;
mod teams;
mod upstream;
