//! Tests that an import brings in submodules' contents.

use serde_json::json;
use vesta_tests::World;

use super::{run, sh};

/// Lets submodules name repositories on this machine, which git forbids by default.
const ALLOW_FILES: &str =
    "export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=protocol.file.allow GIT_CONFIG_VALUE_0=always";

/// Makes `top`, which has `middle` at `lib/m`, which has `inner`. The URLs are relative. The second
/// commit of `top` moves `lib/m` to a commit that is on no branch of `middle`.
const NESTED: &str =
    "mkdir inner middle top; echo i >inner/i; echo '* eol=crlf' >inner/.gitattributes
commit inner One
echo 1 >middle/m; commit middle One; git -C middle submodule -q add ../inner; commit middle Two
git init -q top; git -C top submodule -q add --name named ../middle lib/m; commit top One
cd top/lib/m; echo 2 >m; commit . Three; git push -q origin HEAD:refs/review/1; cd ../..
commit . Two; git submodule -q update --init --recursive; cd ..; git clone -q --bare top top.git
";

fn nested() -> World {
    let world = World::empty();
    run(&world, &format!("{ALLOW_FILES}; {NESTED}"));
    world
}

/// Imports with `arguments` after running `setup`, and checks the result against git's checkout.
#[track_caller]
fn assert_imports_all(world: &World, setup: &str, arguments: &str, package: &str) {
    let script = format!(
        "{setup}; vesta import-git {arguments} --package {package} --json
        vesta checkout {package}/latest out/{package} >&2
        diff -r -x .git -x .vesta out/{package} expected >&2"
    );
    assert_eq!(sh(world, &script).json()["omitted"], json!([]));
}

#[test]
fn submodules_come_from_the_checkout_or_from_their_urls() {
    let world = nested();
    run(&world, "cp -a top expected");
    assert_eq!(world.read("expected/lib/m/inner/i"), "i\r\n");
    assert_imports_all(&world, ALLOW_FILES, "file://$PWD/top.git", "url");
    assert_imports_all(&world, ALLOW_FILES, "top.git --rev main", "rev");
    assert_imports_all(&world, "rm -rf middle inner", "top", "checkout");
    assert_imports_all(&world, "rm -rf top/lib/m", "top", "modules");
    assert_eq!(
        run(&world, "vesta checkout url/1 old >&2; cat old/lib/m/m"),
        "1"
    );

    // An export leaves them as submodules.
    let script =
        "echo new >out/url/new; vesta advance out/url >&2; vesta export-git url top.git >&2
        sound top.git; git -C top.git diff --name-only HEAD~ HEAD";
    assert_eq!(run(&world, script), "new");
}

#[test]
fn a_submodule_that_cannot_be_had_is_left_empty_with_the_reason() {
    let world = nested();
    let left_empty = |path: &str| json!([{"path": path, "kind": "submodule"}]);

    let forbidden = sh(&world, "vesta import-git top.git --package a --json");
    forbidden.says(&["lib/m is a submodule", "protocol.file.allow"]);
    assert_eq!(forbidden.json()["omitted"], left_empty("lib/m"));

    let unwanted = sh(&world, "vesta import-git top --no-submodules --json");
    assert_eq!(unwanted.json()["omitted"], left_empty("lib/m"));

    let script = format!(
        "{ALLOW_FILES}; rm -rf inner middle/inner middle/.git/modules
         vesta import-git top.git --package c --json"
    );
    let gone = sh(&world, &script);
    gone.says(&["for the submodule inner, git cannot fetch"]);
    assert_eq!(gone.json()["omitted"], left_empty("lib/m/inner"));
}
