//! Copies programs from the machine, with all they need to run, into a directory for use as `tools`.

mod collector;
mod compiler;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use vesta_store::text::show;
use vesta_store::{Context, Digest, Error, Result, Store};

use self::collector::Collector;

const SYSTEM_PATH: &str = "/usr/bin:/bin";
/// These stand in for a compiler on `PATH`, and would be of no use in a sandbox.
const COMPILER_STAND_INS: [&str; 4] = ["ccache", "sccache", "distcc", "icecc"];
const UTILITIES: &str = "sh bash [ awk base64 basename cat chmod cksum cmp comm cp cut date dd diff dirname du echo egrep \
    env expand expr false fgrep find fold grep head hostname id install join kill ln ls md5sum mkdir mkfifo mktemp mv nl \
    nproc od paste printenv printf pwd readlink realpath rm rmdir sed seq sha1sum sha256sum sleep sort split stat tac \
    tail tee test timeout touch tr true truncate tty uname uniq wc whoami xargs yes";

/// How the user would find programs.
pub struct Machine {
    /// The user's `PATH`.
    pub search_path: OsString,
    pub working_directory: PathBuf,
}

impl Machine {
    fn find(&self, program: &OsStr) -> Option<PathBuf> {
        if program.as_bytes().contains(&b'/') {
            return Some(self.working_directory.join(program)).filter(|path| is_program(path));
        }
        let is_stand_in = |path: &PathBuf| {
            let real = path.canonicalize().unwrap_or_default();
            COMPILER_STAND_INS.iter().any(|name| real.ends_with(name) && program != *name)
        };
        let directories = std::env::split_paths(&self.search_path).chain(std::env::split_paths(SYSTEM_PATH));
        let mut candidates = directories.map(|directory| self.working_directory.join(directory).join(program));
        candidates.find(|path| is_program(path) && !is_stand_in(path))
    }

    fn require(&self, program: &OsStr) -> Result<PathBuf> {
        self.find(program).ok_or_else(|| {
            Error::new(format!("there is no program `{}` on this machine", show(program.as_bytes())))
                .hint("install it, or give its path")
        })
    }
}

fn is_program(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
}

/// The system's own copy of a program, whatever the user's `PATH` prefers.
fn system_program(name: &str) -> Option<PathBuf> {
    std::env::split_paths(SYSTEM_PATH).map(|directory| directory.join(name)).find(|path| is_program(path))
}

/// Runs a program as a tool would find it: without the user's environment.
fn ask<S: AsRef<OsStr>>(program: &Path, arguments: impl IntoIterator<Item = S>) -> Result<Output> {
    let mut command = Command::new(program);
    command.args(arguments).env_clear().env("PATH", SYSTEM_PATH).stdin(Stdio::null()).output().at("run", program)
}

/// Stores `programs`, which a tool then finds on its `PATH`, and `paths`. A C compiler brings its headers and libraries.
pub fn capture(store: &Store, machine: &Machine, programs: &[OsString], paths: &[PathBuf]) -> Result<Digest> {
    let mut collector = Collector::new(store, machine)?;
    let mut compilers = Vec::new();
    for program in programs {
        let path = machine.require(program)?;
        collector.add_program(&path, path.file_name().unwrap_or_default())?;
        compilers.extend(compiler::is_compiler(&path).then_some(path));
    }
    compilers.iter().try_for_each(|driver| compiler::add(&mut collector, driver))?;
    for path in paths {
        collector.add_requested(&machine.working_directory.join(path))?;
    }
    collector.finish()
}

/// Stores a C compiler, by default the machine's own, with a shell and the core utilities.
pub(crate) fn capture_c_tools(store: &Store, machine: &Machine, compiler: Option<&OsStr>) -> Result<Digest> {
    let driver = match compiler {
        Some(compiler) => machine.require(compiler)?,
        None => ["cc", "gcc", "clang"].iter().find_map(|name| machine.find(name.as_ref())).ok_or_else(|| {
            Error::new("there is no C compiler on this machine").hint("install one: sudo apt-get install gcc g++")
        })?,
    };
    let mut collector = Collector::new(store, machine)?;
    compiler::add(&mut collector, &driver)?;
    for (name, path) in UTILITIES.split(' ').filter_map(|name| Some((name, system_program(name)?))) {
        collector.add_program(&path, name.as_ref())?;
    }
    collector.finish()
}
