//! What well-known programs need besides their libraries, and do not say so in their files.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use vesta_store::Result;

use super::collector::Collector;
use super::{ask, system_program};

pub(super) fn add(collector: &mut Collector, program: &Path) -> Result<()> {
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    // Each of these makes the program print the directories of its data.
    let (question, others): (&[&str], &[&str]) = match name
        .trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
    {
        "bison" => (&["--print-datadir"], &["m4"]),
        "flex" => (&[], &["m4"]),
        "cmake" => (&[], &["make"]),
        "perl" => (
            &[
                "-MConfig",
                "-e",
                r#"print join("\n", @Config{qw(privlibexp archlibexp)}, grep { /base$/ } @INC)"#,
            ],
            &[],
        ),
        "python" => (
            &[
                "-I",
                "-c",
                "import sysconfig; print(sysconfig.get_path('stdlib'))",
            ],
            &[],
        ),
        _ => return Ok(()),
    };
    for other in others {
        system_program(other)
            .map_or(Ok(()), |path| collector.add_program(&path, other.as_ref()))?;
    }
    if name == "cmake" {
        let share = program
            .canonicalize()
            .unwrap_or_default()
            .ancestors()
            .nth(2)
            .unwrap_or(program)
            .join("share");
        let data = std::fs::read_dir(share).into_iter().flatten().flatten();
        let mut data = data.filter(|entry| entry.file_name().as_bytes().starts_with(b"cmake-"));
        return data
            .try_for_each(|entry| collector.add_except(&entry.path(), &|name| name == b"Help"));
    }
    let printed = if question.is_empty() {
        Vec::new()
    } else {
        ask(program, question)?.stdout
    };
    let mut directories = printed
        .split(|&b| b == b'\n')
        .filter(|line| line.starts_with(b"/"));
    // A model names the packages that it uses, so those that happen to be installed stay out.
    let is_extra = |name: &[u8]| matches!(name, b"site-packages" | b"dist-packages" | b"test");
    directories
        .try_for_each(|line| collector.add_except(Path::new(OsStr::from_bytes(line)), &is_extra))
}
