//! That a repository stays its owner's, and stays readable from release to release.

use serde_json::json;
use vesta_tests::{World, workspace};

#[test]
fn another_user_can_use_neither_the_socket_nor_the_data() {
    let world = World::empty();
    world.write("p/secret", "");
    world.sh("chmod 755 . && mkdir -m 777 repo && vesta advance p && vesta mount mnt && cp $(command -v vesta) $(command -v vestad) .").ok();
    assert_eq!(
        world.sh("stat -c %a repo repo/server.sock | xargs").ok(),
        "700 600"
    );
    // Only root can become another user, so for anyone else the modes must do.
    if nix::unistd::geteuid().is_root() {
        let as_other = |command: &str| {
            world.sh(&format!(
                "setpriv --reuid=65534 --regid=65534 --clear-groups {command}"
            ))
        };
        as_other("./vesta list").fails(&["belongs to another user"]);
        for command in ["ls repo", "cat repo/journal", "ls mnt/src"] {
            as_other(command).says(&["Permission denied"]);
        }
        // Even if the owner opens everything up, the server asks who is calling.
        let hello = "#include <sys/socket.h>\n#include <sys/un.h>\n#include <unistd.h>\nint main(void) { char reply;\n\
                     struct sockaddr_un a = {AF_UNIX, \"repo/server.sock\"}; int s = socket(AF_UNIX, SOCK_STREAM, 0);\n\
                     if (connect(s, (void *)&a, sizeof a)) return 2;\n\
                     send(s, \"H\\0\\0\\0\\0\", 5, MSG_NOSIGNAL); return read(s, &reply, 1) == 1; }";
        world.write("hello.c", hello);
        world
            .sh("cc hello.c -o hello && chmod 777 repo repo/server.sock")
            .ok();
        as_other("./hello").ok();
    }
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let world = World::empty();
    world.sh("mkdir p && vesta advance p && vesta stop && echo 'vesta repository format 2' >repo/format").ok();
    let state = || world.sh("find repo -printf '%p %s %m %T@ %C@\\n'").stdout;
    let before = state();
    for command in ["list", "advance p", "verify", "weed"] {
        world.vesta(command).fails(&[
            "has format 2, and this Vesta reads format 1",
            "install a newer Vesta",
        ]);
    }
    assert_eq!(state(), before);
}

/// Never make the archive anew: it stands for repositories that users have.
#[test]
fn a_repository_of_format_1_opens_whole() {
    let world = World::empty();
    world
        .sh(&format!(
            "tar -xzf '{}' --no-same-owner",
            workspace().join("tests/fixtures/format-1.tar.gz").display()
        ))
        .ok();
    let verdict = world.vesta("verify --json").json();
    assert_eq!(
        [
            &verdict["versions"],
            &verdict["dropped_records"],
            &verdict["repaired"]
        ],
        [&json!(5), &json!(0), &json!([])]
    );
    assert_eq!(
        world
            .sh("vesta log app; vesta log try; vesta list; vesta config")
            .stdout,
        world.read("expected")
    );
    assert_eq!(
        world.vesta("eval app/2 --json").json(),
        json!({"greeting": "Hello, two", "size": 300_000, "written": "by hand\n"})
    );
    world
        .sh("vesta checkout lib/1 lib && test -x lib/run && test -L lib/link && test -d lib/empty")
        .ok();
    assert_eq!(world.vesta("status app").ok(), "no changes since app/2");
    assert_eq!(
        world.sh("touch app/new && vesta advance app && vesta weed --max-size 0 >&2 && vesta verify >&2").ok(),
        "app/3"
    );
}
