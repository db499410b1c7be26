//! Tests the grouped help, and the hints for git's words.

use vesta_tests::World;

#[test]
fn every_way_of_asking_for_help_groups_the_commands() {
    let world = World::empty();
    for arguments in ["--help", "-h", "help", ""] {
        let outcome = world.vesta(arguments);
        let expected_status = if arguments.is_empty() { 2 } else { 0 };
        assert_eq!(outcome.status, Some(expected_status));
        let help = outcome.stdout + &outcome.stderr;
        assert!(help.contains("\n\nRead history:\n  log "), "{help}");
        assert!(help.contains("--repo") && !help.contains("exchange") && !help.contains('\x1b'));
    }
    // A command's own help is not replaced.
    let help = world.vesta("blame --help");
    assert!(help.ok().starts_with("Show which version") && !help.stdout.contains("Read history"));
    assert!(!world.repository.exists());
}

#[test]
fn gits_words_get_a_hint_and_fail_as_any_unknown_command_does() {
    let world = World::empty();
    for (arguments, hint) in [
        ("commit -m Done", "`vesta advance -m MESSAGE`"),
        ("--json clone there", "`vesta pull REPOSITORY PACKAGE`"),
        ("revert p/1", "`vesta restore PATH`"),
        ("add .", "there is no staging"),
        ("reset --hard", "`vesta restore .`"),
        ("stash", "`vesta restore .`"),
        ("switch -c try", "`vesta branch NAME`"),
        ("fetch", "`vesta pull"),
        ("rebase main", "`vesta merge`"),
        ("mv a b", "plain `mv`"),
        ("rm a", "plain `rm`"),
        ("cherry-pick p/1", "| patch -p1"),
        ("checkout -- main.c", "`vesta restore PATH`"),
        ("diff --cached", "there is no staging"),
        ("biuld", "'build'"),
    ] {
        let outcome = world.vesta(arguments);
        assert_eq!(outcome.says(&[hint]).status, Some(2), "{arguments}");
        assert_eq!(outcome.stdout, "");
    }
    assert!(!world.vesta("uid add").stderr.contains("staging"));
    assert!(!world.repository.exists());
}
