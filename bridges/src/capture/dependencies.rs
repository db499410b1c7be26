//! Finds out what a file needs in order to be run or linked, as far as the file itself says so.
//!
//! An executable names its shared libraries, a script its interpreter, and a linker script the
//! libraries that it stands for. This module only reads; `collector.rs` adds what it finds.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_store::text::show;
use vesta_store::{Context, Error, Result};

use super::machine::{output_of, system_program};

/// How much of a file's start is read. This round figure is enough for an ELF header, for a `#!`
/// line, and for the whole of a linker script such as `libc.so`.
const HEAD_BYTES: u64 = 1024;

/// What the start of a file says that it needs.
pub(super) enum Dependencies {
    Nothing,
    /// It is an ELF program or shared library. The [`DynamicLinker`] knows which ones it needs.
    SharedLibraries,
    /// It starts with `#!`.
    Interpreter {
        path: PathBuf,
        /// If the interpreter is `env`, the program which that will look for on `PATH`.
        through_env: Option<OsString>,
    },
    /// It is a linker script that names these files.
    Files(Vec<PathBuf>),
}

impl Dependencies {
    pub(super) fn of(path: &Path) -> Result<Dependencies> {
        let file = File::open(path).at("read", path)?;
        let mut head = Vec::new();
        file.take(HEAD_BYTES)
            .read_to_end(&mut head)
            .at("read", path)?;

        if is_elf_program_or_library(&head) {
            Ok(Dependencies::SharedLibraries)
        } else if let Some(script) = head.strip_prefix(b"#!") {
            Ok(interpreter_of(script))
        } else if let Some(script) = head.strip_prefix(b"/* GNU ld script") {
            Ok(Dependencies::Files(absolute_paths_in(script)))
        } else {
            Ok(Dependencies::Nothing)
        }
    }
}

fn is_elf_program_or_library(head: &[u8]) -> bool {
    const ET_EXEC: u8 = 2;
    const ET_DYN: u8 = 3;
    // These two bytes are the header's `e_type`, in either byte order.
    let file_type = head.get(16..18);
    head.starts_with(b"\x7fELF")
        && matches!(
            file_type,
            Some([ET_EXEC | ET_DYN, 0] | [0, ET_EXEC | ET_DYN])
        )
}

/// `script` is what follows the `#!`.
fn interpreter_of(script: &[u8]) -> Dependencies {
    let line = script.split(|&byte| byte == b'\n').next();
    let mut words = line
        .unwrap_or_default()
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
        .map(OsStr::from_bytes);
    let Some(path) = words.next().map(PathBuf::from) else {
        return Dependencies::Nothing;
    };
    let mut through_env = None;
    if path.ends_with("env") {
        let operand = words.find(|word| !word.as_bytes().starts_with(b"-"));
        through_env = operand.map(OsStr::to_owned);
    }
    Dependencies::Interpreter { path, through_env }
}

fn absolute_paths_in(linker_script: &[u8]) -> Vec<PathBuf> {
    linker_script
        .split(|byte| byte.is_ascii_whitespace() || b"()".contains(byte))
        .filter(|word| word.starts_with(b"/"))
        .map(|word| PathBuf::from(OsStr::from_bytes(word)))
        .collect()
}

/// The system's `ld.so`. Asking it is more exact than imitating its search.
#[derive(Clone)]
pub(super) struct DynamicLinker(PathBuf);

/// The shared libraries that a program loads, directly or not.
pub(super) struct LoadedLibraries {
    pub paths: Vec<PathBuf>,
    /// Whether some library is found only through `/etc/ld.so.cache`.
    pub need_cache: bool,
}

impl DynamicLinker {
    /// Finds the one that `/bin/sh` uses. Returns `None` if there is none, or no `ldd` to ask.
    pub(super) fn find() -> Result<Option<DynamicLinker>> {
        let Some(ldd) = system_program("ldd") else {
            return Ok(None);
        };
        let listing = output_of(&ldd, ["/bin/sh"])?;
        let linker = listed_libraries(&listing.stdout).into_iter().find(|path| {
            let name = path.file_name().unwrap_or_default();
            name.as_bytes().starts_with(b"ld-")
        });
        Ok(linker.map(DynamicLinker))
    }

    pub(super) fn libraries_of(&self, program: &Path) -> Result<LoadedLibraries> {
        let list = Path::new("--list");
        let mut listing = output_of(&self.0, [Path::new("--inhibit-cache"), list, program])?;
        let mut need_cache = false;
        if !listing.status.success() {
            listing = output_of(&self.0, [list, program])?;
            need_cache = listing.status.success();
        }
        Ok(LoadedLibraries {
            paths: listed_libraries(&listing.stdout),
            need_cache,
        })
    }

    /// Fails if `program` would not start for lack of a library.
    pub(super) fn check(&self, program: &Path) -> Result<()> {
        let listing = output_of(&self.0, [Path::new("--list"), program])?;
        // The status does not tell: the linker also fails for a script, which is fine. So its words
        // must. They are never translated, since `output_of` clears the environment.
        let complaint = show(listing.stderr.trim_ascii());
        if complaint.contains("cannot open shared object file") {
            return Err(Error::new(complaint).hint(
                "a tool gets no LD_LIBRARY_PATH; install the library where it is found without",
            ));
        }
        Ok(())
    }
}

/// The paths in the linker's listing, whose lines are `NAME => PATH (ADDRESS)` or `PATH (ADDRESS)`.
fn listed_libraries(listing: &[u8]) -> Vec<PathBuf> {
    String::from_utf8_lossy(listing)
        .lines()
        .filter_map(|line| line.trim().rsplit_once(" (0x"))
        .flat_map(|(names, _)| names.split(" => "))
        .filter(|name| name.starts_with('/'))
        .map(PathBuf::from)
        .collect()
}
