//! Checks the manual against the programs: its examples are run, its models are parsed, its links
//! are followed, and its reference is compared with `--help`.
//!
//! A page's examples are its fenced blocks, taken in order:
//!
//! - In a `console` block, each line that starts with `$ ` is a command, which must print the lines
//!   that follow it. In those lines, `…` stands for any text.
//! - Any other block is written to a file, if the prose before it ends with the file's path in
//!   backquotes and a colon.
//! - A `ves` block is a whole model, and must parse whether or not it is written to a file.

use std::fs;
use std::path::Path;

use vesta_tests::casd::Casd;
use vesta_tests::{World, workspace};

const TUTORIAL: &str = "docs/tutorial.md";
const TEAMS: &str = "docs/teams.md";
/// The commands on these pages work on Vesta's own checkout, so they are not run.
const PAGES_ABOUT_THE_CODE: [&str; 2] = ["docs/architecture.md", "docs/first-change.md"];

#[test]
fn the_tutorial_works_as_written() {
    for block in blocks(&read(TUTORIAL)) {
        let is_used = block.language == "console" || block.file().is_some();
        assert!(is_used, "no file is named by: {}", block.prose);
    }
    let commands = run_examples(&World::empty(), TUTORIAL, "");
    assert!(commands > 15, "{commands}");
}

#[test]
fn the_examples_for_teams_work_as_written() {
    let server = Casd::start();
    let setup = format!("CACHE='{}';", server.url());
    assert!(run_examples(&World::new(), TEAMS, &setup) > 0);
}

/// Each page starts from a repository as `vesta init` leaves it.
#[test]
fn the_examples_on_the_other_pages_work_as_written() {
    let mut commands = 0;
    for page in pages() {
        if page != TUTORIAL && page != TEAMS && !PAGES_ABOUT_THE_CODE.contains(&page.as_str()) {
            commands += run_examples(&World::new(), &page, "");
        }
    }
    assert!(commands > 30, "{commands}");
}

#[test]
fn every_model_parses() {
    let world = World::empty();
    let mut models = 0;
    for page in pages() {
        for block in blocks(&read(&page)) {
            if block.language == "ves" {
                // The path puts the page's name into any error message.
                world.write(format!("models/{page}/{models}.ves"), block.text);
                models += 1;
            }
        }
    }
    assert!(models > 10, "{models}");
    // Formatting parses each model, and needs none of its sources or imports.
    world.vesta("fmt models").ok();
}

#[test]
fn every_relative_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    for page in pages() {
        let prose = prose(&read(&page));
        for after_label in prose.split("](").skip(1) {
            let (link, _) = after_label.split_once(')').unwrap();
            if !link.contains("://") && !resolves(&page, link) {
                broken.push(format!("{page}: {link}"));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_command_and_option_is_in_the_reference() {
    let world = World::empty();
    let reference = read("docs/commands.md") + &read(TEAMS);
    let help = world.vesta("--help").stdout;
    // A line with a deeper indent continues the description of the command before it.
    let commands = help
        .lines()
        .take_while(|line| *line != "Options:")
        .filter(|line| line.starts_with("  ") && !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    let mut checked = 0;
    for command in commands {
        assert!(reference.contains(&format!("`{command}")), "{command}");
        let command_help = world.vesta(&format!("{command} --help"));
        let words = command_help.ok().split_whitespace();
        for option in words.filter(|word| word.starts_with("--")) {
            let name = option.split([',', ';', '.', '[', '=']).next().unwrap();
            assert!(reference.contains(name), "{command} {option}");
        }
        checked += 1;
    }
    assert!(checked > 40, "too few commands were found in:\n{help}");
}

/// Returns the paths of the README and of every page in `docs`, from the top of the workspace.
fn pages() -> Vec<String> {
    let mut pages = vec!["README.md".to_owned()];
    for entry in fs::read_dir(workspace().join("docs")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name.ends_with(".md") {
            pages.push(format!("docs/{name}"));
        }
    }
    pages.sort();
    pages
}

fn read(page: impl AsRef<Path>) -> String {
    fs::read_to_string(workspace().join(page)).unwrap()
}

/// A fenced block of a page.
struct Block<'a> {
    /// The prose between the previous block and this one.
    prose: &'a str,
    /// The word after the opening fence, which may be empty.
    language: &'a str,
    text: &'a str,
}

impl Block<'_> {
    /// Returns the path that the prose names for this block, if it names one.
    fn file(&self) -> Option<&str> {
        self.prose.trim_end().strip_suffix("`:")?.rsplit('`').next()
    }
}

fn blocks(markdown: &str) -> Vec<Block<'_>> {
    // Splitting at the fences gives prose and blocks in turn.
    let pieces: Vec<&str> = markdown.split("```").collect();
    let mut blocks = Vec::new();
    for [prose, fenced] in pieces.as_chunks().0 {
        let (language, text) = fenced.split_once('\n').unwrap();
        blocks.push(Block {
            prose,
            language,
            text,
        });
    }
    blocks
}

/// Returns a page without its fenced blocks.
fn prose(markdown: &str) -> String {
    markdown.split("```").step_by(2).collect()
}

/// Writes the page's files and runs its commands, and returns how many commands there were. Each
/// command gets a new shell, which runs `setup` first.
fn run_examples(world: &World, page: &str, setup: &str) -> usize {
    // Tests run side by side, so each has a mount point of its own in place of `/vesta`.
    let mount = format!(" {}", world.path("mnt").display());
    let mut commands = 0;
    for block in blocks(&read(page)) {
        if block.language != "console" {
            if let Some(file) = block.file() {
                world.write(file, block.text);
            }
            continue;
        }
        let transcript = format!("\n{}", block.text).replace(" /vesta", &mount);
        for step in transcript.split("\n$ ").skip(1) {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            let printed = world.sh(&format!("exec 2>&1; {setup} {command}")).stdout;
            assert!(
                fits(printed.trim_end(), expected.trim_end()),
                "{page}\n$ {command}\n{printed}"
            );
            commands += 1;
        }
    }
    commands
}

/// Returns whether `text` matches `pattern`, in which `…` stands for any text.
fn fits(text: &str, pattern: &str) -> bool {
    let Some((start, rest_of_pattern)) = pattern.split_once('…') else {
        return text == pattern;
    };
    let Some(rest) = text.strip_prefix(start) else {
        return false;
    };
    (0..=rest.len())
        .filter_map(|skipped| rest.get(skipped..))
        .any(|tail| fits(tail, rest_of_pattern))
}

/// Returns whether `link`, as written in `page`, names a file or directory that exists, and a
/// heading there if the link has a `#`.
fn resolves(page: &str, link: &str) -> bool {
    let (path, wanted) = link.split_once('#').unwrap_or((link, ""));
    let mut target = workspace().join(page);
    if !path.is_empty() {
        target.pop();
        target.push(path);
    }
    if !target.exists() {
        return false;
    }
    if wanted.is_empty() {
        return true;
    }
    prose(&read(target))
        .lines()
        .filter(|line| line.starts_with('#'))
        .any(|heading| anchor(heading) == wanted)
}

/// Returns the anchor that GitHub gives a heading: its words in lower case, joined by hyphens, and
/// without punctuation.
fn anchor(heading: &str) -> String {
    let title = heading.trim_start_matches('#').trim();
    let mut anchor = title.to_lowercase().replace(' ', "-");
    anchor.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
    anchor
}
