//! Making versions, comparing them, and merging a branch.

use insta::assert_snapshot;
use vesta_tests::World;

use crate::support::transcript;

#[test]
fn an_edit_is_reviewed_and_becomes_the_next_version() {
    let world = World::empty();
    world.write("notes/list", "milk\neggs\n");
    let commands = [
        "vesta advance notes -m 'Start a list'",
        "vesta status notes",
        "echo tea >>notes/list && echo Monday >notes/day",
        "vesta status notes",
        "cd notes && vesta diff",
        "vesta advance notes -m 'Add tea'",
        "vesta log notes",
        "vesta list",
    ];
    assert_snapshot!(transcript(&world, &commands), @r"
    $ vesta advance notes -m 'Start a list'
    notes/1
    $ vesta status notes
    no changes since notes/1
    $ echo tea >>notes/list && echo Monday >notes/day
    $ vesta status notes
    changes since notes/1
      added     day
      changed   list
    $ cd notes && vesta diff
    diff --git a/day b/day
    new file mode 100644
    --- /dev/null
    +++ b/day
    @@ -0,0 +1 @@
    +Monday
    diff --git a/list b/list
    --- a/list
    +++ b/list
    @@ -1,2 +1,3 @@
     milk
     eggs
    +tea
    $ vesta advance notes -m 'Add tea'
    notes/2
    $ vesta log notes
    notes/2  [date]  Ada
        Add tea
    notes/1  [date]  Ada
        Start a list
    $ vesta list
    notes/2  [date]  Add tea
    ");
}

#[test]
fn a_branch_is_merged_and_its_conflict_is_mended() {
    let world = World::empty();
    world.write("notes/list", "milk\neggs\n");

    let both_change_one_line = [
        "vesta advance notes -m 'Start a list'",
        "vesta checkout notes/1 mine",
        "cd mine && vesta branch notes/vegan",
        "sed -i s/eggs/tofu/ mine/list && vesta advance mine -m 'No eggs'",
        "sed -i 's/eggs/six eggs/' notes/list && vesta advance notes -m 'Say how many'",
    ];
    assert_snapshot!(transcript(&world, &both_change_one_line), @r"
    $ vesta advance notes -m 'Start a list'
    notes/1
    $ vesta checkout notes/1 mine
    checked notes/1 out into mine
    $ cd mine && vesta branch notes/vegan
    notes/vegan/1
    $ sed -i s/eggs/tofu/ mine/list && vesta advance mine -m 'No eggs'
    notes/vegan/2
    $ sed -i 's/eggs/six eggs/' notes/list && vesta advance notes -m 'Say how many'
    notes/2
    ");

    let the_merge_conflicts = [
        "cd notes && vesta merge notes/vegan/latest",
        "cat notes/list",
        "vesta advance notes",
    ];
    assert_snapshot!(transcript(&world, &the_merge_conflicts), @r"
    $ cd notes && vesta merge notes/vegan/latest
      changed   list
      conflict  list: both changed it; edit between the markers
    merged notes/vegan/2 with 1 conflict to mend before `vesta advance`
    the directory as it was is /vesta/uid/src-2661c7b3df5276b22de46e477c821b674ad5c7f9f7df744b29f78785f5081953
    `vesta restore PATH --from src-2661c7b3df5276b2` keeps your file, and `--from notes/vegan/2` takes theirs
    [status 1]
    $ cat notes/list
    milk
    <<<<<<< working directory
    six eggs
    ||||||| notes/1
    eggs
    =======
    tofu
    >>>>>>> notes/vegan/2
    $ vesta advance notes
    error: the last merge's conflicts are not mended: list
      = hint: edit each file until no <<<<<<< or >>>>>>> line is left, and delete each .theirs copy
    [status 1]
    ");

    let it_is_mended = [
        "printf 'milk\\ntofu\\n' >notes/list",
        "vesta advance notes -m 'Take the tofu'",
        "vesta log notes",
        "vesta log notes/vegan",
    ];
    assert_snapshot!(transcript(&world, &it_is_mended), @r"
    $ printf 'milk\ntofu\n' >notes/list
    $ vesta advance notes -m 'Take the tofu'
    notes/3
    $ vesta log notes
    notes/3  [date]  Ada  (merges notes/vegan/2)
        Take the tofu
    notes/2  [date]  Ada
        Say how many
    notes/1  [date]  Ada
        Start a list
    $ vesta log notes/vegan
    notes/vegan/2  [date]  Ada
        No eggs
    notes/vegan/1  [date]  Ada  (branched from notes/1)
        Branch from notes/1
    ");
}
