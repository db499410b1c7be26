//! Tests what passes between people and between projects: lock files, and installed trees.

use serde_json::json;
use vesta_tests::World;

use super::sample::Sample;

#[test]
fn a_teammate_needs_one_command_and_learns_how_their_machine_differs() {
    let author = Sample::new("make").adopted();
    let clone = || {
        let teammate = World::empty();
        teammate
            .sh(&format!("cp -r '{}' w", author.path("w").display()))
            .ok();
        teammate
    };
    let tools_of = |world: &World| {
        let name =
            world.vesta("list adopted --json").json()["packages"][0]["newest"]["version"].clone();
        world
            .vesta(&format!("show {} --json", name.as_str().unwrap()))
            .json()["directory"]
            .clone()
    };

    let alike = clone();
    alike
        .vesta("build w")
        .fails(&["have not been captured here", "run `vesta adopt`"]);
    let adopted = alike.vesta("adopt w --json");
    assert!(!adopted.stderr.contains("building once"), "{adopted:?}");
    assert_eq!(
        [&adopted.json()["written"], &adopted.json()["differences"]],
        [&json!([]); 2]
    );
    assert!(tools_of(&alike).is_string() && tools_of(&alike) == tools_of(&author));
    assert_eq!(alike.vesta("run --in w sum").ok(), "21");

    // This lock comes from a machine with another make, and with a library that this one lacks.
    let other = clone();
    let change = "sed -i -e 's/^program make .*/program make make=9/' -e '/^tools /s/.$/x/' -e \
        's/$/\\r/' w/vesta.lock";
    other
        .sh(&format!(
            "{change} && echo 'package libnone-dev 1.0' >>w/vesta.lock"
        ))
        .ok();
    let lock = other.read("w/vesta.lock");

    // A lock cannot make a teammate hand a private file to the project's scripts.
    other.write("w/vesta.lock", lock.clone() + "file /etc/passwd\n");
    other
        .vesta("adopt w")
        .fails(&["/etc/passwd, which is not one of the system's files"]);

    other.write("w/vesta.lock", &lock);
    let differences = [
        "here, and make=9 in vesta.lock",
        "package libnone-dev 1.0 is in vesta.lock, and not here",
    ];
    other
        .vesta("adopt w")
        .says(&differences)
        .says(&["changed no file"])
        .ok();
    assert_eq!(other.read("w/vesta.lock"), lock);
    assert_eq!(other.vesta("run --in w sum").ok(), "21");
}

#[test]
fn a_trial_sees_the_system_and_nothing_of_the_user() {
    let world = World::empty();
    world.write("secret", "");
    let hidden = format!(
        "{} $$HOME/.profile /etc/hostname /root /home /var",
        world.path("secret").display()
    );
    let rule = format!(
        "all:\n\ttest -f /usr/include/zlib.h\n\t! touch /usr/include/new\n\tfor p in {hidden}; do \
         ! test -e $$p || exit 1; done\n"
    );
    world.write("w/Makefile", rule);
    assert!(world.vesta("adopt w").ok().contains("zlib1g-dev"));
}

#[test]
fn what_cannot_be_adopted_is_refused_and_left_as_it_is() {
    let world = World::new();
    world.write("w/main.c", "int main(void) {}");
    world
        .vesta("adopt w")
        .fails(&["there is no CMakeLists.txt, meson.build", "`vesta new DIR`"]);
    world.write("w/Makefile", "");
    world
        .vesta("adopt w --using meson")
        .fails(&["there is no meson.build in"]);
    world
        .vesta("adopt w --path /")
        .fails(&["the project cannot be given /"]);
    world.write("w/vesta.lock", "using make\n=======\n");
    world
        .vesta("adopt w")
        .fails(&["vesta.lock:2: a merge has left a conflict here"]);
    let without_sandbox = "rm w/vesta.lock; vesta stop; unshare -rm sh -c \
        'echo 0 >/proc/sys/user/max_user_namespaces; \
        vesta adopt w; status=$?; vesta stop; exit $status'";
    world
        .sh(without_sandbox)
        .fails(&["denies the user namespace"]);
    world
        .vesta("new w --repo bare")
        .fails(&["no package `std/c`", "`vesta adopt` builds it"]);
    world.vesta("stop --repo bare").ok();
    assert_eq!(world.sh("ls -A w").ok(), "Makefile\nmain.c");

    world
        .vesta("new w")
        .says(&["the project has a Makefile", "`vesta adopt`"])
        .ok();
    world
        .vesta("adopt w")
        .fails(&["exists already, and is not from `vesta adopt`"]);
}

const LIBRARY: &str = r#"cmake_minimum_required(VERSION 3.16)
project(six C)
add_library(six SHARED six.c)
set_target_properties(six PROPERTIES SOVERSION 1)
install(TARGETS six EXPORT SixConfig INCLUDES DESTINATION include)
install(EXPORT SixConfig DESTINATION lib/cmake/Six)
install(FILES six.h DESTINATION include)
configure_file(six.pc.in six.pc @ONLY)
install(FILES ${CMAKE_BINARY_DIR}/six.pc DESTINATION lib/pkgconfig)
"#;

const PKG_CONFIG_FILE: &str = "prefix=@CMAKE_INSTALL_PREFIX@\nName: six\nDescription:\nVersion: 1\n\
    Cflags: -I${prefix}/include\nLibs: -L${prefix}/lib -lsix\n";

const USER: &str = "#include <six.h>\nint main(void) { return six(); }\n";

/// Makes a world with the adopted library `six/1`.
fn world_with_library() -> World {
    let world = World::new();
    let files = [
        ("CMakeLists.txt", LIBRARY),
        ("six.pc.in", PKG_CONFIG_FILE),
        ("six.h", "int six(void);\n"),
        ("six.c", "int six(void) { return 6; }\n"),
    ];
    world.write_all("six", &files);
    world.sh("vesta adopt six && vesta advance six").ok();
    world
}

fn check_adopted_user(world: &World, name: &str, build_file: (&str, &str)) {
    world.write_all(name, &[("main.c", USER), build_file]);
    world.vesta(&format!("adopt {name} --with six/latest")).ok();
    assert_eq!(
        world.vesta(&format!("run --in {name} user")).status,
        Some(6),
        "{name}"
    );
}

#[test]
fn an_installed_tree_is_found_by_pkg_config_and_linked_by_a_native_model() {
    let world = world_with_library();
    let rule = "user: main.c\n\t$(CC) main.c $$(pkg-config --cflags --libs six) -o $@\n";
    check_adopted_user(&world, "by-make", ("Makefile", rule));

    let model = r#"DIRECTORY main.c IMPORT env = "std/c/1", six = "six/1"
        IN LET { env$default(); libsix.so.1 = six$library("six") } IN {
          libsix.so.1 = libsix.so.1,
          user = C$Prog((C$Compile(main.c, six$installed$include), libsix.so.1))
        }"#;
    world.write_all("native", &[("main.c", USER), ("build.ves", model)]);
    assert_eq!(world.vesta("run --in native user").status, Some(6));
}

#[test]
#[ignore = "slow: it adopts three projects"]
fn an_installed_tree_is_found_by_cmake_and_meson() {
    let world = world_with_library();
    let lists = "cmake_minimum_required(VERSION 3.16)\nproject(user C)\n\
        find_package(Six REQUIRED)\n\
        add_executable(user main.c)\ntarget_link_libraries(user six)\n";
    check_adopted_user(&world, "by-cmake", ("CMakeLists.txt", lists));
    let meson =
        "project('user', 'c')\nexecutable('user', 'main.c', dependencies: dependency('six'))\n";
    check_adopted_user(&world, "by-meson", ("meson.build", meson));
}
