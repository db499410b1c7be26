//! Tests `init` and `capture`, which copy this machine's programs into the repository.

use vesta_tests::World;

#[test]
fn init_makes_new_versions_only_for_a_change() {
    let world = World::new();
    assert_eq!(
        world.vesta("init").says(&["was up to date"]).ok(),
        "std/c-tools/1\nstd/c/1\nstd/make-tools/1\nstd/make/1"
    );
    world
        .vesta("init --cc no-such-cc")
        .fails(&["there is no program `no-such-cc`"]);
    world
        .vesta("init --cc false")
        .fails(&["does not work as a C compiler"]);
}

#[test]
fn a_captured_program_brings_what_it_needs_and_no_more() {
    let world = World::empty();

    // The script needs its interpreter, `tr`, `grep` and one data file. It also calls `ls`, which
    // is not captured.
    world.write(
        "bin/shout",
        "#!/usr/bin/env bash\ntr a-z A-Z </etc/shells | grep -c /BIN/SH; ls\n",
    );
    world.set_mode("bin/shout", 0o755);
    assert_eq!(
        world
            .vesta("capture t bin/shout tr grep --path /etc/shells")
            .ok(),
        "t/1"
    );

    // In the sandbox all but `ls` is there.
    let result = world
        .eval(
            "IMPORT t = \"t/1\" IN bridge(\"tool\")$Run{ command = (\"shout\"), tools = t, \
             files = NIL, check = FALSE }",
        )
        .json();
    assert_eq!(
        result["stdout"],
        world.sh("grep -c /bin/sh /etc/shells").stdout
    );
    assert!(
        result["stderr"]
            .as_str()
            .unwrap()
            .contains("ls: command not found"),
        "{result}"
    );

    // Capturing the same again makes no new version.
    assert_eq!(
        world
            .vesta("capture t bin/shout tr grep --path /etc/shells")
            .ok(),
        "t/1"
    );
    world
        .vesta("capture t --path /no/such/path")
        .fails(&["cannot read /no/such/path"]);
}

#[test]
fn a_python_program_is_captured_with_its_modules_or_not_at_all() {
    let world = World::empty();
    // Scripts among the modules ask `env` for python3, which a version manager may have shimmed.
    world.write("shims/python3", "#!/bin/sh\nexec /no/such/manager\n");
    world.set_mode("shims/python3", 0o755);
    world.sh("PATH=$PWD/shims:$PATH vesta capture t meson").ok();
    let help = "IMPORT t = \"t/1\" IN bridge(\"tool\")$Run{ \
                command = (\"meson\", \"setup\", \"--help\"), tools = t, files = NIL }$stdout";
    world.eval(help).prints(&["--buildtype"]).ok();

    world.write("lib/hidden.py", "");
    let script = format!(
        "#!/usr/bin/python3\nimport sys\nsys.path.append({:?})\nexec('import hidden')\n",
        world.path("lib")
    );
    world.write("bin/sly", script);
    world.set_mode("bin/sly", 0o755);
    world.vesta("capture sly bin/sly").fails(&[
        "`sly` does not run",
        "No module named 'hidden'",
        "--path",
    ]);
    world.vesta("log sly").fails(&["no package"]);
    world
        .sh("PATH=$PWD/shims:$PATH vesta capture shim python3")
        .fails(&["shim"]);
}

#[test]
fn a_compiler_with_a_prefix_of_its_own_is_captured_whole() {
    let world = World::new();
    // gcc finds its parts relative to itself, so a copy is laid out as a cross compiler is.
    world
        .sh(
            r#"target=$(gcc -dumpmachine); parts=$(dirname "$(gcc -print-libgcc-file-name)")
            own=sdk/lib/gcc/$target/${parts##*/}
            mkdir -p sdk/bin "$own" "sdk/$target/include" &&
            cp "$(realpath "$(command -v gcc)")" "sdk/bin/$target-gcc" &&
            cp -rL "$parts"/cc1 "$parts"/collect2 "$parts"/crt* "$parts"/libgcc* "$parts"/liblto* \
              "$parts"/include "$own" &&
            echo '#define BOARD 7' >"sdk/$target/include/board.h" &&
            vesta capture sdk "sdk/bin/$target-gcc" && rm -r sdk"#,
        )
        .ok();
    world.write(
        "w/m.c",
        "#include <board.h>\nint main(void) { return BOARD; }",
    );
    world.write(
        "w/build.ves",
        "DIRECTORY m.c IMPORT env = \"std/c/1\", sdk = \"sdk/1\" \
         IN LET { env$default(); C-Tools = sdk } IN { p = C$Prog(C$Compile(m.c)) }",
    );
    let ran = world.vesta("run --in w p");
    assert_eq!(ran.status, Some(7), "{}", ran.stderr);
}
