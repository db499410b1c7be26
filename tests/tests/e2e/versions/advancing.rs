//! Tests `advance` and `checkout`, which turn a working directory into a version and back, and the
//! `uid` commands.

use vesta_tests::World;

#[test]
fn advance_numbers_versions_and_keeps_unchanged_files_uids() {
    let world = World::empty();
    world.write_all(
        "p",
        &[("build.ves", "DIRECTORY a, b IN 1"), ("a", "A"), ("b", "B")],
    );
    assert_eq!(
        world
            .sh("VESTA_AUTHOR='Zoë' vesta advance p -m '-first\nof two lines'")
            .ok(),
        "p/1"
    );
    assert_eq!(
        world.vesta("advance p").says(&["nothing has changed"]).ok(),
        "p/1"
    );

    // The directory remembers its package, even under another name.
    world.write("p/b", "B2");
    assert_eq!(world.sh("mv p q && cd q && vesta advance").ok(), "p/2");

    // `a` keeps its UID. `b` gets a new one, and so does the model that names it.
    let [one, two] =
        ["p/1", "p/latest"].map(|name| world.vesta(&format!("show {name} --json")).json());
    assert_eq!(
        (&one["author"], &one["message"]),
        (&"Zoë".into(), &"-first\nof two lines".into())
    );
    assert_eq!(two["parents"][0], one["uid"]);
    assert_eq!(one["model"]["entries"][0], two["model"]["entries"][0]);
    assert_ne!(one["model"]["entries"][1], two["model"]["entries"][1]);
    assert_ne!(one["model"]["uid"], two["model"]["uid"]);
    assert!(
        world
            .vesta(&format!("show {}", &one["uid"].as_str().unwrap()[..16]))
            .ok()
            .starts_with("version    p/1")
    );

    // A bad name for a package is refused, and so is a model that names a missing file.
    for (name, fault) in [
        ("a/1", "all digits"),
        ("latest", "newest version"),
        ("../x", "`..`"),
    ] {
        world
            .vesta(&format!("advance q --package {name}"))
            .fails(&["cannot name a package", fault]);
    }
    world.write("q/build.ves", "DIRECTORY missing IN 1");
    world
        .vesta("advance q")
        .fails(&["there is no missing in the working directory"]);
}

#[test]
fn ignored_files_stay_out() {
    let world = World::empty();
    let files = [
        "a.c",
        "a.o",
        "keep.o",
        ".git/x",
        "vesta-out/x",
        "sub/b.c",
        "sub/b.tmp",
        "sub/deep/c.o",
        "logs/x",
    ];
    for path in files {
        world.write(format!("p/{path}"), "");
    }

    // `.vestaignore` overrides `.gitignore`, and may be written as on Windows.
    world.write_all(
        "p",
        &[
            (".gitignore", "*.o\n/logs/\n"),
            (".vestaignore", "\u{feff}!keep.o\r\n"),
            ("sub/.gitignore", "*.tmp"),
        ],
    );
    let listing = world
        .sh("vesta advance p >&2 && vesta checkout p/1 c && cd c && find * -type f | sort | xargs");
    assert_eq!(listing.ok(), "a.c keep.o sub/.gitignore sub/b.c");
}

#[test]
fn advance_refuses_to_overtake_somebody_else() {
    let world = World::empty();
    world.write("p/a", "1");
    let script = "vesta advance p && vesta checkout p/1 q && echo 2 >p/a && vesta advance p && \
                  echo 3 >q/b";
    world.sh(script).ok();
    world.vesta("advance q").fails(&[
        "comes from p/1",
        "advanced the package to p/2",
        "your files are untouched",
    ]);
    assert_eq!(world.vesta("advance q --onto p/2").ok(), "p/3");

    // An unrelated directory does not join a package merely by having its name.
    world.write("elsewhere/p/x", "");
    world
        .vesta("advance elsewhere/p")
        .fails(&["there is a p/3 already", "--package"]);
}

#[test]
fn checkout_never_overwrites_unsaved_work() {
    let world = World::empty();
    world.write_all("p", &[("a", "1"), ("gone", ""), (".gitignore", "*.o")]);
    let script = "vesta advance p && echo 2 >p/a && rm p/gone && vesta advance p && \
                  vesta checkout p/1 c";
    world.sh(script).ok();

    // An ignored file is no unsaved work, and stays.
    world.write("c/mine.o", "ignored");
    assert_eq!(
        world.sh("vesta checkout p/2 c && ls c && cat c/a").ok(),
        "a\nmine.o\n2"
    );
    world.write("c/a", "unsaved");
    world
        .vesta("checkout p/1 c")
        .fails(&["has unsaved changes since p/2"]);
    world.write("other/a", "unsaved");
    world.vesta("checkout p/1 other").fails(&["is not empty"]);
    assert_eq!(world.read("c/a") + &world.read("other/a"), "unsavedunsaved");
}

#[test]
fn a_uid_is_bound_once_and_for_ever() {
    let world = World::empty();
    let other = World::empty();

    // Each source UID is new. A derived UID depends only on its input, in any repository.
    let source = world.vesta("uid name-source").ok().to_owned();
    let second = world.vesta("uid name-source").ok().to_owned();
    assert!(source.starts_with("src-") && source.len() == 68 && source != second);
    let derived = world.vesta("uid name-derived input").ok().to_owned();
    assert!(derived.starts_with("drv-"));
    assert_eq!(other.vesta("uid name-derived input").ok(), derived);
    assert_ne!(world.vesta("uid name-derived other").ok(), derived);

    // Only the repository that handed a UID out can bind it, and never to other contents.
    world
        .vesta(&format!("uid read {source}"))
        .fails(&["nothing is bound"]);
    other
        .vesta_with(&["uid", "write", &source], b"x")
        .fails(&["was not handed out"]);
    for uid in [&source, &derived] {
        for _ in 0..2 {
            world.vesta_with(&["uid", "write", uid], b"bytes").ok();
        }
        world
            .vesta_with(&["uid", "write", uid], b"other")
            .fails(&["already bound to other contents"]);
    }

    // What was written outlives a kill, and can be read by a prefix or imported by a model.
    world
        .sh(&format!(
            "head -c 3000000 /dev/urandom >large && vesta uid write {second} <large"
        ))
        .ok();
    world.kill_server();
    world
        .sh(&format!("vesta uid read {second} | cmp - large"))
        .ok();
    assert_eq!(
        world.vesta(&format!("uid read {}", &derived[..14])).ok(),
        "bytes"
    );
    assert_eq!(
        world.eval(&format!("IMPORT t = {source} IN t")).json(),
        "bytes"
    );
    world.vesta("uid read nonsense").fails(&["is not a UID"]);
}
