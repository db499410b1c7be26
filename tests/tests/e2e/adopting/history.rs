//! Tests the old versions of an adopted project, which came from git and have no model.

use vesta_tests::World;

use crate::support::tools_so_far;

const CMAKE: &str = "cmake_minimum_required(VERSION 3.16)\nproject(app C)\nadd_subdirectory(src)\n\
    add_executable(other other.c)\ninstall(TARGETS other)\n\
    add_custom_command(TARGET other POST_BUILD COMMAND sh -c \"echo x >undeclared; echo y >tls\" VERBATIM)\n\
    enable_testing()\nadd_test(NAME runs COMMAND app)\n";
const PROGRAM: &str = "add_library(part SHARED part.c)\nadd_executable(app main.c)\n\
    target_link_libraries(app -Wl,--no-as-needed part)\n";

#[test]
fn they_are_bisected_and_built_in_the_mount_with_the_adopted_model() {
    let world = World::empty();
    let files = [
        ("CMakeLists.txt", CMAKE),
        ("src/CMakeLists.txt", PROGRAM),
        ("src/part.c", "int part;"),
        ("other.c", "int main(void) {}"),
    ];
    world.write_all("app", &files);
    world.sh("git init -q app").ok();
    for (status, number) in ["0", "0", "oops", "0", "1", "1"].iter().zip(1..) {
        let main = format!(
            "#include <stdio.h>\nint main(void) {{ puts(\"{number}\"); return {status}; }}"
        );
        world.write("app/src/main.c", main);
        world.sh("cd app && git add . && git -c user.name=A -c user.email=a@example.org commit -qm x").ok();
    }
    world.vesta("import-git app").ok();
    world
        .vesta("bisect app/1 app/6")
        .fails(&["app/6 has no build.ves", "--model DIR"]);

    // The model is not in any version yet.
    world.vesta("adopt app").ok();
    let commit = world.sh("git -C app rev-parse HEAD~");
    for command in [
        "cd app && vesta bisect app/1 6",
        "vesta bisect app/1 6 --model app -- src/app",
    ] {
        let found = world.sh(command);
        assert_eq!(
            found.prints(&[commit.ok()]).ok().lines().next(),
            Some("app/5")
        );
    }
    world
        .sh("vesta advance app --package app && rm -r app && vesta mount mnt")
        .ok();
    let found = world.vesta("bisect app/1 6 -t runs");
    found.says(&["use that of app/7"]).prints(&["app/5\n"]).ok();

    // Running a program takes configuring, and a compile and a link each for it and its library.
    world.vesta("weed --max-size 0").ok();
    let before = tools_so_far(&world);
    assert_eq!(world.sh("mnt/build/app/2/src/app").ok(), "2");
    assert_eq!(tools_so_far(&world), before + 5);

    // Any name that is not declared takes the default targets.
    assert_eq!(world.sh("cat mnt/build/app/2/undeclared").ok(), "x");
    let compare = "vesta build app/2 -o out && diff -r out mnt/build/app/2 && mnt/build/app/2/installed/bin/other";
    world.sh(compare).ok();

    world
        .sh("mnt/build/app/3/other && cat mnt/build/app/3/src/app")
        .fails(&["Input/output error"]);
    world.vesta("why mnt/build/app/3/src/app").fails(&["oops"]);
}
