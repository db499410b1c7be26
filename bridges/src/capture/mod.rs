//! Copies programs from the machine, with all they need to run, into a directory for use as `tools`.

mod collector;
mod companions;
mod compiler;
mod library;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use vesta_store::text::show;
use vesta_store::{Context, Digest, Error, Result, Store};

use self::collector::Collector;
pub use self::library::capture_library;

const SYSTEM_PATH: &str = "/usr/bin:/bin";
/// These stand in for a compiler on `PATH`, and would be of no use in a sandbox.
const COMPILER_STAND_INS: [&str; 4] = ["ccache", "sccache", "distcc", "icecc"];
const UTILITIES: &str = "sh bash [ awk base64 basename cat chmod cksum cmp comm cp cut date dd diff dirname du echo egrep \
    env expand expr false fgrep find fold grep head hostname id install join kill ln ls md5sum mkdir mkfifo mktemp mv nl \
    nproc od paste printenv printf pwd readlink realpath rm rmdir sed seq sha1sum sha256sum sleep sort split stat tac \
    tail tee test timeout touch tr true truncate tty uname uniq wc whoami xargs yes";

/// What existing builds call upon, as far as the machine has it.
const BUILD_PROGRAMS: &str = "make cmake ctest m4 tar gzip patch which";

/// What to capture.
#[derive(Default)]
pub struct CaptureOptions<'a> {
    /// A tool finds these on its `PATH`.
    pub programs: &'a [OsString],
    pub paths: &'a [PathBuf],
    /// Whether to add a shell and the core utilities.
    pub shell: bool,
}

/// How the user would find programs.
pub struct Machine {
    /// The user's `PATH`.
    pub search_path: OsString,
    pub working_directory: PathBuf,
    pub pkg_config_variables: Vec<(String, OsString)>,
}

impl Machine {
    fn find(&self, program: &OsStr) -> Option<PathBuf> {
        if program.as_bytes().contains(&b'/') {
            return Some(self.working_directory.join(program)).filter(|path| is_program(path));
        }
        let is_stand_in = |path: &PathBuf| {
            let real = path.canonicalize().unwrap_or_default();
            COMPILER_STAND_INS
                .iter()
                .any(|name| real.ends_with(name) && program != *name)
        };
        let directories =
            std::env::split_paths(&self.search_path).chain(std::env::split_paths(SYSTEM_PATH));
        let mut candidates =
            directories.map(|directory| self.working_directory.join(directory).join(program));
        candidates.find(|path| is_program(path) && !is_stand_in(path))
    }

    /// The C compiler of that name, or else the machine's own.
    fn compiler(&self, name: Option<&OsStr>) -> Result<PathBuf> {
        let own = || {
            ["cc", "gcc", "clang"]
                .iter()
                .find_map(|name| self.find(name.as_ref()))
                .ok_or_else(|| {
                    Error::new("there is no C compiler on this machine")
                        .hint("install one: sudo apt-get install gcc g++")
                })
        };
        name.map_or_else(own, |name| self.require(name))
    }

    fn require(&self, program: &OsStr) -> Result<PathBuf> {
        self.find(program).ok_or_else(|| {
            Error::new(format!(
                "there is no program `{}` on this machine",
                show(program.as_bytes())
            ))
            .hint("install it, or give its path")
        })
    }
}

fn is_program(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
}

/// The system's own copy of a program, whatever the user's `PATH` prefers.
fn system_program(name: &str) -> Option<PathBuf> {
    std::env::split_paths(SYSTEM_PATH)
        .map(|directory| directory.join(name))
        .find(|path| is_program(path))
}

/// Runs a program as a tool would find it: without the user's environment.
fn ask<S: AsRef<OsStr>>(program: &Path, arguments: impl IntoIterator<Item = S>) -> Result<Output> {
    let mut command = Command::new(program);
    command
        .args(arguments)
        .env_clear()
        .env("PATH", SYSTEM_PATH)
        .stdin(Stdio::null())
        .output()
        .at("run", program)
}

fn add_system_programs(collector: &mut Collector, names: &str) -> Result<()> {
    for (name, path) in names
        .split(' ')
        .filter_map(|name| Some((name, system_program(name)?)))
    {
        collector.add_program(&path, name.as_ref())?;
        companions::add(collector, &path)?;
    }
    Ok(())
}

/// Stores programs with all that they need. A C compiler brings its headers and libraries.
pub fn capture(store: &Store, machine: &Machine, wishes: &CaptureOptions) -> Result<Digest> {
    let mut collector = Collector::new(store, machine)?;
    let programs = wishes
        .programs
        .iter()
        .map(|program| machine.require(program))
        .collect::<Result<Vec<_>>>()?;
    programs
        .iter()
        .try_for_each(|path| collector.add_program(path, path.file_name().unwrap_or_default()))?;
    for path in &programs {
        if compiler::is_compiler(path) {
            compiler::add(&mut collector, path)
        } else {
            companions::add(&mut collector, path)
        }?;
    }
    for path in wishes.paths {
        collector.add_requested(&machine.working_directory.join(path))?;
    }
    add_system_programs(&mut collector, if wishes.shell { UTILITIES } else { "" })?;
    collector.finish()
}

/// Stores a C compiler, by default the machine's own, with a shell and the core utilities.
pub(crate) fn capture_c_tools(
    store: &Store,
    machine: &Machine,
    compiler: Option<&OsStr>,
) -> Result<Digest> {
    let mut collector = Collector::new(store, machine)?;
    compiler::add(&mut collector, &machine.compiler(compiler)?)?;
    add_system_programs(&mut collector, UTILITIES)?;
    collector.finish()
}

/// Stores make, CMake and the like.
pub(crate) fn capture_make_tools(store: &Store, machine: &Machine) -> Result<Digest> {
    let mut collector = Collector::new(store, machine)?;
    add_system_programs(&mut collector, BUILD_PROGRAMS)?;
    collector.finish()
}
