//! Tests what `vesta lsp` answers, through the protocol. In a text, `‸` marks the cursor.

use insta::assert_snapshot;
use serde_json::{Value as Json, json};
use vesta_tests::World;
use vesta_tests::lsp_client::LspClient;

use crate::support::tools_so_far;

const MAIN: &str = "w/build.ves";
const LIBRARY: &str = "w/lib/build.ves";

const LIBRARY_TEXT: &str = r#"DIRECTORY src
IN {
  // Makes the archive, and puts its header in scope.
  build = FUNCTION ... IN {
    only(src, "two.h"),
    // All of the library.
    libtwo.a = C$Lib(C$Compile{ C-Source = src$two.c, C-Options = (C-Options, flavour) })
  },
  scale = FUNCTION value: INT, factor: INT = 2 -> INT IN times(value, factor)
}
"#;

const MAIN_TEXT: &str = r#"DIRECTORY main.c, lib = "lib/build.ves"
IMPORT env = "std/c/1"
IN {
  build = FUNCTION ... IN LET lib$build() IN {
    app = C$Prog((C$Compile(main.c), libtwo.a))
  };
  size = lib$scale{ value = 21 };
  release = LET { env$default(); flavour = "-DFAST" } IN build();
  debug = LET { env$default(); flavour = "-DSLOW" } IN build()
}
"#;

fn project() -> World {
    let world = World::new();
    world.write(MAIN, MAIN_TEXT);
    world.write(LIBRARY, LIBRARY_TEXT);
    let files = [
        ("main.c", "int two(void); int main(void) { return two(); }"),
        ("extra.c", ""),
        ("lib/src/two.h", "int two(void);"),
        ("lib/src/two.c", "int two(void) { return 2; }"),
    ];
    world.write_all("w", &files);
    world
}

/// `text`, with a cursor where `marked` has one.
fn cursor_in(text: &str, marked: &str) -> String {
    let plain = marked.replace('‸', "");
    assert!(text.contains(&plain), "{plain}");
    text.replacen(&plain, marked, 1)
}

/// Makes `marked` the text of `path`, and asks at its cursor.
fn ask(client: &mut LspClient, method: &str, path: &str, marked: &str) -> Json {
    let (before, _) = marked.split_once('‸').unwrap();
    client.set_text(path, &marked.replace('‸', ""));
    let column = before.rsplit('\n').next().unwrap().encode_utf16().count();
    let position = json!({"line": before.matches('\n').count(), "character": column});
    let params = json!({
        "textDocument": {"uri": client.uri(path)},
        "position": position,
        "range": {"start": position, "end": position},
        "context": {"includeDeclaration": true, "diagnostics": []},
    });
    client
        .request(&format!("textDocument/{method}"), params)
        .unwrap()
}

fn items(json: &Json) -> impl Iterator<Item = &Json> {
    json.as_array().unwrap().iter()
}

/// A position as people count it, from 1.
fn start_of(range: &Json) -> String {
    let number = |field: &str| range["start"][field].as_u64().unwrap() + 1;
    format!("{}:{}", number("line"), number("character"))
}

fn locations(client: &LspClient, found: &Json) -> Vec<String> {
    let describe = |location: &Json| {
        let path = location["uri"]
            .as_str()
            .unwrap()
            .strip_prefix(&client.uri(""))
            .unwrap();
        format!("{path}:{}", start_of(&location["range"]))
    };
    items(found).map(describe).collect()
}

fn summary(diagnostics: &[Json]) -> String {
    let line = |found: &Json| {
        let severity =
            ["", "error", "warning", "", "note"][found["severity"].as_u64().unwrap() as usize];
        format!(
            "{} {severity}: {}\n",
            start_of(&found["range"]),
            found["message"].as_str().unwrap()
        )
    };
    diagnostics.iter().map(line).collect()
}

/// Makes the protocol's one `edit` in `text`.
fn edited(text: &str, edit: &Json) -> String {
    let offset = |position: &Json| -> usize {
        let lines = text
            .split_inclusive('\n')
            .take(position["line"].as_u64().unwrap() as usize);
        let before: usize = lines.map(|line| line.encode_utf16().count()).sum();
        before + position["character"].as_u64().unwrap() as usize
    };
    let mut units: Vec<_> = text.encode_utf16().collect();
    let range = offset(&edit["range"]["start"])..offset(&edit["range"]["end"]);
    units.splice(range, edit["newText"].as_str().unwrap().encode_utf16());
    String::from_utf16(&units).unwrap()
}

#[test]
fn diagnostics_come_from_the_unsaved_text_several_at_once() {
    let world = project();
    let mut client = LspClient::start(&world);
    assert_eq!(client.set_text(MAIN, MAIN_TEXT), [] as [Json; 0]);
    let faulty = r#"DIRECTORY mian.c, lib = "lib/build.ves"
IMPORT env = "std/c/1", z = "nowhere/1"
IN LET env$default() IN {
  a = plus(1, 2) b = 3,
  名前 = ("😀é", lib$scale("𝑥")),
  c = f(1,, 2),
  d = lenght(extra.c),
  C-Option = "-O0"
}"#;
    let found = summary(&client.set_text(MAIN, faulty));
    assert_snapshot!(found, @r#"
    1:11 error: there is no mian.c in the working directory
    hint: did you mean `main.c`?
    2:25 error: there is no package `nowhere` in this repository
    hint: `vesta advance DIR` makes a package's first version
    4:18 error: expected `,`, `;` or `}`, found `b`
    hint: is a comma missing before `b`?
    5:26 error: `value` is declared as INT, but is given "𝑥", a TEXT
    6:11 error: expected an expression, found `,`
    7:7 warning: `lenght` is not bound
    hint: did you mean `length`?
    7:14 warning: `extra.c` lies beside the model, but is not in DIRECTORY
    8:3 warning: nothing here uses `C-Option`, so it has no effect
    hint: did you mean `C-Options`?
    "#);
    for line_end in ["\r\n", "\r"] {
        assert_eq!(
            summary(&client.set_text(MAIN, &faulty.replace('\n', line_end))),
            found
        );
    }
    assert_eq!(world.read(MAIN), MAIN_TEXT);

    // An unsaved change to the library shows in the model that uses it.
    client.set_text(MAIN, MAIN_TEXT);
    client.set_text(LIBRARY, &LIBRARY_TEXT.replace("value: INT", "value: TEXT"));
    let found = client.diagnostics_when(MAIN, |published| published["diagnostics"][1].is_object());
    assert_snapshot!(summary(&found), @r"
    1:19 error: w/lib/build.ves:9:65: times needs INT, not TEXT
    7:29 error: `value` is declared as TEXT, but is given 21, an INT
    ");
    assert_eq!(
        found[1]["relatedInformation"][0]["location"]["uri"],
        client.uri(LIBRARY)
    );
    assert_eq!(client.shut_down(), Some(0));
}

#[test]
fn hover_shows_the_type_the_comment_and_each_value_that_takes_no_tool() {
    let world = project();
    let mut client = LspClient::start(&world);
    let mut shown = String::new();
    for (path, text, marked) in [
        (MAIN, MAIN_TEXT, "si‸ze"),
        (MAIN, MAIN_TEXT, "lib$‸scale"),
        (MAIN, MAIN_TEXT, "libtwo‸.a"),
        (MAIN, MAIN_TEXT, "Compile(main‸.c)"),
        (LIBRARY, LIBRARY_TEXT, "‸flavour"),
        (LIBRARY, LIBRARY_TEXT, "‸factor:"),
        (LIBRARY, LIBRARY_TEXT, "‸times"),
    ] {
        let hover = ask(&mut client, "hover", path, &cursor_in(text, marked));
        let text = hover["contents"]["value"].as_str().unwrap();
        let lines = text
            .lines()
            .filter(|line| !line.is_empty() && !line.starts_with("```"));
        shown += &format!("{marked}\n  {}\n", lines.collect::<Vec<_>>().join("\n  "));
    }
    assert_snapshot!(shown, @r#"
    si‸ze
      size: INT
      = 42
    lib$‸scale
      scale: PROC(value: INT, factor: INT) -> INT
      = FUNCTION value, factor IN …
    libtwo‸.a
      libtwo.a: C library
      All of the library.
      = <opaque C library>
    Compile(main‸.c)
      main.c: TEXT
      = <file main.c, 47 bytes>
    ‸flavour
      flavour: TEXT
      In the call at w/build.ves:4:31, from w/build.ves:9:56:
      = "-DSLOW"
      In the call at w/build.ves:4:31, from w/build.ves:8:58:
      = "-DFAST"
    ‸factor:
      factor: INT
      = 2
    ‸times
      times: the built-in times
      `plus`, `minus`, `times`: The sum, difference or product of two integers
    "#);
    assert_eq!(
        ask(&mut client, "hover", MAIN, "// a com‸ment\n1"),
        Json::Null
    );
    world.build("w -t size");
    assert_eq!(tools_so_far(&world), 0);
}

#[test]
fn completion_offers_names_fields_formals_files_packages_and_versions() {
    let world = project();
    world.vesta("advance w/lib --package two").ok();
    world.vesta("tag two/1 stable").ok();
    let mut client = LspClient::start(&world);
    let mut offered = |marked: &str| -> Vec<String> {
        let found = ask(&mut client, "completion", MAIN, marked);
        let text = marked.replace('‸', "");
        let result = |item: &Json| edited(&text, &item["textEdit"]);
        items(&found["items"]).map(result).collect()
    };
    let mut check = |before: &str, typed: &str, after: &str, wanted: &[&str]| {
        let results = offered(&format!("{before}{typed}‸{after}"));
        let inserted = results
            .iter()
            .map(|text| &text[before.len()..text.len() - after.len()]);
        let inserted: Vec<_> = inserted.collect();
        match wanted {
            [some @ .., "…"] => assert!(
                some.iter().all(|one| inserted.contains(one)),
                "{inserted:?}"
            ),
            all => assert_eq!(inserted, all),
        }
    };
    let (before, after) = MAIN_TEXT.split_once("libtwo.a").unwrap();
    let in_scope = [
        "libtwo.a",
        "two.h",
        "flavour",
        "C-Options",
        "env",
        "plus",
        "LET",
        "…",
    ];
    check(before, "li", after, &in_scope);
    check(&format!("{before}C$"), "", after, &["Compile", "Prog", "…"]);
    check(&format!("{before}lib$"), "", "", &["build", "scale"]);
    check(
        &format!("{before}lib$scale{{ "),
        "",
        &format!(" }}{after}"),
        &["factor = ", "value = ", "…"],
    );
    check(
        "{ f = FUNCTION p: INTERFACE { x: INT, `é y`: INT } IN p$",
        "",
        " }",
        &["x", "`é y`"],
    );
    // Editors ask after each quote and slash, and would take the first item for a new line.
    check("IMPORT t = \"two/1\"", "", " IN 1", &[]);
    check("DIRECTORY t = \"main.c\"", "", " IN 1", &[]);
    check("{ a = \"x\"", "", " }", &[]);
    check("{ a = 1 /", "", " }", &[]);
    check("DIRECTORY main.c, ", "e", " IN 1", &["extra.c", "lib"]);
    check("DIRECTORY t = \"lib/src/", "t", "", &["two.c", "two.h"]);
    check("IMPORT t = \"", "t", "\" IN 1", &["std/c/1", "two/1", "…"]);
    check("IMPORT t = \"", "two/", "\" IN 1", &["two/1", "two/stable"]);
    check(
        "IMPORT t = \"",
        "two/1/",
        "\" IN 1",
        &["two/1/build.ves", "two/1/src"],
    );
    check("IMPORT ", "", " IN 1", &["two = \"two/1\"", "…"]);
    check(
        "IMPORT t = \"two/1\" USING (",
        "",
        ") IN 1",
        &["build", "scale"],
    );
    check("// ", "", "\n1", &[]);
}

#[test]
fn a_definition_is_found_across_imports_and_in_each_caller() {
    let world = project();
    let mut client = LspClient::start(&world);
    let mut go = |path: &str, text: &str, marked: &str| {
        let found = ask(&mut client, "definition", path, &cursor_in(text, marked));
        locations(&client, &found)
    };
    assert_eq!(go(MAIN, MAIN_TEXT, "IN ‸build()"), ["w/build.ves:4:3"]);
    assert_eq!(go(MAIN, MAIN_TEXT, "lib$‸build"), ["w/lib/build.ves:4:3"]);
    assert_eq!(go(MAIN, MAIN_TEXT, "‸libtwo.a"), ["w/lib/build.ves:7:5"]);
    assert_eq!(go(MAIN, MAIN_TEXT, "‸value"), ["w/lib/build.ves:9:20"]);
    assert_eq!(go(MAIN, MAIN_TEXT, "DIRECTORY ‸main.c"), ["w/main.c:1:1"]);
    assert_eq!(
        go(LIBRARY, LIBRARY_TEXT, "src$‸two.c"),
        ["w/lib/src/two.c:1:1"]
    );
    let mut callers = go(LIBRARY, LIBRARY_TEXT, "‸flavour");
    callers.sort();
    assert_eq!(callers, ["w/build.ves:8:34", "w/build.ves:9:32"]);

    // A model of the repository is a copy without the mount, and can be asked about in turn.
    let leads_to_prog = |found: &[String], directory: &str| {
        let (path, position) = found[0].split_once(':').unwrap();
        assert_eq!(path, format!("{directory}/std/c/1/build.ves"));
        let line: usize = position.split(':').next().unwrap().parse().unwrap();
        let text = world.read(path);
        assert!(
            text.lines()
                .nth(line - 1)
                .unwrap()
                .starts_with("  Prog = FUNCTION")
        );
        (path.to_owned(), text)
    };
    let (copy, standard) = leads_to_prog(&go(MAIN, MAIN_TEXT, "C$‸Prog"), "repo/copies");
    leads_to_prog(&go(&copy, &standard, "Prog = ‸Prog"), "repo/copies");
    world.sh("mkdir mnt && vesta mount mnt").ok();
    let (mounted, _) = leads_to_prog(&go(MAIN, MAIN_TEXT, "C$‸Prog"), "mnt/src");
    leads_to_prog(&go(&mounted, &standard, "Prog = ‸Prog"), "mnt/src");

    // A library that nothing calls is taken to get the usual environment.
    world.write("alone/build.ves", "");
    let library = "{ build = FUNCTION ... IN C$Prog(NIL) }";
    leads_to_prog(&go("alone/build.ves", library, "C$‸Prog"), "mnt/src");
}

#[test]
fn references_tell_namesakes_apart_and_the_outline_nests() {
    let world = project();
    let mut client = LspClient::start(&world);
    let mut references = |path: &str, text: &str, marked: &str| {
        let found = ask(&mut client, "references", path, &cursor_in(text, marked));
        locations(&client, &found)
    };
    let of_library = ["w/lib/build.ves:4:3", "w/build.ves:4:35"];
    assert_eq!(references(LIBRARY, LIBRARY_TEXT, "‸build ="), of_library);
    let of_main = ["w/build.ves:4:3", "w/build.ves:8:58", "w/build.ves:9:56"];
    assert_eq!(references(MAIN, MAIN_TEXT, "‸build ="), of_main);
    let dynamic = ["w/build.ves:8:34", "w/lib/build.ves:7:79"];
    assert_eq!(references(MAIN, MAIN_TEXT, "‸flavour"), dynamic);

    fn outline(symbols: &Json) -> String {
        let describe = |symbol: &Json| {
            format!(
                "{}({})",
                symbol["name"].as_str().unwrap(),
                outline(&symbol["children"])
            )
        };
        items(symbols)
            .map(describe)
            .collect::<Vec<_>>()
            .join(" ")
            .replace("()", "")
    }
    let symbols = ask(
        &mut client,
        "documentSymbol",
        MAIN,
        &format!("‸{MAIN_TEXT}"),
    );
    assert_eq!(
        outline(&symbols),
        "main.c lib env build(app) size release(flavour) debug(flavour)"
    );
}

#[test]
fn formatting_and_fixes_are_edits_of_the_unsaved_text() {
    let world = project();
    world
        .sh("vesta advance w/lib --package two && touch w/lib/new && vesta advance w/lib")
        .ok();
    let mut client = LspClient::start(&world);
    let mut fixed = |marked: &str| {
        let actions = ask(&mut client, "codeAction", MAIN, marked);
        let text = edited(
            &marked.replace('‸', ""),
            &actions[0]["edit"]["changes"][client.uri(MAIN)][0],
        );
        assert_eq!(summary(&client.set_text(MAIN, &text)), "");
        text
    };
    assert_eq!(
        fixed("// é\n‸extra.c"),
        "// é\nDIRECTORY extra.c\nIN extra.c"
    );
    assert_eq!(
        fixed("IMPORT t = \"two/2\"\r\nIN FUNCTION ... IN ‸extra.c"),
        "DIRECTORY extra.c\r\nIMPORT t = \"two/2\"\r\nIN FUNCTION ... IN extra.c"
    );
    assert_eq!(
        fixed("DIRECTORY main.c IN ‸lib"),
        "DIRECTORY main.c, lib IN lib"
    );
    assert_eq!(
        fixed("IMPORT é = \"two/1/src\"‸ IN é"),
        "IMPORT é = \"two/2/src\" IN é"
    );
    assert_eq!(
        fixed("IMPORT t = \"two/latest\"‸ IN t"),
        "IMPORT t = \"two/2\" IN t"
    );

    let messy = "\u{feff}// 😀\r\nDIRECTORY   main.c IN {a=1,\r\nb  =  2}";
    let edits = ask(&mut client, "formatting", MAIN, &format!("{messy}‸"));
    world.write("messy.ves", messy);
    world.vesta("fmt messy.ves").ok();
    assert_eq!(edited(messy, &edits[0]), world.read("messy.ves"));
    assert_eq!(ask(&mut client, "formatting", MAIN, "{ a = ‸"), json!([]));
}

#[test]
fn the_session_outlives_the_server_and_bad_requests() {
    let world = World::empty();
    world.write("w/build.ves", "1");
    let mut client = LspClient::start(&world);
    assert_eq!(client.set_text(MAIN, "unbound").len(), 1);
    world.vesta("stop").ok();
    assert_eq!(client.set_text(MAIN, "(one, other)").len(), 2);
    world.kill_server();

    let endless = "REC { f = FUNCTION n IN (f(n), f(n)), g = FUNCTION n IN plus(g(n), g(n)), ‸x = (f(1), g(1)) }";
    let hover = ask(&mut client, "hover", MAIN, endless);
    assert!(
        hover["contents"]["value"].as_str().unwrap().contains('…'),
        "{hover}"
    );
    let deep = summary(&client.set_text(MAIN, &"(".repeat(100_000)));
    assert!(deep.contains("nest more than 1000 deep"), "{deep}");
    let large = summary(&client.set_text(MAIN, &" ".repeat(17 << 20)));
    assert!(large.contains("larger than 16 MiB"), "{large}");
    client.set_text(MAIN, "1");

    let document = json!({"textDocument": {"uri": client.uri(MAIN)}});
    let refusal = client
        .request("textDocument/hover", document.clone())
        .unwrap_err();
    assert!(refusal.contains("missing field `position`"), "{refusal}");
    let refusal = client.request("textDocument/rename", document).unwrap_err();
    assert_eq!(refusal, "textDocument/rename is not offered");

    // A model in a directory that everyone shares does not make that a project.
    world.write("shared/other", "");
    world.set_mode("shared", 0o777);
    let found = summary(&client.set_text("shared/x.ves", "DIRECTORY other IN (other, nothing)"));
    assert!(
        found.contains("is not taken for a project") && found.contains("`nothing` is not bound"),
        "{found}"
    );
    world.vesta_with(&["lsp"], b"hello\n").fails(&[
        "the input is not the Language Server Protocol",
        "docs/editors.md",
    ]);
}

#[test]
fn a_completion_within_backquotes_replaces_both() {
    let world = World::empty();
    world.write_all("w", &[("build.ves", "1"), ("my file.c", ""), ("a`b.c", "")]);
    let mut client = LspClient::start(&world);
    for (marked, wanted) in [
        ("{ `a b` = 1 }$`a‸`", "{ `a b` = 1 }$`a b`"),
        ("DIRECTORY `my‸` IN 1", "DIRECTORY `my file.c` IN 1"),
    ] {
        let found = ask(&mut client, "completion", MAIN, marked);
        let result = |item: &Json| edited(&marked.replace('‸', ""), &item["textEdit"]);
        assert_eq!(
            items(&found["items"]).map(result).collect::<Vec<_>>(),
            [wanted]
        );
    }
}

#[test]
fn a_function_that_another_has_made_leads_to_where_it_was_named() {
    let world = World::empty();
    world.write(MAIN, "1");
    let mut client = LspClient::start(&world);
    let text =
        "LET { maker = FUNCTION n IN FUNCTION IN n;\none = maker(1) } IN\n{ one = one }$o‸ne";
    let found = ask(&mut client, "definition", MAIN, text);
    assert_eq!(locations(&client, &found), ["w/build.ves:2:1"]);
    let text = "FUNCTION n IN { pa‸ir = (n, 1) }";
    let shown = ask(&mut client, "hover", MAIN, text).to_string();
    assert!(shown.contains("(<depends on the call>, 1)"), "{shown}");
}
