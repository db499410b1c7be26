//! Tests `vesta blame`, mostly against `git blame`.

use serde_json::{Value as Json, json};
use vesta_tests::World;

use super::beside_git::{Editor, files, seeds, sh};

/// For each line, the version that it comes from, and its path and number there.
type Origins = Vec<(String, String, u64)>;

fn our_origins(world: &World, directory: &str, arguments: &str) -> Origins {
    let blame = sh(world, directory, &format!("vesta blame --json {arguments}")).json();
    let origin = |line: &Json| {
        (
            line["version"].as_str().unwrap_or("unsaved").to_owned(),
            line["original_path"].as_str().unwrap().to_owned(),
            line["original_line"].as_u64().unwrap(),
        )
    };
    blame["lines"]
        .as_array()
        .unwrap()
        .iter()
        .map(origin)
        .collect()
}

fn gits_origins(world: &World, directory: &str, arguments: &str) -> Origins {
    let script = format!("git blame --line-porcelain {arguments}");
    let mut origins = Vec::new();
    let mut record = Vec::new();
    for line in sh(world, directory, &script).ok().lines() {
        if !line.starts_with('\t') {
            record.push(line.to_owned());
            continue;
        }
        let field = |name| record.iter().find_map(|line| line.strip_prefix(name));
        let heading: Vec<_> = record[0].split(' ').collect();
        let version = match heading[0].trim_start_matches('0') {
            "" => "unsaved",
            _ => field("summary ").unwrap(),
        };
        let path = field("filename ").unwrap();
        origins.push((version.into(), path.into(), heading[1].parse().unwrap()));
        record.clear();
    }
    origins
}

/// Merges the branch `other` into `directory`. Where they conflict, the lines of both are kept.
fn merge(world: &World, directory: &str, other: &str) {
    let script = format!(
        "git merge -q --no-ff --no-commit -s ours {other} && {{ vesta merge {other}/latest; \
         sed -i '/^|||||||/,/^=======/d; /^<<<<<<</d; /^>>>>>>>/d' *.c; }}"
    );
    sh(world, directory, &script).ok();
}

#[test]
fn random_histories_with_renames_and_merges_are_blamed_as_by_git() {
    let world = World::empty();
    let mut seen = Origins::new();
    let mut renamed_lines = 0;
    for seed in seeds(3) {
        let mut editor = Editor::new(&world, seed);
        let branches = [format!("main{seed}"), format!("side{seed}")];
        let [main, side] = &branches;
        editor.add(main);
        editor.add(main);
        sh(&world, main, &format!("start && save && fork {side}")).ok();
        for _ in 0..16 {
            let turn = editor.random.usize(..2);
            match editor.random.u8(..6) {
                0 => editor.rename(&branches[turn]),
                1 => merge(&world, &branches[turn], &branches[1 - turn]),
                _ => editor.edit(&branches[turn]),
            }
            editor.edit(&branches[turn]);
            sh(&world, &branches[turn], "save").ok();
        }
        merge(&world, main, side);
        sh(&world, main, "save").ok();
        editor.edit(main);

        for path in files(&world, main).into_keys() {
            let origins = our_origins(&world, main, &path);
            assert_eq!(origins, gits_origins(&world, main, &path), "{main} {path}");
            renamed_lines += origins.iter().filter(|origin| origin.1 != path).count();
            seen.extend(origins);
        }
    }
    // Histories without these would agree too easily.
    assert!(renamed_lines > 50, "{renamed_lines}");
    for start in ["main", "side", "unsaved"] {
        assert!(seen.iter().any(|line| line.0.starts_with(start)), "{start}");
    }
}

#[test]
fn a_version_some_lines_and_an_unsaved_merge_are_blamed_as_by_git() {
    let world = World::empty();
    let script = "start && mkdir d && seq 10 30 >d/a.c && save && fork side && \
                  git mv d/a.c d/b.c && sed -i s/12/twelve/ d/b.c && save && \
                  cd ../side && sed -i s/28/eight/ d/a.c && save";
    sh(&world, "p", script).ok();
    for (ours, gits) in [
        ("p/1/d/a.c", "p~ -- a.c"),
        ("p/2 -- b.c", "p -- b.c"),
        ("side a.c", "side -- a.c"),
        ("-L 2,4 -L 20 b.c", "-L 2,4 -L 20 b.c"),
        ("-L 3,+2 ../d/b.c", "-L 3,+2 b.c"),
        ("-L ,2 b.c", "-L ,2 b.c"),
    ] {
        let expected = gits_origins(&world, "p/d", gits);
        assert_eq!(our_origins(&world, "p/d", ours), expected, "{ours}");
    }

    let script = "git merge -q --no-commit -s ours side && vesta merge side/2";
    sh(&world, "p", script).ok();
    let origins = our_origins(&world, "p", "d/b.c");
    assert_eq!(origins, gits_origins(&world, "p", "d/b.c"));
    assert_eq!(origins[18], ("side/2".into(), "d/a.c".into(), 19));
    assert_eq!(our_origins(&world, "p", "--no-renames d/b.c")[0].0, "p/2");
}

#[test]
fn text_is_blamed_however_it_was_saved() {
    let world = World::empty();
    type Encoding = fn(&str) -> Vec<u8>;
    let utf16: Encoding = |text| {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    let encodings: [(&str, Encoding, &str); 6] = [
        ("bom", |text| format!("\u{feff}{text}").into(), "é"),
        ("crlf", |text| text.replace('\n', "\r\n").into(), "é"),
        ("cr", |text| text.replace('\n', "\r").into(), "é"),
        ("unended", |text| text.trim_end().into(), "é"),
        ("utf16", utf16, "é"),
        (
            "latin1",
            |text| text.chars().map(|c| c as u8).collect(),
            "\\xe9",
        ),
    ];
    for text in ["é\nold\n", "é\nnew\n"] {
        for (name, encode, _) in encodings {
            world.write(format!("p/{name}"), encode(text));
        }
        world.vesta("advance p").ok();
    }
    for (name, _, first_line) in encodings {
        let blame = world.vesta(&format!("blame --json p/{name}")).json();
        let lines = blame["lines"].as_array().unwrap().iter();
        let found: Json = lines
            .map(|line| json!([line["version"], line["text"]]))
            .collect();
        assert_eq!(
            found,
            json!([["p/1", first_line], ["p/2", "new"]]),
            "{name}"
        );
    }
}

#[test]
fn what_cannot_be_blamed_is_refused_with_the_reason() {
    let world = World::empty();
    world.write_all(
        "p",
        &[("d/a", "1\n2\n"), ("image", "\0\0\x01"), ("empty", "")],
    );
    world.vesta("advance p").ok();
    assert_eq!(world.vesta("blame p/empty").ok(), "");
    for (arguments, message) in [
        ("p/image", "`image` is binary"),
        ("p/d", "`d` is a directory"),
        ("p/none", "there is no `none` here"),
        ("p/1 none", "there is no `none` in p/1"),
        ("p/7 d/a", "there is no version p/7"),
        ("p/1 ../a", "lies outside the version"),
        ("elsewhere", "is in no working directory"),
        ("-L 3,4 p/d/a", "`d/a` has no line 3"),
    ] {
        world.vesta(&format!("blame {arguments}")).fails(&[message]);
    }
    let misused = world.vesta("blame -L 0,x p/d/a");
    assert_eq!(misused.says(&["such as 10,20"]).status, Some(2));
}
