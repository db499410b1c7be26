//! Tests the editors' files as `vesta editor-files` installs them, in real Neovim and Vim.

use serde_json::{Value as Json, json};
use vesta_tests::{World, workspace};

use crate::adopting::sample::Sample;
use crate::support::tools_so_far;

/// Gives the editors a home of their own.
const HOME: &str = "export HOME=$PWD/home; unset XDG_DATA_HOME XDG_CONFIG_HOME XDG_CACHE_HOME;";

/// Opens `model` in Neovim, has `neovim.lua` take the `steps`, and returns what each gave.
fn in_neovim(world: &World, model: &str, steps: Json) -> Vec<Json> {
    world.write("steps.json", steps.to_string());
    world.write("driver.lua", include_str!("neovim.lua"));
    let neovim = format!("nvim --headless -n -i NONE {model} -c 'luafile driver.lua'");
    world
        .sh(&format!("{HOME} vesta editor-files neovim && {neovim}"))
        .ok();
    serde_json::from_str(&world.read("results.json")).unwrap()
}

#[test]
fn neovim_checks_completes_mends_and_navigates_a_native_model() {
    let world = World::new();
    world.copy_example("hello");
    world.write("hello/extra.c", "");
    let results = in_neovim(
        &world,
        "hello/build.ves",
        json!([
            {"type": "GO  , é = (\"😀\",extra.c)", "diagnostics": 1},
            {"at": "extra.c", "fix": true, "diagnostics": 0},
            {"format": true},
            {"at": "Compile", "complete": true},
            {"at": "build =", "hover": true},
            {"at": "Prog", "definition": true},
        ]),
    );
    assert_eq!(
        results[0],
        json!(["extra.c"]),
        "it underlines just the name"
    );
    assert_eq!(results[1], json!([]));
    let text = results[2].as_str().unwrap();
    assert!(
        text.starts_with("DIRECTORY main.c, greet.c, greet.h, extra.c\n"),
        "{text}"
    );
    assert!(text.contains("\n  é = (\"😀\", extra.c)\n"), "{text}");
    assert!(results[3].as_array().unwrap().contains(&json!("SharedLib")));
    assert!(
        results[4]
            .as_str()
            .unwrap()
            .contains("`build` knows no compiler")
    );
    assert!(
        results[5]["file"]
            .as_str()
            .unwrap()
            .ends_with("/std/c/1/build.ves")
    );
    assert!(
        results[5]["line"]
            .as_str()
            .unwrap()
            .starts_with("  Prog = FUNCTION")
    );
}

#[test]
fn neovim_leads_from_an_adopted_cmake_project_into_its_standard_models() {
    let world = Sample::new("cmake").adopted();
    let tools = tools_so_far(&world);
    let results = in_neovim(
        &world,
        "w/build.ves",
        json!([
            {"type": "Go, slip = (", "diagnostics": 1},
            {"type": "u", "diagnostics": 0},
            {"at": "CMake(", "complete": true},
            {"at": "CMake(", "hover": true},
            {"at": "CMake(", "definition": true},
        ]),
    );
    assert!(
        results[2].as_array().unwrap().contains(&json!("Meson")),
        "{}",
        results[2]
    );
    assert!(
        results[3].as_str().unwrap().contains("= FUNCTION "),
        "{}",
        results[3]
    );
    assert!(
        results[4]["file"]
            .as_str()
            .unwrap()
            .contains("/copies/adopted/")
    );
    assert!(
        results[4]["line"]
            .as_str()
            .unwrap()
            .contains("CMake = FUNCTION")
    );
    assert_eq!(tools_so_far(&world), tools);
}

#[test]
fn vim_highlights_each_kind_of_token() {
    let world = World::empty();
    let tokens = [
        ("DIRECTORY", "vestaSection"),
        ("length.c", ""),
        ("`my IF`", "vestaQuotedName"),
        ("größe =", "vestaDefinition"),
        ("map-binding", "vestaBuiltin"),
        ("fold", "vestaBuiltin"),
        ("$map", "vestaField"),
        ("-12", "vestaNumber"),
        ("7z.c", ""),
        (r#""a \" // b""#, "vestaText"),
        (r#""""say "IF"""""#, "vestaRawText"),
        ("ELSE", "vestaConditional"),
        ("/* IF */", "vestaComment"),
    ];
    world.write("tokens.ves", tokens.map(|(token, _)| token).join("\n"));
    let groups = "map(range(1, line('$')), 'synIDattr(synID(v:val, 2, 1), \"name\")')";
    world.write(
        "show.vim",
        format!("syntax on\nedit tokens.ves\ncall writefile({groups}, 'groups')\nquit"),
    );
    world
        .sh(&format!(
            "{HOME} vesta editor-files vim && LC_ALL=C.UTF-8 vim -N -u NORC -i NONE -es -S show.vim"
        ))
        .ok();
    assert_eq!(
        world.read("groups").lines().collect::<Vec<_>>(),
        tokens.map(|(_, group)| group)
    );
}

#[test]
fn both_syntax_files_know_every_keyword_and_built_in() {
    let read = |path: &str| std::fs::read_to_string(workspace().join(path)).unwrap();
    let manual = read("docs/language.md");
    let rows = manual.lines().filter(|line| line.starts_with("| Keyword"));
    let keywords = rows.flat_map(|row| row.split('`').nth(1).unwrap().split(' '));
    let builtins = World::empty().vesta("eval --builtins --json").json();
    let builtins = builtins
        .as_array()
        .unwrap()
        .iter()
        .map(|name| name.as_str().unwrap());
    let words: Vec<_> = keywords.chain(builtins).collect();
    assert!(words.len() > 80, "{words:?}");
    for file in [
        "editors/vim/syntax/vesta.vim",
        "editors/vscode/vesta.tmLanguage.json",
    ] {
        let text = read(file);
        let known: Vec<_> = text
            .split(|c: char| !c.is_alphabetic() && c != '-')
            .collect();
        for word in &words {
            assert!(known.contains(word), "{file} lacks {word}");
        }
    }
}
