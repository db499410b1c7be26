//! Tries captured programs in a sandbox, so that what is missing shows now, and not in some build.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use tempfile::NamedTempFile;
use vesta_store::text::{show, show_lines, show_path};
use vesta_store::{Context, Digest, Error, Result};

use super::machine::{is_shim, output_of};
use super::{Machine, compiler};
use crate::ToolRunner;

/// What the dynamic loader, `env`, Python and Perl say when a part of a program is missing.
const SIGNS_OF_A_MISSING_PART: [&str; 7] = [
    "error while loading shared libraries",
    "env: '",
    "No module named",
    "Fatal Python error",
    "Could not find platform independent libraries",
    "Can't locate",
    "Could not find CMAKE_ROOT",
];

/// For each of the drivers `cc` and `c++`, its language and a program that uses its library.
const FIRST_PROGRAMS: [(&str, &str, &str); 2] = [
    (
        "cc",
        "c",
        "#include <stdio.h>\nint main(void) { return puts(\"\") < 0; }\n",
    ),
    (
        "c++",
        "c++",
        "#include <new>\nint main() { delete new int; }\n",
    ),
];

const TAKE_MORE: &str =
    "nothing was saved; add what it lacks with --path, or name that program too";

/// Fails if one of `programs` cannot run with `tools`, the directory that they were captured into.
pub fn try_programs(
    runner: &ToolRunner,
    machine: &Machine,
    tools: Digest,
    programs: &[OsString],
) -> Result<()> {
    let mut has_tried_compiler = false;
    for program in programs {
        let path = machine.require(program)?;
        if is_shim(&path) {
            let message = format!("{} is a version manager's shim", show_path(&path));
            return Err(Error::new(message).hint("give the path of the program that it starts"));
        }
        // Only the first compiler is the one that goes by `cc`.
        if compiler::is_compiler(&path) && !std::mem::replace(&mut has_tried_compiler, true) {
            try_compiler(runner, &path, tools)?;
            continue;
        }
        // It is not known what else the program does, or what its status means.
        let name = path.file_name().unwrap_or_default();
        let complaint =
            match runner
                .sandbox
                .try_command(tools, &[name.as_bytes(), b"--version"], b"")
            {
                Ok((0, _)) => continue,
                Ok((_, printed)) => show_lines(&printed),
                Err(error) if error.message.contains("cannot run") => {
                    return Err(cannot_run(name, &error.message));
                }
                Err(_) => continue,
            };
        if SIGNS_OF_A_MISSING_PART
            .iter()
            .any(|sign| complaint.contains(sign))
        {
            return Err(cannot_run(name, &complaint));
        }
    }
    Ok(())
}

/// Fails if the sandbox cannot do what `driver` can do on this machine. A compiler for a bare
/// processor may well have no library, or no way to link without further options.
fn try_compiler(runner: &ToolRunner, driver: &Path, tools: Digest) -> Result<()> {
    let output = NamedTempFile::new().doing("make a temporary file")?;
    for (command, language, program) in FIRST_PROGRAMS {
        let mut source = NamedTempFile::new().doing("make a temporary file")?;
        source
            .write_all(program.as_bytes())
            .at("write", source.path())?;
        let Some(own_driver) = compiler::driver_for(driver, command) else {
            continue;
        };
        let works_here = |options: &&[&str]| {
            let words = options
                .iter()
                .copied()
                .chain(["-x", language])
                .map(OsStr::new);
            let files = [
                source.path().as_os_str(),
                "-o".as_ref(),
                output.path().as_os_str(),
            ];
            output_of(&own_driver, words.chain(files)).is_ok_and(|ran| ran.status.success())
        };
        let Some(options) = [&[][..], &["-c"]].into_iter().find(works_here) else {
            continue;
        };
        let words = [
            &[command],
            options,
            &["-x", language, "-", "-o", "/tmp/out"],
        ]
        .concat();
        let words: Vec<_> = words.into_iter().map(str::as_bytes).collect();
        let name = own_driver.file_name().unwrap_or_default();
        match runner
            .sandbox
            .try_command(tools, &words, program.as_bytes())
        {
            Ok((0, _)) => {}
            Ok((_, printed)) => return Err(cannot_run(name, &show_lines(&printed))),
            Err(error) => return Err(cannot_run(name, &error.message)),
        }
    }
    Ok(())
}

fn cannot_run(name: &OsStr, complaint: &str) -> Error {
    let name = show(name.as_bytes());
    let message = format!(
        "`{name}` does not run with what was captured:\n{}",
        complaint.trim_end()
    );
    Error::new(message).hint(TAKE_MORE)
}
