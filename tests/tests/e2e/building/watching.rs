//! Tests `vesta watch`, which builds whenever a source is saved.

use nix::sys::signal::Signal;
use vesta_tests::{World, wait_until};

use crate::support::{finish, signal, start};

#[test]
fn it_builds_on_each_save_however_that_is_made() {
    let world = World::empty();
    world.write_all(
        "w",
        &[
            (
                "build.ves",
                "DIRECTORY d IN join(flatten(map(values, values(d))), \"\")",
            ),
            ("d/x/a", "start"),
        ],
    );
    let watch = start(&world, "watch w");

    // Each script saves in a way that some editor does, and is paired with the result that must
    // follow. The last one first makes a build fail, since a pipe cannot be stored.
    let saves = [
        ("true", "start"),
        ("printf in-place >x/a", "in-place"),
        ("printf renamed >../a.tmp && mv ../a.tmp x/a", "renamed"),
        (
            "mv x/a ../a~ && printf backed-up >x/a && rm ../a~",
            "backed-up",
        ),
        (
            "rm -r x && mkdir y && printf new-directory >y/b",
            "new-directory",
        ),
        (
            "mkfifo y/pipe && sleep 0.2 && rm y/pipe && printf after-an-error >y/b",
            "after-an-error",
        ),
    ];
    for (save, result) in saves {
        world.sh(&format!("cd w/d && {save}")).ok();
        wait_until(result, || {
            std::fs::read_to_string(world.path("w/vesta-out/result"))
                .is_ok_and(|built| built == result)
        });
    }
    signal(watch.id(), Signal::SIGINT);
    let outcome = finish(watch);
    assert_eq!(outcome.status, Some(130));
    outcome.says(&["built w"]);
    assert!(
        outcome.stderr.matches("built w").count() <= 3 * saves.len(),
        "its own results must not start a build"
    );
}
