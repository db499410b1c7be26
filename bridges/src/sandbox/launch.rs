//! Starts a tool's process from inside its finished sandbox, and explains why if that fails.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::unistd::Pid;
use vesta_store::text::show;
use vesta_store::{Context, Result};

use super::messages::RunSpec;

/// Starts the tool on `streams`, which are its standard input, output and error.
///
/// The tool is not root in its user namespace, so `exec` takes all of init's capabilities from it.
pub(super) fn start_tool(spec: &RunSpec, streams: [OwnedFd; 3]) -> Result<Pid> {
    if !spec.directory.is_empty() {
        std::env::set_current_dir(OsStr::from_bytes(&spec.directory))
            .doing(format_args!(
                "enter the directory {}",
                show(&spec.directory)
            ))
            .map_err(|error| error.hint("Run's `directory` must be one of its `files`"))?;
    }
    let program = program_name(spec);
    // Given a bare name, the standard library forks this whole process in order to search for it.
    // Given a path, it has a cheaper way. If that fails, its own search has the last word.
    if let Some(path) = find_on_path(program, spec)
        && let Ok(tool) = spawn(path.as_os_str(), spec, &streams)
    {
        return Ok(tool);
    }
    let cause = match spawn(program, spec, &streams) {
        Ok(tool) => return Ok(tool),
        Err(cause) => cause,
    };
    let name = show(program.as_bytes());
    let hint = hint_for(cause.kind(), program, &name);
    Err(cause)
        .doing(format_args!("run `{name}`"))
        .map_err(|error| error.hint(hint))
}

fn program_name(spec: &RunSpec) -> &OsStr {
    match spec.command.first() {
        Some(word) => OsStr::from_bytes(word),
        None => OsStr::new(""),
    }
}

/// The first file on the tool's `PATH` that is called `program`, if that is a bare name.
fn find_on_path(program: &OsStr, spec: &RunSpec) -> Option<PathBuf> {
    if program.as_bytes().contains(&b'/') {
        return None;
    }
    let search_path = spec.env.get(b"PATH".as_slice())?;
    std::env::split_paths(OsStr::from_bytes(search_path))
        .map(|directory| directory.join(program))
        .find(|path| path.exists())
}

/// Runs `executable` with the words of the command, including the first as the model wrote it.
fn spawn(executable: &OsStr, spec: &RunSpec, streams: &[OwnedFd; 3]) -> io::Result<Pid> {
    let mut command = Command::new(executable);
    command.arg0(program_name(spec));
    for word in spec.command.iter().skip(1) {
        command.arg(OsStr::from_bytes(word));
    }
    command.env_clear();
    for (name, value) in &spec.env {
        command.env(OsStr::from_bytes(name), OsStr::from_bytes(value));
    }
    let [stdin, stdout, stderr] = streams;
    let tool = command
        .stdin(stdin.try_clone()?)
        .stdout(stdout.try_clone()?)
        .stderr(stderr.try_clone()?)
        .spawn()?;
    Ok(Pid::from_raw(tool.id() as i32))
}

/// What the model's author can do about a `program` that did not start. `name` is its shown form.
fn hint_for(cause: ErrorKind, program: &OsStr, name: &str) -> String {
    match cause {
        ErrorKind::NotFound if !name.contains('/') && Path::new(program).exists() => {
            format!("a program in `files` is run as \"./{name}\"")
        }
        ErrorKind::NotFound => format!(
            "a tool sees only `tools` and `files`, and `{name}` or its interpreter is in neither; \
             `vesta capture` makes a `tools` directory from this machine's programs"
        ),
        ErrorKind::PermissionDenied => {
            "is it executable? In a model, executable(text) makes it so".into()
        }
        ErrorKind::ArgumentListTooLong => "pass the words in a file".into(),
        _ => "a script must start with #! and the path of its interpreter".into(),
    }
}
