//! That a repository stays readable from release to release.

use serde_json::json;
use vesta_tests::{World, workspace};

/// Never make the archive anew: it stands for repositories that users have.
#[test]
fn a_repository_of_format_1_opens_whole() {
    let world = World::empty();
    world
        .sh(&format!(
            "tar -xzf '{}' --no-same-owner",
            workspace().join("tests/fixtures/format-1.tar.gz").display()
        ))
        .ok();
    let verdict = world.vesta("verify --json").json();
    assert_eq!(
        [
            &verdict["versions"],
            &verdict["dropped_records"],
            &verdict["repaired"]
        ],
        [&json!(5), &json!(0), &json!([])]
    );
    assert_eq!(
        world
            .sh("vesta log app; vesta log try; vesta list; vesta config")
            .stdout,
        world.read("expected")
    );
    assert_eq!(
        world.vesta("eval app/2 --json").json(),
        json!({"greeting": "Hello, two", "size": 300_000, "written": "by hand\n"})
    );
    world
        .sh("vesta checkout lib/1 lib && test -x lib/run && test -L lib/link && test -d lib/empty")
        .ok();
    assert_eq!(world.vesta("status app").ok(), "no changes since app/2");
    assert_eq!(
        world.sh("touch app/new && vesta advance app && vesta weed --max-size 0 >&2 && vesta verify >&2").ok(),
        "app/3"
    );
}
