//! Tests `vesta imports`, which shows the versions that a model uses, and `vesta update`, which
//! moves it to newer ones.

use serde_json::json;
use vesta_tests::World;

/// Makes ten versions of `z`, of which only the first has the directory `old`, and `png/1`, which
/// imports that one.
fn libraries() -> World {
    let world = World::empty();
    world.write("png/build.ves", "IMPORT z = \"z/1\" IN z");
    let script = "mkdir -p z/old && for n in $(seq 10); do echo $n >z/build.ves && \
                  vesta advance z && rm -rf z/old; done && vesta advance png";
    world.sh(script).ok();
    world
}

#[test]
fn imports_marks_newer_and_repeated_versions() {
    let world = libraries();
    world.write(
        "app/build.ves",
        "IMPORT png = \"png/1\", z = \"z/10\" IN (png, z)",
    );
    let expected =
        "app\n  png/1\n    z/1  (newer: z/10)\n  z/10\nthis system has 2 versions of z: z/1, z/10";
    assert_eq!(world.vesta("imports app").ok(), expected);
    let report = world
        .sh("vesta advance app >&2 && vesta imports app/1 --json")
        .json();
    assert_eq!(
        (
            &report["imports"][0]["imports"][0]["newer"],
            &report["repeated"]
        ),
        (&json!("z/10"), &json!({"z": ["z/1", "z/10"]}))
    );
}

#[test]
fn update_changes_the_numbers_and_no_other_byte() {
    let world = libraries();

    // Only the two numbers may change. The comments and the text also look like versions.
    let model = |a: &str, b: &str| {
        format!(
            "\u{feff}// z/1, café 2\r\nIMPORT  z1 =\t\"z/{a}\" , /* \"z/2\" */\r\n  \
             `z/{b}`, o = \"z/1/old\"\r\nIN (z1, \"z/1\")"
        )
    };

    // The encodings are UTF-8, UTF-16, and Latin-1 without the byte order mark.
    let encodings: [fn(String) -> Vec<u8>; 3] = [
        String::into_bytes,
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.chars().skip(1).map(|c| c as u8).collect(),
    ];
    for encode in encodings {
        world.write("app/sub/m.ves", encode(model("1", "latest")));

        // A dry run says what would change, and leaves the file alone.
        assert_eq!(
            world.vesta("update app -n").ok(),
            "sub/m.ves: z/1 -> z/10\nsub/m.ves: z/latest -> z/10"
        );
        assert_eq!(
            std::fs::read(world.path("app/sub/m.ves")).unwrap(),
            encode(model("1", "latest"))
        );
        world
            .vesta("update app --only z")
            .says(&["z/10 has no old, so that import stays"])
            .ok();
        assert_eq!(
            std::fs::read(world.path("app/sub/m.ves")).unwrap(),
            encode(model("10", "10"))
        );
    }
    world
        .vesta("update app")
        .says(&["every import is the newest"])
        .ok();
    world
        .vesta("update app --only png")
        .fails(&["no model here imports png"]);
}
