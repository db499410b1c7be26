//! Tests how work flows between git and Vesta. Real git is the judge.
//!
//! `exporting` has the commits that versions become, `on_top` those that follow imported ones, and
//! `branches` what happens to branches and checkouts. `alternating` imports and exports in turn.
//! `urls` and `submodules` have the imports that fetch. Plain imports are in `versions/import_git`.

mod alternating;
mod branches;
mod exporting;
mod on_top;
mod submodules;
mod urls;

use vesta_tests::{Outcome, World};

/// Sets git up without the user's settings, keeps it to this machine, and defines these functions:
///
/// - `commit DIR MESSAGE` commits all that is in DIR, which becomes a git repository if need be.
/// - `same VERSION GITDIR [COMMIT]` succeeds if the commit and the version check out alike.
/// - `sound GITDIR` succeeds if `git fsck --strict` finds nothing to say, not even a stray object.
const PRELUDE: &str = r#"
export GIT_CONFIG_NOSYSTEM=1 GIT_CONFIG_GLOBAL=$PWD/gitconfig VESTA_AUTHOR='Vera <v@example.org>'
unset GIT_ALLOW_PROTOCOL GIT_AUTHOR_NAME GIT_AUTHOR_EMAIL
test -e gitconfig || printf '%s\n' '[user]' 'name = Gil' 'email = g@example.org' \
    '[init]' 'defaultBranch = main' '[advice]' 'detachedHead = false' \
    '[protocol "https"]' 'allow = never' >gitconfig
commit() {
    { test -e "$1/.git" || git init -q "$1"; } && git -C "$1" add -A && git -C "$1" commit -qm "$2"
}
same() {
    both=$(mktemp -d -p .) && vesta checkout "$1" $both/vesta >/dev/null 2>&1 &&
    git clone -q --no-checkout --shared "$2" $both/git &&
    git -C $both/git checkout -q $(git -C "$2" rev-parse "${3:-HEAD}") &&
    diff -r --no-dereference -x .git -x .vesta $both/vesta $both/git >&2 &&
    programs() { (cd $1 && find . -name .git -prune -o -type f -perm -100 -print | sort); } &&
    test "$(programs $both/vesta)" = "$(programs $both/git)" && rm -r $both
}
sound() {
    said=$(git -C "$1" fsck --strict 2>&1) && test -z "$said" || { echo "$said" >&2; false; }
}
set -e
"#;

/// Runs `script` after [`PRELUDE`]. It stops at the first line or `;` whose command fails.
fn sh(world: &World, script: &str) -> Outcome {
    world.sh(&format!("{PRELUDE}{script}"))
}

/// Runs a `script` that must succeed, and returns what it prints.
#[track_caller]
fn run(world: &World, script: &str) -> String {
    sh(world, script).ok().into()
}
