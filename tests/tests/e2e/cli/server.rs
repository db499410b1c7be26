//! Tests how the server starts, stops and is replaced, and how a command finds its repository.

use vesta_tests::World;

use crate::support::{Gate, finish, package, start};

#[test]
fn it_starts_on_demand_once_and_stops_when_told() {
    let world = World::empty();

    // Eight clients race to start a server, and all reach the same one.
    let clients: Vec<_> = (0..8).map(|_| start(&world, "server --json")).collect();
    let pids: Vec<_> = clients
        .into_iter()
        .map(|client| finish(client).json()["pid"].clone())
        .collect();
    assert!(pids.iter().all(|pid| *pid == pids[0]), "{pids:?}");
    assert!(world.read("repo/server.log").contains("server starts"));

    // The server is gone when `stop` returns, and a second `stop` is no error.
    world.sh(&format!("ls /proc/{}/fd/0", pids[0])).ok();
    world
        .sh(&format!(
            "vesta stop && ! ls /proc/{}/fd/0 && vesta stop",
            pids[0]
        ))
        .ok();
}

#[test]
fn a_kill_in_the_middle_of_a_build_ends_its_tools_and_harms_nothing() {
    let world = World::new();
    let gate = Gate::new();
    let body = format!("sh(\"{}; echo done\", NIL)$stdout", gate.command());
    package(&world, &[], &body);
    world.vesta("advance w").ok();
    let build = start(&world, "build w/1");
    gate.wait_for(1);
    world.kill_server();
    finish(build).fails(&["the server ended in the middle of the command"]);
    gate.wait_for(0);

    // The next command starts a new server, which runs the tool again.
    let build = start(&world, "eval w/1");
    gate.wait_for(1);
    gate.open();
    assert_eq!(finish(build).ok(), "\"done\\n\"");
}

#[test]
fn another_build_of_the_server_replaces_it_and_keeps_the_mount() {
    let world = World::empty();

    // A copy of the programs counts as another build.
    world
        .sh("mkdir bin && cp $(command -v vesta) $(command -v vestad) bin && bin/vesta mount mnt")
        .ok();
    let old = world.sh("bin/vesta server --json").json()["pid"].clone();
    assert!(old.is_u64(), "{old}");
    assert_ne!(old, world.server_pid());
    assert_eq!(world.sh("ls mnt | xargs").ok(), "build out src uid");
}

#[test]
fn the_repository_is_found_by_option_variable_or_default() {
    let world = World::empty();

    // This path is far longer than a socket's address may be.
    let long = format!("{0}/{0}/with space", "x".repeat(200));
    for (setting, option, expected) in [
        ("env", &*format!("--repo '{long}'"), &*long),
        (
            "env -u VESTA_REPO XDG_DATA_HOME=$PWD/data",
            "",
            "data/vesta",
        ),
        (
            "env -u VESTA_REPO -u XDG_DATA_HOME HOME=$PWD/home",
            "",
            "home/.local/share/vesta",
        ),
    ] {
        let found = world
            .sh(&format!(
                "{setting} vesta server --json {option} && {setting} vesta stop {option}"
            ))
            .json();
        assert_eq!(found["repository"], world.path(expected).to_str().unwrap());
    }

    // A directory that holds other files is not made into a repository.
    world.write("mine/file", "");
    world
        .vesta("stats --repo mine")
        .fails(&["is not a Vesta repository"]);
    assert_eq!(world.sh("ls mine").ok(), "file");
}

#[test]
fn wrong_usage_has_its_own_status() {
    let world = World::empty();
    for arguments in ["", "biuld", "build -j 0", "checkout", "uid"] {
        assert_eq!(world.vesta(arguments).status, Some(2), "{arguments}");
    }
    assert!(!world.repository.exists());
}
