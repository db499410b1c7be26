//! Copies programs and libraries from this machine into the repository, for models to use.
//!
//! A sandbox has none of the host's files. A captured program therefore comes with all that it
//! needs to run, each file at the path that it has on the host, in a directory that a model passes
//! to `Run` as `tools`.
//!
//! `machine.rs` finds the programs. `collector.rs` gathers files into the directory, and
//! `dependencies.rs` adds what each file itself says it needs. What a file does not say is known to
//! `compiler.rs` for C compilers, and to `companions.rs` for some other programs.
//!
//! `library.rs` is apart from those: it makes a package of a system library, from what
//! `pkg_config.rs` reports. Both it and `compiler.rs` ask `dpkg.rs` which headers belong together.
//!
//! `project.rs` takes whole system packages, for an adopted project. `trying.rs` runs what was
//! taken, and `installed.rs` finds what a failed build should have taken.

mod collector;
mod companions;
mod compiler;
mod dependencies;
mod dpkg;
pub(crate) mod installed;
mod library;
mod machine;
mod pkg_config;
mod project;
pub(crate) mod trying;

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use vesta_store::{Digest, Result, Store};

use self::collector::Collector;
pub use self::library::capture_library;
pub(crate) use self::machine::COMPILER_WRAPPERS;
pub use self::machine::Machine;
use self::machine::system_program;
pub use self::project::ProjectMachine;

/// A shell, and the utilities that scripts take for granted.
const SHELL_AND_UTILITIES: &str = "sh bash [ awk base64 basename cat chmod cksum cmp comm cp cut \
    date dd diff dirname du echo egrep env expand expr false fgrep find fold grep head hostname id \
    install join kill ln ls md5sum mkdir mkfifo mktemp mv nl nproc od paste printenv printf pwd \
    readlink realpath rm rmdir sed seq sha1sum sha256sum sleep sort split stat tac tail tee test \
    timeout touch tr true truncate tty uname uniq wc whoami xargs yes";

/// The programs that existing make and CMake builds call, besides those.
const BUILD_PROGRAMS: &str = "make cmake ctest m4 tar gzip patch which";

/// What [`capture`] is to take.
#[derive(Default)]
pub struct CaptureOptions<'a> {
    /// The names or paths of programs. A tool finds each on its `PATH`.
    pub programs: &'a [OsString],
    /// Further files and whole directories, which keep their paths.
    pub paths: &'a [PathBuf],
    /// Whether to add a shell and the core utilities.
    pub shell: bool,
}

/// Stores programs with all that they need, and returns the directory for use as `tools`.
///
/// A C compiler brings its passes, headers and libraries.
pub fn capture(store: &Store, machine: &Machine, options: &CaptureOptions) -> Result<Digest> {
    let mut collector = Collector::new(store, machine)?;
    let mut programs = Vec::new();
    for name in options.programs {
        programs.push(machine.require(name)?);
    }
    if let Some(driver) = programs
        .iter()
        .find(|program| compiler::is_compiler(program))
    {
        collector.move_prefix_of(driver);
    }
    // The first program to claim a name keeps it, so those that were asked for go first.
    for program in &programs {
        collector.add_program(program, program.file_name().unwrap_or_default())?;
    }
    for program in &programs {
        if compiler::is_compiler(program) {
            compiler::add(&mut collector, program)?;
        } else {
            companions::add(&mut collector, program)?;
            companions::add_for_script(&mut collector, machine, program)?;
        }
    }
    for path in options.paths {
        collector.add_requested(&machine.working_directory.join(path))?;
    }
    if options.shell {
        add_system_programs(&mut collector, SHELL_AND_UTILITIES)?;
    }
    collector.add_c_library_data()?;
    collector.finish()
}

/// Stores a C compiler, by default the machine's own, with a shell and the core utilities.
pub fn capture_c_tools(
    store: &Store,
    machine: &Machine,
    compiler: Option<&OsStr>,
) -> Result<Digest> {
    let mut collector = Collector::new(store, machine)?;
    let driver = machine.compiler(compiler)?;
    collector.move_prefix_of(&driver);
    compiler::add(&mut collector, &driver)?;
    add_system_programs(&mut collector, SHELL_AND_UTILITIES)?;
    collector.add_c_library_data()?;
    collector.finish()
}

/// Stores make, CMake and the like.
pub(crate) fn capture_make_tools(store: &Store, machine: &Machine) -> Result<Digest> {
    let mut collector = Collector::new(store, machine)?;
    add_system_programs(&mut collector, BUILD_PROGRAMS)?;
    collector.finish()
}

/// Adds those of the space-separated `names` that the system has.
fn add_system_programs(collector: &mut Collector, names: &str) -> Result<()> {
    for name in names.split(' ') {
        if let Some(path) = system_program(name) {
            collector.add_program(&path, name.as_ref())?;
            companions::add(collector, &path)?;
        }
    }
    Ok(())
}
