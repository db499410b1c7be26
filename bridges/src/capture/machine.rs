//! Finds programs on this machine, and runs them to ask them about themselves.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use vesta_store::text::show;
use vesta_store::{Context, Error, Result};

/// Where the system keeps its own programs. It is also a tool's `PATH`.
pub(super) const SYSTEM_PATH: &str = "/usr/bin:/bin";

/// These pose as a compiler on `PATH`, and would be of no use in a sandbox.
pub(crate) const COMPILER_WRAPPERS: [&str; 4] = ["ccache", "sccache", "distcc", "icecc"];

/// The names under which the default C compiler is sought, in order.
const DEFAULT_COMPILERS: [&str; 3] = ["cc", "gcc", "clang"];

/// How the user would find programs and libraries. It comes from the client, since the server's own
/// environment is that of whichever command happened to start it.
pub struct Machine {
    /// The user's `PATH`.
    pub search_path: OsString,
    /// What relative paths are relative to.
    pub working_directory: PathBuf,
    /// The only variables that pkg-config is given.
    pub pkg_config_variables: Vec<(String, OsString)>,
}

impl Machine {
    /// Finds `program` as the user's shell would, but passes over compiler wrappers, and falls back
    /// on the system's directories.
    pub(super) fn find(&self, program: &OsStr) -> Option<PathBuf> {
        if program.as_bytes().contains(&b'/') {
            let path = self.working_directory.join(program);
            return is_program(&path).then_some(path);
        }
        std::env::split_paths(&self.search_path)
            .chain(std::env::split_paths(SYSTEM_PATH))
            .map(|directory| self.working_directory.join(directory).join(program))
            .find(|path| is_program(path) && !is_wrapper_posing_as(path, program))
    }

    /// Like [`Machine::find`], for a program that the user has not named. A version manager's shim
    /// works only in its user's shell, so the system's program is taken in its place.
    pub(super) fn find_without_shims(&self, program: &OsStr) -> Option<PathBuf> {
        let found = self.find(program).filter(|path| !is_shim(path));
        found.or_else(|| system_program(program.to_str()?))
    }

    /// Like [`Machine::find`], but a missing program is an error.
    pub(super) fn require(&self, program: &OsStr) -> Result<PathBuf> {
        self.find(program).ok_or_else(|| {
            let name = show(program.as_bytes());
            Error::new(format!("there is no program `{name}` on this machine"))
                .hint("install it, or give its path")
        })
    }

    /// The C compiler of that name, or without a name the machine's default.
    pub(super) fn compiler(&self, name: Option<&OsStr>) -> Result<PathBuf> {
        if let Some(name) = name {
            return self.require(name);
        }
        for name in DEFAULT_COMPILERS {
            if let Some(path) = self.find(name.as_ref()) {
                return Ok(path);
            }
        }
        Err(Error::new("there is no C compiler on this machine")
            .hint("install one: sudo apt-get install gcc g++"))
    }
}

/// Whether `path` leads to a compiler wrapper, although `wanted` is not that wrapper's name.
fn is_wrapper_posing_as(path: &Path, wanted: &OsStr) -> bool {
    let real = path.canonicalize().unwrap_or_default();
    COMPILER_WRAPPERS
        .iter()
        .any(|wrapper| real.ends_with(wrapper) && wanted != *wrapper)
}

/// Whether `path` leads to a file that somebody may execute.
pub(super) fn is_program(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
}

/// The system's own copy of a program, whatever the user's `PATH` prefers.
pub(super) fn system_program(name: &str) -> Option<PathBuf> {
    std::env::split_paths(SYSTEM_PATH)
        .map(|directory| directory.join(name))
        .find(|path| is_program(path))
}

/// Runs a program on the host without the user's environment, so that it answers as it would in a
/// sandbox. A status other than 0 is not an error.
pub(super) fn output_of<S: AsRef<OsStr>>(
    program: &Path,
    arguments: impl IntoIterator<Item = S>,
) -> Result<Output> {
    Command::new(program)
        .args(arguments)
        .env_clear()
        .env("PATH", SYSTEM_PATH)
        .stdin(Stdio::null())
        .output()
        .at("run", program)
}

pub(super) fn is_shim(program: &Path) -> bool {
    program.parent().is_some_and(|path| path.ends_with("shims"))
}

/// The paths in `directory`, sorted. There are none if it cannot be read.
pub(super) fn entries_of(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}
