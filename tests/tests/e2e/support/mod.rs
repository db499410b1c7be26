//! Helpers that only the end-to-end tests need. The general ones are in the `vesta_tests` library.
//!
//! `models.rs` writes small models, `processes.rs` runs commands in the background and holds a
//! tool still while the test acts, and `transcript.rs` records commands with all that they print.
//! `fixtures.rs` unpacks stored repositories.

mod fixtures;
mod models;
mod processes;
mod transcript;

use serde_json::Value as Json;
use vesta_tests::{Outcome, World};

pub(crate) use fixtures::{assert_fixture_reads_whole, unpack_fixture};
pub(crate) use models::{model, package, sandboxed};
pub(crate) use processes::{Daemon, Gate, finish, interruptible, signal, start};
pub(crate) use transcript::transcript;

/// Parses what a command printed for `--json`. Unlike [`Outcome::json`], this accepts a command
/// that failed.
#[track_caller]
pub(crate) fn printed_json(outcome: &Outcome) -> Json {
    serde_json::from_str(&outcome.stdout).expect(&outcome.stdout)
}

/// How many tools have run in the world's repository, for commands and for the mount.
pub(crate) fn tools_so_far(world: &World) -> u64 {
    world.vesta("stats --json").json()["tool_cache"]["misses"]
        .as_u64()
        .unwrap()
}
