//! Tests many clients that advance, build and weed in one repository at once.

use std::collections::BTreeMap;

use vesta_tests::World;

use crate::support::package;

/// There are enough clients for most advances to be overtaken, and few enough rounds for the test
/// to take seconds.
const CLIENTS: usize = 16;
const ROUNDS: usize = 4;

/// Advances until it succeeds, merging whenever somebody else was first. Returns the version.
fn advance_or_merge(world: &World, directory: &str) -> String {
    loop {
        let outcome = world.vesta(&format!("advance {directory}"));
        if outcome.status == Some(0) {
            return outcome.ok().into();
        }
        outcome.fails(&["someone has advanced the package"]);
        world.vesta(&format!("merge --into {directory}")).ok();
    }
}

/// Adds one file in each round, advances and builds, and weeds in one of the rounds. Returns each
/// version that was made, with the name of the file that it added.
fn run_client(world: &World, client: usize) -> Vec<(String, String)> {
    let directory = format!("c{client}");
    world.vesta(&format!("checkout w/1 {directory}")).ok();
    let mut made = Vec::new();
    for round in 0..ROUNDS {
        let name = format!("{client}-{round}");
        world.write(format!("{directory}/d/{name}"), format!("{name}\n"));
        let version = advance_or_merge(world, &directory);
        world.build(&directory);
        assert_eq!(
            world.read(format!("{directory}/vesta-out/result")),
            world.sh(&format!("cat {directory}/d/*")).stdout
        );
        if round == client % ROUNDS {
            world.vesta("weed --max-size 0").ok();
        }
        made.push((version, name));
    }
    made
}

#[test]
fn sixteen_clients_advance_build_and_weed() {
    let world = World::new();
    package(
        &world,
        &[("d/start", "")],
        "sh(\"cat d/*\", SOURCES)$stdout",
    );
    world.vesta("advance w").ok();

    let made: BTreeMap<_, _> = std::thread::scope(|scope| {
        let world = &world;
        let threads: Vec<_> = (0..CLIENTS)
            .map(|number| scope.spawn(move || run_client(world, number)))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    assert_eq!(made.len(), CLIENTS * ROUNDS, "a number was given twice");

    // Each version differs from the one before by exactly the file that its client added.
    for number in 2..2 + made.len() {
        let changes = world
            .vesta(&format!("diff --json w/{} w/{number}", number - 1))
            .json()["changes"]
            .clone();
        assert_eq!(
            (changes.as_array().unwrap().len(), &changes[0]["path"]),
            (1, &format!("d/{}", made[&format!("w/{number}")]).into())
        );
    }
    assert!(
        world
            .vesta("verify")
            .ok()
            .ends_with("69 versions: all whole")
    );
}
