//! Tests that a repository keeps what it was given.
//!
//! It must do so under many clients at once (`concurrency`), through kills, power cuts and a full
//! disk (`crashes`), when its files are harmed (`damage`), while it frees space (`weeding` and
//! `packing`), and while it changes its format (`migration`). `access` tests whom it refuses to serve.

mod access;
mod concurrency;
mod crashes;
mod damage;
mod migration;
mod packing;
mod weeding;
