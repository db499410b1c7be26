//! What to do in Vesta in place of git's commands.

/// The hint for `word`, if it is one of git's commands that Vesta lacks.
pub(crate) fn hint_for_command(word: &str) -> Option<&'static str> {
    Some(match word {
        "commit" | "ci" => "`vesta advance -m MESSAGE` saves the directory as its next version",
        "clone" => {
            "`vesta pull REPOSITORY PACKAGE` copies a package, and `vesta import-git` a git \
             history; then `vesta checkout PACKAGE/latest DIR` makes a working directory"
        }
        "revert" => {
            "`vesta restore PATH` undoes unsaved edits. To undo a version, run `vesta diff \
             VERSION PREVIOUS | patch -p1`, and then `vesta advance`"
        }
        "add" | "stage" => {
            "there is no staging: `vesta advance` saves every file that is not ignored, and \
             `vesta status` lists the changes"
        }
        "reset" => {
            "`vesta restore .` undoes unsaved edits, and `vesta restore . --from VERSION` brings \
             back an older version's files"
        }
        "stash" => {
            "`vesta restore .` sets your edits aside until they are weeded, and prints the command \
             that brings them back; `vesta checkout VERSION DIR` makes a second working directory"
        }
        "switch" => {
            "`vesta checkout PACKAGE/latest .` switches this directory, and `vesta branch NAME` \
             starts a branch"
        }
        "worktree" => "`vesta checkout VERSION DIR` makes another working directory",
        "fetch" => "`vesta pull REPOSITORY PACKAGE` copies versions, and changes no directory",
        "remote" => "`vesta push` and `vesta pull` take the other repository's path or HOST:PATH",
        "rebase" => "versions never change; `vesta merge` brings newer ones into your directory",
        "cherry-pick" => {
            "`vesta diff PREVIOUS VERSION | patch -p1` applies one version's changes, and `vesta \
             merge VERSION` all that led to it"
        }
        "mv" => "move the file with plain `mv`; `vesta status` and `vesta advance` see the rename",
        "rm" => {
            "delete the file with plain `rm`, and run `vesta advance`; to keep it on disk, name \
             it in .vestaignore"
        }
        "clean" => "`vesta restore --delete-added .` deletes added files, and undoes edits too",
        "annotate" => "`vesta blame PATH` shows which version last changed each line",
        "reflog" | "shortlog" => "`vesta log` lists a package's versions; none is ever lost",
        "format-patch" => "`vesta diff PREVIOUS VERSION` prints a patch",
        "apply" | "am" => "`patch -p1 <FILE` applies a patch, and `vesta advance` saves the result",
        "submodule" => {
            "a model imports a version of another package; `vesta imports` lists them, and \
             `vesta update` moves them on"
        }
        "gc" | "prune" => "`vesta weed` frees disk space",
        "fsck" => "`vesta verify` finds damage, and repairs it",
        _ => return None,
    })
}

/// The hint for wrong arguments to `command`, if git's command of that name is used otherwise.
/// `refused` is the argument at fault, or is empty.
pub(crate) fn hint_for_misuse(command: &str, refused: &str) -> Option<&'static str> {
    match (command, refused) {
        ("checkout", _) => {
            Some("`vesta restore PATH` brings a file back, and `vesta branch NAME` starts a branch")
        }
        ("diff" | "restore", "--staged" | "--cached") => hint_for_command("add"),
        _ => None,
    }
}
