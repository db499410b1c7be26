//! Tests `vesta push` and `vesta pull`, which copy versions between repositories.

use serde_json::{Value as Json, json};
use vesta_tests::{World, programs, server_program};

/// Writes `files` in the directory `package`, advances it, and returns the new version.
fn advance(world: &World, package: &str, files: &[(&str, &str)]) -> String {
    world.write_all(package, files);
    world.vesta(&format!("advance {package}")).ok().into()
}

/// Runs `push` or `pull` against the repository of `other`, and returns the report.
fn transfer(world: &World, verb: &str, other: &World, arguments: &str) -> Json {
    world
        .vesta(&format!(
            "{verb} --json {} {arguments}",
            other.repository.display()
        ))
        .json()
}

#[test]
fn versions_arrive_whole_with_their_imports_and_only_what_is_missing_is_sent() {
    let ours = World::empty();
    let theirs = World::empty();

    // `app` imports `lib/2` by name, and by UID both `lib/1` and a file that was written by hand.
    let written = ours
        .sh("uid=$(vesta uid name-source) && printf written | vesta uid write $uid && echo $uid");
    ours.write("lib/large", vec![7; 600_000]);
    ours.sh("mkdir lib/empty && ln -s nowhere lib/link && : > lib/nothing")
        .ok();
    advance(&ours, "lib", &[("build.ves", "{ n = 1 }")]);
    advance(&ours, "lib", &[("build.ves", "{ n = 2 }")]);
    let first = ours.vesta("show lib/1 --json").json()["uid"].clone();
    let model = format!(
        "DIRECTORY w = {}, old = {} IMPORT lib = \"lib/2\" IN (lib$n, w, names(old))",
        written.ok(),
        first.as_str().unwrap()
    );
    advance(&ours, "app", &[("build.ves", &model)]);

    // Pushing `app` brings all of those along.
    assert_eq!(
        transfer(&ours, "push", &theirs, "app")["new"],
        json!(["app/1", "lib/1", "lib/2"])
    );
    for command in ["eval app/1 --json", "log lib --json", "show app/1 --json"] {
        assert_eq!(theirs.vesta(command).json(), ours.vesta(command).json());
    }
    theirs
        .sh(&format!(
            "vesta weed --max-size 0 && vesta verify && vesta checkout lib/2 lib && \
             diff -r -x .vesta --no-dereference lib {}",
            ours.path("lib").display()
        ))
        .ok();

    // For one new file, only that file and its directory are sent.
    assert_eq!(advance(&theirs, "lib", &[("added", "12345")]), "lib/3");
    let report = transfer(&ours, "pull", &theirs, "lib/latest");
    assert_eq!(
        [&report["new"], &report["objects"], &report["bytes"]],
        [&json!(["lib/3"]), &json!(2), &json!(5)]
    );
    assert_eq!(
        transfer(&ours, "pull", &theirs, "lib/3 app/1")["objects"],
        0
    );

    // Asking for what is not there fails, and makes no repository.
    ours.vesta(&format!("pull {} lib/4", theirs.repository.display()))
        .fails(&["the other repository says", "the newest is lib/3"]);
    ours.vesta("pull nowhere lib/1")
        .fails(&["there is no repository at"]);
    assert!(!ours.path("nowhere").exists());
}

#[test]
fn a_name_never_means_two_things_and_the_way_forward_works() {
    let ours = World::empty();
    let theirs = World::empty();

    // Both repositories have the same `p/1`, and each has its own `p/2`.
    for (world, text) in [(&ours, "ONE\n\n\n\ntwo\n"), (&theirs, "one\n\n\n\nTWO\n")] {
        advance(world, "p", &[("f", "one\n\n\n\ntwo\n")]);
        advance(world, "p", &[("f", text)]);
    }
    for verb in ["push", "pull"] {
        ours.vesta(&format!("{verb} {} p/2", theirs.repository.display()))
            .fails(&["p/2 means other contents", "--as p-theirs", "vesta merge"]);
    }
    assert_eq!(
        transfer(&ours, "pull", &theirs, "p/1")["new"],
        json!([]),
        "equal versions are one"
    );

    // The way forward is the one that the error names.
    assert_eq!(
        transfer(&ours, "pull", &theirs, "p/2 --as p-theirs")["versions"],
        json!(["p-theirs/2"])
    );
    assert_eq!(
        ours.sh("cd p && vesta merge p-theirs/latest >&2 && cat f")
            .ok(),
        "ONE\n\n\n\nTWO"
    );
}

#[test]
fn a_version_builds_with_its_own_compiler_where_the_name_means_another() {
    let ours = World::new();
    let theirs = World::empty();

    // In their repository, `std/c/1` is something else.
    advance(
        &theirs,
        "c",
        &[(
            "build.ves",
            "{ default = FUNCTION IN error(\"another compiler\") }",
        )],
    );
    theirs.vesta("advance c --package std/c").ok();
    ours.copy_example("hello");
    ours.vesta("advance hello").ok();

    // Our `std/c/1` arrives without its name, and later versions of `hello` go on using it.
    assert_eq!(
        transfer(&theirs, "pull", &ours, "hello/1")["unnamed"],
        json!(["std/c/1"])
    );
    let edited = "vesta checkout hello/1 w && cd w && sed -i s/Hello/Hi/ greet.c && \
                  vesta advance >&2 && vesta run release/hello";
    assert_eq!(theirs.sh(edited).ok(), "Hi, world!");
}

/// Writes an `ssh_config` with which `ssh` reaches a real sshd, whatever host it is given.
///
/// The sshd runs on a pipe, so nothing listens on a port. In its namespace it belongs to an
/// ordinary user, and needs no settings of the system's.
fn set_up_ssh(ours: &World) {
    ours.sh("ssh-keygen -qt ed25519 -N '' -f host && ssh-keygen -qt ed25519 -N '' -f user")
        .ok();
    ours.write("passwd", "guest:*:1000:1000::/:/bin/sh\n");
    let sshd = format!(
        "mount -n --bind passwd /etc/passwd && exec {} -i -f sshd_config",
        server_program("usr/sbin/sshd").display()
    );
    let top = ours.path("").display().to_string();
    ours.write(
        "sshd_config",
        format!("HostKey {top}host\nAuthorizedKeysFile {top}user.pub\nStrictModes no\nUsePAM no\n"),
    );
    let client = format!(
        "IdentityFile {top}user\nUserKnownHostsFile /dev/null\nStrictHostKeyChecking no\n\
         LogLevel error\nBatchMode yes"
    );
    ours.write(
        "ssh_config",
        format!(
            "User guest\n\
             ProxyCommand unshare -m --map-user=1000 --map-group=1000 --keep-caps \
             sh -c '{sshd}'\n{client}\n"
        ),
    );
}

#[test]
fn over_ssh_a_transfer_resumes_and_nothing_garbled_is_kept() {
    let ours = World::empty();
    let theirs = World::empty();
    // Random bytes do not compress, so a cut in the transfer falls where its length says.
    let mut rng = fastrand::Rng::with_seed(1);
    for number in 0..40 {
        let mut contents = vec![0; 60_000];
        rng.fill(&mut contents);
        theirs.write(format!("p/{number}"), contents);
    }
    theirs.vesta("advance p").ok();
    set_up_ssh(&ours);

    // Pulls through ssh, with all that the far end sends passing through the command `filter`.
    let pull = |filter: &str| {
        ours.write(
            "ssh",
            format!(
                "#!/bin/bash\nexec 3<&0\nexec {filter} < <(exec ssh -F ssh_config \"$@\" <&3)\n"
            ),
        );
        ours.set_mode("ssh", 0o755);
        let program = programs().join("vesta");
        ours.vesta(&format!(
            "pull --json --ssh ./ssh --program {} host:{} p/1",
            program.display(),
            theirs.repository.display()
        ))
    };

    // A garbled transfer and one that is cut short both make no version.
    pull("stdbuf -o0 tr 9 8").fails(&["does not match its digest"]);
    pull("stdbuf -o0 head -c 1500000").fails(&["ended early", "goes on from here"]);
    ours.vesta("show p/1").fails(&["there is no package"]);

    // The next try keeps what had arrived whole.
    let rest = pull("cat").json()["bytes"].as_u64().unwrap();
    assert!(
        (1..1_000_000).contains(&rest),
        "{rest} of 2,400,000 bytes were sent again"
    );
    ours.sh(&format!(
        "vesta verify && vesta checkout p/1 p && diff -r -x .vesta p {}",
        theirs.path("p").display()
    ))
    .ok();
    ours.vesta("pull --ssh false host:repo p/1")
        .fails(&["does not answer"]);
}
