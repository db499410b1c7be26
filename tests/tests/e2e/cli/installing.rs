//! Tests that the Debian package works for an ordinary user, away from the checkout.

use vesta_tests::{Outcome, World, programs, workspace};

#[test]
fn the_debian_package_has_all_that_an_ordinary_user_needs() {
    let packing = World::empty();
    let world = World::of_ordinary_user();

    // Pack the programs that are already built, and unpack them without installing.
    let mut script = packing.command(workspace().join("scripts/deb"));
    script
        .env("PROGRAMS", programs())
        .env("CARGO_TARGET_DIR", packing.path(""))
        .env("COMPRESSION", "none");
    let package = Outcome::from(script.output().unwrap()).ok().to_owned();
    assert!(
        packing
            .sh(&format!("dpkg-deb --field {package} Depends"))
            .ok()
            .contains("fuse3")
    );
    packing
        .sh(&format!(
            "dpkg-deb --extract {package} {}",
            world.path("root").display()
        ))
        .ok();

    // With only those programs on the path, a first project builds.
    let use_it = "export PATH=$PWD/root/usr/bin:/usr/bin:/bin VESTA_REPO=$PWD/own; \
                  trap 'vesta stop' EXIT; \
                  { vesta init && vesta new first && vesta build first; } >&2 && \
                  first/vesta-out/first";
    assert_eq!(world.sh(use_it).ok(), "Hello, world!");

    // The pages need no file, and nor does the language server or the debugger.
    let inspect = r#"export PATH=$PWD/root/usr/bin:/usr/bin:/bin VESTA_REPO=$PWD/own; trap 'vesta stop' EXIT
        echo quit | vesta debug first --step
        message='{"jsonrpc":"2.0","id":1,"method":"initialize","params":{}}'
        printf 'Content-Length: %s\r\n\r\n%s' ${#message} "$message" | vesta lsp
        mkfifo address; vesta browse >address & read url <address
        python3 -c 'import sys, urllib.request as r; print(r.build_opener(r.ProxyHandler({})).open(sys.argv[1]).read())' $url"#;
    world.sh(inspect).prints(&[
        "at first/build.ves:",
        "hoverProvider",
        "<title>Vesta</title>",
    ]);

    // The package also has manual pages, completions, a service, and the files for editors.
    for editor in ["vim/vimfiles", "nvim/site"] {
        let syntax = world.read(format!("root/usr/share/{editor}/syntax/vesta.vim"));
        assert!(syntax.contains("DIRECTORY"));
    }
    assert!(
        world
            .sh("zcat root/usr/share/man/man1/vesta-build.1.gz")
            .ok()
            .contains("keep\\-going")
    );
    let complete = "source root/usr/share/bash-completion/completions/vesta; \
                    COMP_WORDS=(vesta adv) COMP_CWORD=1; _vesta vesta adv vesta; echo $COMPREPLY";
    assert_eq!(world.sh(&format!("bash -c '{complete}'")).ok(), "advance");
    assert!(
        world
            .read("root/usr/lib/systemd/user/vesta-mount.service")
            .contains("vesta mount")
    );
}
