//! Tests of the mount, all through real FUSE.
//!
//! `browsing` reads versions and results, and `building` has results built by looking at them.
//! `readers` has programs wait for those builds, and interrupts them or the server. `semantics` has
//! outside programs judge the filesystem, and `random_operations` compares it with a plain copy.

mod browsing;
mod building;
mod random_operations;
mod readers;
mod semantics;

use vesta_tests::World;

use crate::support::package;

/// Makes a world that has `w/1`, with these `files` and this `body`, and is mounted at `mnt`.
fn mounted(files: &[(&str, &str)], body: &str) -> World {
    let world = World::new();
    package(&world, files, body);
    world.sh("vesta advance w && vesta mount mnt").ok();
    world
}
