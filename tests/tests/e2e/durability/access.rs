//! Tests that a repository refuses other users, and that a Vesta which is too old for a
//! repository's format leaves it alone.

use vesta_tests::World;

#[test]
fn another_user_can_use_neither_the_socket_nor_the_data() {
    let world = World::empty();
    world.write("p/secret", "");
    let script = "chmod 755 . && mkdir -m 777 repo && vesta advance p && vesta mount mnt && \
                  cp $(command -v vesta) $(command -v vestad) .";
    world.sh(script).ok();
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

        // Even if the owner opens everything up, the server asks who is calling. This program
        // greets the server, and exits with 1 if there is any reply, or with 0 if the server hangs
        // up.
        let hello = "#include <sys/socket.h>\n#include <sys/un.h>\n#include <unistd.h>\n\
                     int main(void) { char reply;\n\
                     struct sockaddr_un a = {AF_UNIX, \"repo/server.sock\"}; \
                     int s = socket(AF_UNIX, SOCK_STREAM, 0);\n\
                     if (connect(s, (void *)&a, sizeof a)) return 2;\n\
                     send(s, \"H\\0\\0\\0\\0\", 5, MSG_NOSIGNAL); \
                     return read(s, &reply, 1) == 1; }";
        world.write("hello.c", hello);
        world
            .sh("cc hello.c -o hello && chmod 777 repo repo/server.sock")
            .ok();
        as_other("./hello").ok();
        // The owner does get a reply, so the silence is no accident of the greeting.
        assert_eq!(world.sh("./hello").status, Some(1));
    }
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let world = World::empty();
    let script = "mkdir p && vesta advance p && vesta stop && \
                  echo 'vesta repository format 3' >repo/format";
    world.sh(script).ok();
    let state = || world.sh("find repo -printf '%p %s %m %T@ %C@\\n'").stdout;
    let before = state();
    assert!(before.contains("repo/format"), "{before}");
    for command in ["list", "advance p", "verify", "weed"] {
        world.vesta(command).fails(&[
            "has format 3, and this Vesta reads format 2",
            "install a newer Vesta",
        ]);
    }
    assert_eq!(state(), before);
}
