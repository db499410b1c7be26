//! What some well-known programs need besides their libraries, although their files do not say so.
//!
//! To teach `vesta capture` about another program, add an arm to [`add`].

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use vesta_store::Result;

use super::collector::Collector;
use super::dependencies::Dependencies;
use super::machine::{Machine, entries_of, output_of, system_program};

// Each of these scripts prints the directories of its language's standard library.
const PERL_SCRIPT: &str =
    r#"print join("\n", @Config{qw(privlibexp archlibexp)}, grep { /base$/ } @INC)"#;
const PYTHON_SCRIPT: &str = "import sysconfig; print(sysconfig.get_path('stdlib'))";

const PYTHON_MODULES_SCRIPT: &str = include_str!("python_modules.py");

/// Adds the programs and the data that `program` needs, if it is one of those known here.
pub(super) fn add(collector: &mut Collector, program: &Path) -> Result<()> {
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let without_version = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    match without_version {
        "bison" => {
            add_system_program(collector, "m4")?;
            add_printed_directories(collector, program, &["--print-datadir"])
        }
        "flex" => add_system_program(collector, "m4"),
        "cmake" => {
            add_system_program(collector, "make")?;
            add_cmake_modules(collector, program)
        }
        "perl" => add_printed_directories(collector, program, &["-MConfig", "-e", PERL_SCRIPT]),
        "python" => add_printed_directories(collector, program, &["-I", "-c", PYTHON_SCRIPT]),
        _ => Ok(()),
    }
}

/// If `program` is a script, adds what its interpreter needs, and for Python the modules it
/// imports.
pub(super) fn add_for_script(
    collector: &mut Collector,
    machine: &Machine,
    program: &Path,
) -> Result<()> {
    let Dependencies::Interpreter { path, through_env } = Dependencies::of(program)? else {
        return Ok(());
    };
    let Some(interpreter) =
        machine.find_without_shims(through_env.as_deref().unwrap_or(path.as_os_str()))
    else {
        return Ok(());
    };
    add(collector, &interpreter)?;
    if interpreter
        .file_name()
        .is_some_and(|name| name.as_bytes().starts_with(b"python"))
    {
        let arguments = ["-I", "-c", PYTHON_MODULES_SCRIPT].map(OsStr::new);
        add_printed_directories(
            collector,
            &interpreter,
            &[&arguments[..], &[program.as_os_str()]].concat(),
        )?;
    }
    Ok(())
}

fn add_system_program(collector: &mut Collector, name: &str) -> Result<()> {
    match system_program(name) {
        Some(path) => collector.add_program(&path, name.as_ref()),
        None => Ok(()),
    }
}

/// Runs `program` with `arguments`, which make it print directories, one a line, and adds those.
fn add_printed_directories(
    collector: &mut Collector,
    program: &Path,
    arguments: &[impl AsRef<OsStr>],
) -> Result<()> {
    // A model names the packages that it uses, so those that happen to be installed stay out.
    let is_extra = |name: &[u8]| matches!(name, b"site-packages" | b"dist-packages" | b"test");
    let printed = output_of(program, arguments)?.stdout;
    for line in printed.split(|&byte| byte == b'\n') {
        if line.starts_with(b"/") {
            collector.add_except(Path::new(OsStr::from_bytes(line)), &is_extra)?;
        }
    }
    Ok(())
}

/// For `PREFIX/bin/cmake`, adds `PREFIX/share/cmake-VERSION` without its manual.
fn add_cmake_modules(collector: &mut Collector, program: &Path) -> Result<()> {
    let real = program.canonicalize().unwrap_or_default();
    let prefix = real.ancestors().nth(2).unwrap_or(program);
    for path in entries_of(&prefix.join("share")) {
        let name = path.file_name().unwrap_or_default();
        if name.as_bytes().starts_with(b"cmake-") {
            collector.add_except(&path, &|name| name == b"Help")?;
        }
    }
    Ok(())
}
