//! The manual says what the programs do.

use vesta_tests::{World, workspace};

fn page(name: &str) -> String {
    std::fs::read_to_string(workspace().join("docs").join(name)).unwrap()
}

/// `…` stands for any text.
fn fits(text: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else {
        return text == pattern;
    };
    text.strip_prefix(start).is_some_and(|text| {
        (0..=text.len()).any(|at| text.get(at..).is_some_and(|end| fits(end, rest)))
    })
}

/// A block that follows "`path`:" is written there. In a `console` block each command is run, and must print what follows it.
#[test]
fn the_tutorial_works_as_written() {
    let (world, tutorial) = (World::empty(), page("tutorial.md"));
    let (mount, pieces) = (
        format!(" {}", world.path("mnt").display()),
        tutorial.split("```").collect::<Vec<_>>(),
    );
    let mut commands = 0;
    for [prose, block] in pieces.as_chunks().0 {
        let (language, text) = block.split_once('\n').unwrap();
        if language != "console" {
            world.write(
                prose
                    .trim_end()
                    .strip_suffix("`:")
                    .and_then(|prose| prose.rsplit('`').next())
                    .expect(prose),
                text,
            );
            continue;
        }
        for step in format!("\n{text}")
            .replace(" /vesta", &mount)
            .split("\n$ ")
            .skip(1)
        {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            let printed = world.sh(&format!("exec 2>&1; {command}")).stdout;
            assert!(
                fits(printed.trim_end(), expected.trim_end()),
                "$ {command}\n{printed}"
            );
            commands += 1;
        }
    }
    assert!(commands > 15, "{commands}");
}

#[test]
fn every_command_and_option_is_in_the_reference() {
    let (world, reference) = (World::empty(), page("commands.md") + &page("teams.md"));
    let help = world.vesta("--help").stdout;
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.starts_with("  help"));
    for command in listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
    {
        assert!(reference.contains(&format!("`{command}")), "{command}");
        for option in world
            .vesta(&format!("{command} --help"))
            .ok()
            .split_whitespace()
            .filter(|word| word.starts_with("--"))
        {
            assert!(
                reference.contains(option.trim_end_matches([',', ';', '.'])),
                "{command} {option}"
            );
        }
    }
}
