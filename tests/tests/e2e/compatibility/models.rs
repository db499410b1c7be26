//! That released models still build.
//!
//! A user's repository holds the standard models of the release that made it, for ever, and gets
//! today's from `vesta init`. So each released example is built twice by today's program: with
//! today's standard models, and with those that it was released with.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use vesta_tests::World;
use vesta_tests::real_code::{copy_sources, crate_directory, lua_sources};

use super::releases;

/// The examples that the tests below build.
const EXAMPLES: [&str; 15] = [
    "calc",
    "googletest",
    "googletest-cmake",
    "hello",
    "interfaces",
    "lexyacc",
    "lua",
    "luaz",
    "sorted",
    "sorting",
    "sqlite",
    "tables",
    "wrapper",
    "zlib",
    "zstd",
];

/// A repository in which to build one release's examples, with one set of standard models.
struct ExampleRepository {
    world: World,
    release: PathBuf,
    /// What the names of the standard packages start with: `std` for today's, or `released`.
    standard: &'static str,
}

impl ExampleRepository {
    fn with_todays_standard(release: &Path) -> ExampleRepository {
        ExampleRepository {
            world: World::new(),
            release: release.into(),
            standard: "std",
        }
    }

    /// Stores the release's standard models as `released/c/1` and `released/make/1`. They import
    /// the tools that `vesta init` captured on this machine.
    fn with_released_standard(release: &Path) -> ExampleRepository {
        let world = World::new();
        for name in ["c", "make"] {
            let model = fs::read(release.join(format!("std/{name}.ves"))).unwrap();
            world.write(format!("released/{name}/build.ves"), model);
            world
                .vesta(&format!(
                    "advance released/{name} --package released/{name}"
                ))
                .ok();
        }
        ExampleRepository {
            world,
            release: release.into(),
            standard: "released",
        }
    }

    /// Writes a model, pointing its imports of `std/c` and `std/make` at this repository's.
    fn write_model(&self, path: impl AsRef<Path>, model: &str) {
        let imports = format!("\"{}/", self.standard);
        self.world.write(path, model.replace("\"std/", &imports));
    }

    /// Copies each of the release's examples `names` to a directory of the same name.
    fn copy_examples(&self, names: &[&str]) {
        for name in names {
            for entry in fs::read_dir(self.release.join("examples").join(name)).unwrap() {
                let from = entry.unwrap().path();
                let to = Path::new(name).join(from.file_name().unwrap());
                let text = fs::read_to_string(&from).unwrap();
                if from.extension().is_some_and(|extension| extension == "ves") {
                    self.write_model(to, &text);
                } else {
                    self.world.write(to, text);
                }
            }
        }
    }

    /// Runs a script, which must succeed, and returns the last line that it printed.
    #[track_caller]
    fn last_line(&self, script: &str) -> String {
        self.world
            .sh(script)
            .ok()
            .lines()
            .last()
            .unwrap_or_default()
            .to_owned()
    }
}

/// Runs `test` for each release, with today's standard models and then with the release's own.
fn in_each_repository(test: impl Fn(&ExampleRepository)) {
    for release in releases() {
        println!("{}, with today's standard models", release.display());
        test(&ExampleRepository::with_todays_standard(&release));
        println!("{}, with its own standard models", release.display());
        test(&ExampleRepository::with_released_standard(&release));
    }
}

#[test]
fn every_released_example_has_a_test() {
    for release in releases() {
        for entry in fs::read_dir(release.join("examples")).unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            assert!(EXAMPLES.contains(&name.as_str()), "no test builds {name}");
        }
    }
}

/// These share their repositories, since starting and stopping a server takes longer than most of
/// them do.
#[test]
fn the_small_examples_and_every_standard_function() {
    in_each_repository(|repository| {
        build_hello_and_its_compiler_wrapper(repository);
        build_the_calculator(repository);
        build_the_sorts(repository);
        build_with_the_python_bridge(repository);
        evaluate_the_examples_of_interfaces(repository);
        call_the_remaining_functions(repository);
    });
}

fn build_hello_and_its_compiler_wrapper(repository: &ExampleRepository) {
    repository.copy_examples(&["hello", "wrapper"]);
    repository
        .world
        .sh("vesta advance hello && vesta build hello && vesta build wrapper")
        .ok();
    for program in [
        "hello/vesta-out/release/hello",
        "hello/vesta-out/debug/hello",
        "wrapper/vesta-out/hello",
    ] {
        assert_eq!(repository.last_line(program), "Hello, world!");
    }
}

fn build_the_calculator(repository: &ExampleRepository) {
    repository.copy_examples(&["lexyacc", "calc"]);
    repository
        .world
        .sh("vesta capture lexyacc/tools flex bison && vesta advance lexyacc")
        .ok();
    assert_eq!(
        repository.last_line("echo '6 * (3 + 4)' | vesta run --in calc calc"),
        "42"
    );
}

fn build_the_sorts(repository: &ExampleRepository) {
    repository.copy_examples(&["sorting", "sorted"]);
    repository
        .world
        .sh("vesta advance sorting && touch sorting/new && vesta advance sorting")
        .ok();
    assert_eq!(
        repository.world.vesta("run --in sorted sorted").ok(),
        ["1 date 1 fig 3 lime 4 pear 5 plum"; 3].join("\n")
    );
}

fn build_with_the_python_bridge(repository: &ExampleRepository) {
    repository.copy_examples(&["tables"]);
    repository
        .world
        .vesta("capture tables/python /usr/bin/python3")
        .ok();
    assert_eq!(
        repository.last_line("vesta run --in tables lookup blue"),
        "2"
    );
}

fn evaluate_the_examples_of_interfaces(repository: &ExampleRepository) {
    repository.copy_examples(&["interfaces"]);
    for (name, result) in [
        ("btree", json!([0, 1, 4, 9, 16, 25, 36])),
        ("halves", json!(7)),
        ("sharing", json!(42)),
        ("stack", json!([2, "opaque"])),
        ("table", json!([0, 5])),
    ] {
        let value = repository
            .world
            .vesta(&format!("eval interfaces/{name}.ves --json"))
            .json();
        assert_eq!(value["result"], result, "{name}");
    }
}

/// Calls those functions of the standard models that no small example does.
const REMAINING_FUNCTIONS: &str = r#"
DIRECTORY src, main.c, word.c, all.h
IMPORT env = "std/c/1", make = "std/make/1"
IN LET { env$default(), make$default() } IN {
  by-make = Make$Make(src, ("-f", "plain.mk"))$built$hi,
  by-configure = Make$Configure(src)$installed$bin$hi,
  by-cmake = Make$CMake(src)$installed$bin$hi;

  libword.so = C$SharedLib(C$Compile(word.c, (), "-fPIC"), "libword.so"),
  main = LET { C-Precompiled = all.h } IN C$Compile(main.c);
  shared = C$Prog((main, libword.so, C$SystemLib("dl"))),
  prebuilt = C$Prog((main, C$Prebuilt(Make$Make(src, ("-f", "plain.mk"))$built$word.o)));
  tests = FUNCTION IN LET env$default() IN { runs = C$Test(prebuilt) }
}
"#;

fn call_the_remaining_functions(repository: &ExampleRepository) {
    let word = "const char *word(void) { return \"hi\"; }\n";
    let files = [
        ("all.h", "#include <stdio.h>\nconst char *word(void);\n"),
        ("main.c", "int main(void) { puts(word()); }\n"),
        ("word.c", word),
        ("src/word.c", word),
        (
            "src/hi.c",
            "#include <stdio.h>\nint main(void) { puts(\"hi\"); }\n",
        ),
        ("src/plain.mk", "all: hi word.o\n"),
        ("src/configure", "cp Makefile.in Makefile\n"),
        (
            "src/Makefile.in",
            "hi:\ninstall:\n\tinstall -D hi $(DESTDIR)/usr/bin/hi\n",
        ),
        (
            "src/CMakeLists.txt",
            "cmake_minimum_required(VERSION 3.16)\nproject(hi C)\n\
             add_executable(hi hi.c)\ninstall(TARGETS hi)\n",
        ),
    ];
    repository.world.write_all("w", &files);
    repository.write_model("w/build.ves", REMAINING_FUNCTIONS);
    repository.world.build("w");
    for program in ["by-make", "by-configure", "by-cmake", "shared", "prebuilt"] {
        assert_eq!(
            repository.last_line(&format!("w/vesta-out/{program}")),
            "hi"
        );
    }
    assert_eq!(repository.world.vesta("test w --json").json()["passed"], 1);
}

#[test]
#[ignore = "slow"]
fn lua_with_zlib() {
    in_each_repository(|repository| {
        let world = &repository.world;
        repository.copy_examples(&["lua", "zlib", "luaz"]);
        copy_sources(&lua_sources(), &world.path("lua/src"));
        copy_sources(
            &crate_directory("libz-sys").join("src/zlib"),
            &world.path("zlib/src"),
        );
        world.sh("vesta advance lua && vesta advance zlib").ok();
        assert_eq!(
            repository.last_line("vesta run --in luaz luaz luaz/roundtrip.lua"),
            "Lua 5.4: 2700 bytes came back whole"
        );
    });
}

#[test]
#[ignore = "slow"]
fn zstd() {
    in_each_repository(|repository| {
        repository.copy_examples(&["zstd"]);
        let sources = crate_directory("zstd-sys").join("zstd/lib");
        repository
            .world
            .sh(&format!("cp -r '{}' zstd", sources.display()))
            .ok();
        assert_eq!(
            repository.last_line("vesta run --in zstd roundtrip"),
            "100000 bytes came back whole"
        );
    });
}

#[test]
#[ignore = "slow"]
fn sqlite() {
    in_each_repository(|repository| {
        repository.copy_examples(&["sqlite"]);
        let sources = crate_directory("libsqlite3-sys").join("sqlite3");
        copy_sources(&sources, &repository.world.path("sqlite"));
        assert_eq!(
            repository.last_line("vesta run --in sqlite query 'select 6 * 7'"),
            "42"
        );
    });
}

#[test]
#[ignore = "slow"]
fn googletest_by_a_model_and_by_cmake() {
    in_each_repository(|repository| {
        for name in ["googletest", "googletest-cmake"] {
            repository.copy_examples(&[name]);
            repository
                .world
                .sh(&format!("cp -r /usr/src/googletest {name}/src"))
                .ok();
            let report = repository
                .world
                .vesta(&format!("test {name} --json"))
                .json();
            assert_eq!(report["passed"], 10, "{name}");
        }
    });
}
