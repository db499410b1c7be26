//! Tests what `vesta browse` answers about the files and the times of a build.

use serde_json::{Value as Json, json};
use vesta_tests::World;
use vesta_tests::browser::Pages;

use super::requests::{ask, build_id, question};
use crate::adopting::sample::Sample;
use crate::support::{package, tools_so_far};

fn answer(pages: &Pages, kind: &str, about: &str) -> Json {
    let mut reply = question(pages, kind, about);
    assert!(!reply["answer"].is_null(), "{reply}");
    reply["answer"].take()
}

/// One field of each item.
fn column(items: &Json, field: &str) -> Json {
    items
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item[field].clone())
        .collect()
}

fn find<'a>(items: &'a Json, field: &str, value: &str) -> &'a Json {
    let found = items
        .as_array()
        .unwrap()
        .iter()
        .find(|item| item[field] == value);
    found.unwrap_or_else(|| panic!("no {value} in {items}"))
}

#[test]
fn the_commands_of_make_are_seen_even_after_a_failure() {
    let world = Sample::new("make").adopted();
    world.build("w");
    let pages = Pages::start(&world);
    let library = answer(&pages, "ingredients", "libparts.so");
    assert_eq!(library["sources"], json!(["src/part0.c", "src/part1.c"]));
    assert!(
        library["toolchains"][0]
            .as_str()
            .unwrap()
            .starts_with("adopted/"),
        "{library}"
    );
    assert_eq!(
        find(&answer(&pages, "headers", ""), "file", "include/base.h")["readers"],
        1
    );
    assert_eq!(
        answer(&pages, "dependents", "base.h")["decider"],
        Json::Null
    );
    assert_eq!(
        answer(&pages, "dependents", "Makefile")["decider"],
        "make in w"
    );
    assert_eq!(
        question(&pages, "dependents", "nothing.c")["message"],
        "no tool of this build reads or writes nothing.c"
    );

    world.edit("w/src/main.c", "int main", "int int main");
    world.vesta("build w").fails(&["src/main.c"]);
    let tools = tools_so_far(&world);
    let reply = question(&pages, "dependents", "base.h");
    assert_eq!(reply["is_complete"], false);
    assert_eq!(
        reply["answer"]["steps"],
        json!(["compile src/main.c", "make in w"])
    );
    assert_eq!(
        question(&pages, "dependents", "nothing.c")["message"],
        "no tool that is known reads or writes nothing.c"
    );
    assert_eq!(tools_so_far(&world), tools);
}

#[test]
fn a_failed_build_has_its_last_files_as_results() {
    let world = World::new();
    let body =
        r#"{ good = sh("cat a >b; echo 1 >>b", SOURCES)$files, bad = sh("exit 3", NIL)$stdout }"#;
    package(&world, &[("a", "text")], body);
    world.vesta("build w -k").fails(&["status 3"]);
    let found = question(&Pages::start(&world), "dependents", "a");
    assert_eq!(
        json!([found["is_complete"], found["answer"]["results"]]),
        json!([false, ["b"]])
    );
}

#[test]
fn a_shared_library_leads_to_its_programs_and_is_known_by_its_links() {
    let world = Sample::new("meson").adopted();
    world.edit(
        "w/meson.build",
        ".split())\nexecutable",
        ".split(), version: '1.2.3')\nexecutable",
    );
    world.build("w");
    let pages = Pages::start(&world);
    // The link of `sum` has seen only the library's symbols.
    let results = answer(&pages, "dependents", "part0.c")["results"].take();
    assert_eq!(
        results,
        json!(["libparts.so", "libparts.so.1", "libparts.so.1.2.3", "sum"])
    );
    let sources = answer(&pages, "ingredients", "libparts.so")["sources"].take();
    assert_eq!(sources, json!(["src/part0.c", "src/part1.c"]));
    let definitions = answer(&pages, "symbol", "part0")["definitions"].take();
    assert_eq!(
        column(&definitions, "made_by"),
        json!(["compile src/part0.c"])
    );
    assert_eq!(
        answer(&pages, "dependents", "meson.build")["decider"],
        "configure w"
    );

    let id = build_id(&pages, 0);
    let last = ask(&pages, &format!("build?id={id}"))["tools"]
        .as_array()
        .unwrap()
        .len()
        - 1;
    let inputs = ask(&pages, &format!("tool?id={id}&tool={last}"))["inputs"].take();
    assert!(find(&inputs, "path", "vesta-out/libparts.so.1.2.3")["writer"].is_number());
}

#[test]
fn a_file_reaches_the_tests_that_passed_and_those_that_failed() {
    let world = World::new();
    world.write("w/both.h", "#define ONE 1\n");
    world.write(
        "w/good.c",
        "#include \"both.h\"\nint main(void) { return ONE - 1; }\n",
    );
    world.write(
        "w/bad.c",
        "#include \"both.h\"\nint main(void) { return ONE; }\n",
    );
    world.write(
        "w/build.ves",
        r#"DIRECTORY both.h, good.c, bad.c IMPORT env = "std/c/1"
        IN { tests = FUNCTION IN LET env$default() IN {
          good = C$Test(C$Prog(C$Compile(good.c))), bad = C$Test(C$Prog(C$Compile(bad.c))) } }"#,
    );
    let run = world.vesta("test w --timeout 77s");
    assert!(run.fails(&[]).stdout.contains("failed with status 1"));
    let pages = Pages::start(&world);
    let reply = question(&pages, "dependents", "both.h");
    assert_eq!(
        json!([reply["is_complete"], reply["answer"]["results"]]),
        json!([true, ["the test bad", "the test good"]])
    );
    assert_eq!(
        answer(&pages, "dependents", "bad.c")["results"],
        json!(["the test bad"])
    );
    assert_eq!(
        answer(&pages, "ingredients", "the+test+good")["sources"],
        json!(["both.h", "good.c"])
    );
}

#[test]
fn files_of_one_name_are_told_apart_and_libraries_have_their_models_names() {
    let world = World::new();
    for (name, options) in [("plain", "-O2"), ("whole", "-flto")] {
        world.write(
            format!("{name}/util.c"),
            format!("int {name}(void) {{ return 0; }}\n"),
        );
        world.write(
            format!("{name}/build.ves"),
            format!(
                r#"DIRECTORY util.c IN {{ build = FUNCTION ... IN
                   LET {{ C-Options = ("{options}") }} IN {{ lib{name}.a = C$Lib(C$Compile(util.c)) }} }}"#
            ),
        );
        world.vesta(&format!("advance {name}")).ok();
    }
    world.write(
        "w/main.c",
        "int plain(void), whole(void);\nint main(void) { return plain() + whole(); }\n",
    );
    world.write(
        "w/build.ves",
        r#"DIRECTORY main.c IMPORT env = "std/c/1", plain = "plain/1", whole = "whole/1"
        IN LET { env$default(); plain$build(); whole$build() }
        IN { program = C$Prog((C$Compile(main.c), libplain.a, libwhole.a)) }"#,
    );
    world.build("w");
    let pages = Pages::start(&world);
    for name in ["plain", "whole"] {
        let found = answer(&pages, "symbol", name);
        assert_eq!(
            column(&found["definitions"], "file"),
            json!([format!("{name}/1/util.o")])
        );
        assert_eq!(
            found["definitions"][0]["goes_into"],
            json!([format!("lib{name}.a")])
        );
        assert_eq!(column(&found["uses"], "file"), json!(["main.o"]));
    }
}

#[test]
fn a_tool_has_its_own_time_and_its_standard_output_counts() {
    let world = World::new();
    let tool = |script: &str, files: &str| {
        format!(
            r#"bridge("tool")$Run{{ label = "step", command = ("sh", "-c", "{script}"), tools = C-Tools, files = {files} }}$stdout"#
        )
    };
    let header = tool("sleep 1; cat slow.h; echo 1", "SOURCES");
    let body = tool(
        "cat table.h quick.h",
        &format!("{{ SOURCES, table.h = {header} }}"),
    );
    package(&world, &[("slow.h", "a"), ("quick.h", "b")], &body);
    world.build("w");
    let pages = Pages::start(&world);
    // Both tools have one label, and the second started first and waited for the other.
    let tools = ask(&pages, &format!("build?id={}", build_id(&pages, 0)))["tools"].take();
    let seconds = |tool: usize, field: &str| tools[tool][field].as_f64().unwrap();
    assert!(
        seconds(1, "end") - seconds(1, "start") - seconds(1, "time") >= 1.0,
        "{tools}"
    );
    let headers = answer(&pages, "headers", "");
    let cost = |name| {
        find(&headers, "file", name)["cost"]["seconds"]
            .as_f64()
            .unwrap()
    };
    assert!(
        (cost("quick.h") - seconds(1, "time")).abs() < 1e-5,
        "{headers}"
    );
    assert!(
        (cost("slow.h") - cost("table.h") - seconds(0, "time")).abs() < 1e-5,
        "{headers}"
    );

    world.write("w/slow.h", "c");
    world.build("w");
    let (first, second) = (build_id(&pages, 1), build_id(&pages, 0));
    let pairs = ask(&pages, &format!("comparison?first={first}&second={second}"))["tools"].take();
    assert_eq!(
        column(&pairs, "outputs"),
        json!([["its standard output"], ["its standard output"]])
    );
}
