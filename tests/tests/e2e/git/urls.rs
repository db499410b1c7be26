//! Tests `vesta import-git` with URLs and with `--rev`.

use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use serde_json::json;
use vesta_tests::{World, wait_until};

use super::{run, sh};
use crate::support::Daemon;

/// Makes `zlib.git` with three commits. The first two are tagged, and a branch is named like a tag.
const LIBRARY: &str = r#"mkdir g
for n in 1 2 3; do echo "IN $n" >g/build.ves; commit g $n; done; cd g
git tag v1.1 main~2; git tag -a -m Release v1.2 main~; git tag odd/name main; git branch v1.2 main
git clone -q --bare . ../zlib.git; cd ..
"#;

#[test]
fn a_git_daemon_serves_a_history_and_single_revisions() {
    let world = World::empty();
    run(&world, LIBRARY);
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    // `git daemon` would start this program as a child, which would outlive it.
    let mut daemon = world.command(run(&world, "git --exec-path") + "/git-daemon");
    daemon
        .args(["--listen=127.0.0.1", "--export-all", "--base-path=."])
        .arg(format!("--port={}", address.port()))
        .stderr(Stdio::null());
    let _daemon = Daemon(daemon.spawn().unwrap());
    wait_until("git serves", || TcpStream::connect(address).is_ok());
    let import = |options: &str| {
        let script = format!("vesta import-git git://{address}/zlib.git {options}");
        sh(&world, &script)
    };

    assert_eq!(import("--package all").ok(), "all/3");
    assert_eq!(import("--package b --branch v1.2").ok(), "b/3");
    let expected = json!({
        "ok": true,
        "version": "zlib/1",
        "tag": "zlib/v1.2",
        "imported": 1,
        "omitted": [],
        "whole_history": false,
    });
    assert_eq!(import("--rev v1.2 --json").json(), expected);
    assert_eq!(world.eval(r#"IMPORT z = "zlib/v1.2" IN z"#).json(), 2);
    assert_eq!(import("--rev v1.1").ok(), "zlib/2");
    assert_eq!(import("--rev v1.2").says(&["0 new"]).ok(), "zlib/1");

    let id = run(&world, "git -C g rev-parse main");
    assert_eq!(import(&format!("--rev {id}")).ok(), "zlib/3");
    assert_eq!(import(&format!("--rev {}", &id[..9])).ok(), "zlib/3");
    import("--rev odd/name")
        .says(&["zlib/3 gets no tag", "`odd/name`"])
        .ok();
    import("--rev none").fails(&["git cannot read none in git://", "--rev"]);
    assert_eq!(
        run(&world, "same zlib/3 g; find repo/tmp -name 'git-*'"),
        ""
    );
}

#[test]
fn a_revision_does_not_bury_a_version_made_here() {
    let world = World::empty();
    run(&world, LIBRARY);
    run(
        &world,
        "vesta import-git zlib.git --rev v1.1; vesta checkout zlib/v1.1 w
        echo 1 >w/mine; vesta advance w",
    );
    sh(&world, "vesta import-git file://$PWD/zlib.git --rev v1.2")
        .fails(&["zlib/2 does not come from git", "vesta branch NAME"]);
    let script = "vesta branch up zlib/1; vesta import-git zlib.git --rev v1.2 --package up
        cd w; vesta merge up/latest; vesta advance; cat build.ves mine";
    assert!(run(&world, script).ends_with("zlib/3\nIN 2\n1"));
}

#[test]
fn the_fetch_has_the_users_environment() {
    let world = World::empty();
    run(&world, LIBRARY);
    // The server is running already, so it cannot have these variables. This ssh runs the command
    // here, and keeps what git sends to it.
    world.server_pid();
    world.write(
        "ssh",
        "#!/bin/sh\ntest \"$AGENT\" = mine && tee -a asked | sh -c \"$2\"",
    );
    world.set_mode("ssh", 0o755);
    let script = "export GIT_SSH=$PWD/ssh GIT_SSH_VARIANT=simple AGENT=mine GIT_DIR=$PWD/g/.git
        vesta import-git me@host:zlib.git --rev v1.2; grep -ac 'deepen 1' asked
        vesta import-git ssh://host$PWD/zlib.git";
    let imported = sh(&world, script);
    assert_eq!(imported.says(&["with --rev"]).ok(), "zlib/1\n1\nzlib/2");

    let sha256 = "git init -q --object-format=sha256 new; echo 1 >new/a; commit new One
        vesta import-git file://$PWD/new/.git";
    assert_eq!(run(&world, sha256), "new/1");
}

#[test]
fn a_bad_url_is_reported_without_its_password() {
    let world = World::empty();
    // The tests' settings forbid https, so git gives up before it connects.
    let failed = sh(
        &world,
        "vesta import-git https://me:s3cret@127.0.0.1/z --json",
    );
    failed.fails(&["git cannot fetch https://127.0.0.1/z", "not allowed"]);
    assert!(!format!("{failed:?}").contains("s3cret"));
    let log = world.read("repo/server.log");
    assert!(log.contains("https://127.0.0.1/z") && !log.contains("s3cret"));

    sh(
        &world,
        "vesta import-git --package p -- '--upload-pack=touch ran:x'",
    )
    .fails(&["git cannot fetch --upload-pack=touch ran:x"]);
    sh(
        &world,
        "git init -q empty; vesta import-git file://$PWD/empty",
    )
    .fails(&["has no commits"]);
    sh(&world, "vesta import-git file://$PWD/2.git").fails(&["`2` cannot name", "--package"]);
    assert_eq!(
        run(&world, "find . -name 'ran*' -o -path './repo/tmp/git-*'"),
        ""
    );
}
