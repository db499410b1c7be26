//! Captures a C compiler: GCC or clang, for both C and C++.
//!
//! The program that the user names is only a *driver*. It needs its passes, the binary utilities,
//! and the headers and libraries of C and C++. Where those lie differs from system to system, so
//! the driver itself is asked.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::NamedTempFile;
use vesta_evaluator::internal::FIXED_DATE_OPTIONS;
use vesta_store::text::{show_lines, show_path};
use vesta_store::{Context, Error, FileKind, Result};

use super::collector::Collector;
use super::dpkg::{self, SYSTEM_HEADERS};
use super::machine::{SYSTEM_PATH, entries_of, is_program, output_of, system_program};

/// The name of each known C driver, with that of its C++ driver.
const DRIVERS: [(&str, &str); 3] = [("gcc", "g++"), ("clang", "clang++"), ("cc", "c++")];

/// The programs that GCC's driver runs from a directory of its own.
const PASSES: &str = "cc1 cc1plus collect2 lto1 lto-wrapper";

const BINARY_UTILITIES: &str =
    "as ld ld.bfd ld.gold ar ranlib nm objcopy objdump readelf strip size strings";

/// The programs that lie beside GCC's driver, and have its target and version in their names.
const GCC_COMPANIONS: [&str; 5] = ["gcov", "gcc-ar", "gcc-nm", "gcc-ranlib", "cpp"];

/// The start-up files and the libraries that make up the C and C++ runtimes.
const LIBRARIES: &str = "crt1.o Scrt1.o rcrt1.o gcrt1.o crti.o crtn.o liblto_plugin.so libc.so \
    libc.a libm.so libm.a libmvec.so libmvec.a libdl.so libdl.a libpthread.so libpthread.a \
    librt.so librt.a libutil.so libutil.a libanl.so libanl.a libresolv.so libresolv.a libgcc_s.so \
    libgcc_s.so.1 libstdc++.so libstdc++.a";

/// Names in GCC's own directory that start like this serve other languages, or plugins.
const UNWANTED_PREFIXES: [&str; 12] = [
    "f951",
    "go1",
    "d21",
    "gnat",
    "ada",
    "cc1obj",
    "cc1gm2",
    "m2",
    "finclude",
    "plugin",
    "libgfortran",
    "libcaf",
];

/// One header from each system package that belongs to the C library.
const C_LIBRARY_HEADERS: [&str; 2] = ["/usr/include/stdio.h", "/usr/include/linux/limits.h"];

/// `std/c` adds the options in this file to every compile, if the toolchain has it.
const OPTIONS_FILE: &str = "/c-options.json";

/// A driver's file name in its parts. The examples are for `x86_64-linux-gnu-g++-12`.
struct DriverName<'a> {
    /// `x86_64-linux-gnu-`
    target: &'a str,
    /// `gcc`
    c_driver: &'static str,
    /// `g++`
    cxx_driver: &'static str,
    /// `-12`
    version: &'a str,
}

impl DriverName<'_> {
    /// Returns `None` if `driver` is not named like any of the [`DRIVERS`].
    fn of(driver: &Path) -> Option<DriverName<'_>> {
        let name = driver.file_name()?.to_str()?;
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.' || c == '-');
        let (target, base) = stem.split_at(stem.rfind('-').map_or(0, |dash| dash + 1));
        let (c_driver, cxx_driver) = DRIVERS
            .into_iter()
            .find(|&(c, cxx)| base == c || base == cxx)?;
        Some(DriverName {
            target,
            c_driver,
            cxx_driver,
            version: &name[stem.len()..],
        })
    }
}

/// Whether `program` is a C or C++ driver, going by its name.
pub(super) fn is_compiler(program: &Path) -> bool {
    DriverName::of(program).is_some()
}

/// The path that `driver` prints for `option`, if that exists. For a file that it does not know, a
/// driver prints the bare name.
pub(super) fn printed_path(driver: &Path, option: &str) -> Result<Option<PathBuf>> {
    let output = output_of(driver, [option])?;
    let path = PathBuf::from(OsStr::from_bytes(output.stdout.trim_ascii()));
    let is_known = path.is_absolute() && path.exists();
    Ok(is_known.then_some(path))
}

/// Adds the whole compiler that `driver` belongs to.
pub(super) fn add(collector: &mut Collector, driver: &Path) -> Result<()> {
    // This goes first, since it also finds out whether `driver` works at all.
    let include_directories = include_directories(driver)?;
    add_drivers(collector, driver)?;
    if !honours_source_date_epoch(driver)? {
        // The file's bytes are part of a toolchain's UID, so its spacing must stay as it is.
        let options = FIXED_DATE_OPTIONS.map(|option| format!("{option:?}"));
        let options = format!("[{}]", options.join(", "));
        collector.add_contents(Path::new(OPTIONS_FILE), FileKind::Plain, options.as_bytes())?;
    }
    add_passes_and_utilities(collector, driver)?;
    add_own_tree(collector, driver)?;
    add_libraries(collector, driver)?;
    add_headers(collector, &include_directories)
}

/// The driver beside `driver` that goes by the command `cc` or `c++`, if there is one.
pub(super) fn driver_for(driver: &Path, command: &str) -> Option<PathBuf> {
    let parts = DriverName::of(driver)?;
    let name = if command == "cc" {
        parts.c_driver
    } else {
        parts.cxx_driver
    };
    let path = driver.with_file_name(format!("{}{name}{}", parts.target, parts.version));
    is_program(&path).then_some(path)
}

/// Adds the parts that a cross compiler, or one outside the system's directories, keeps to itself.
/// No other package has files there, and no list of names would cover them all.
fn add_own_tree(collector: &mut Collector, driver: &Path) -> Result<()> {
    let real = driver.canonicalize().unwrap_or_default();
    let prefix = real.ancestors().nth(2).unwrap_or(&real);
    let target = output_of(driver, ["-dumpmachine"])?.stdout;
    let target_directory = prefix.join(OsStr::from_bytes(target.trim_ascii()));
    let has_target = !target.trim_ascii().is_empty();

    let mut directories = Vec::from_iter(printed_path(driver, "-print-sysroot")?);
    if has_target {
        directories
            .extend(["lib", "lib64", "lib32", "sysroot"].map(|name| target_directory.join(name)));
    }
    for directory in directories {
        // A native compiler may give the machine's own root as its sysroot.
        let real = directory.canonicalize().unwrap_or_default();
        if !prefix.starts_with(&real) && !Path::new("/usr").starts_with(&real) {
            // Of a sysroot, only these parts are for compiling.
            let parts = [
                "usr/include",
                "usr/lib",
                "usr/lib64",
                "usr/lib32",
                "include",
                "lib",
                "lib64",
                "lib32",
            ];
            match directory.join("usr").is_dir() {
                true => parts
                    .iter()
                    .try_for_each(|part| collector.add_self_contained(&directory.join(part)))?,
                false => collector.add_self_contained(&directory)?,
            }
        }
    }
    if let Some(pass) = printed_path(driver, "-print-prog-name=cc1")? {
        collector.add(&pass.with_file_name("liblto_plugin.so"))?;
    }
    // clang reads its default options from files beside its driver.
    for file in entries_of(&real.with_file_name("")) {
        if file.extension() == Some("cfg".as_ref()) {
            collector.add(&file)?;
        }
    }
    Ok(())
}

/// Adds the C and C++ drivers, which go by their own names and by `cc` and `c++`.
fn add_drivers(collector: &mut Collector, driver: &Path) -> Result<()> {
    // `cc` is mostly a link, and the name that it leads to says more about the compiler.
    let real = driver.canonicalize().unwrap_or_default();
    let named = if is_compiler(&real) && driver.ends_with("cc") {
        &real
    } else {
        driver
    };
    let Some(parts) = DriverName::of(named) else {
        return collector.add_program(driver, "cc".as_ref());
    };
    let sibling = |name| named.with_file_name(format!("{}{name}{}", parts.target, parts.version));

    for (name, alias) in [(parts.c_driver, "cc"), (parts.cxx_driver, "c++")] {
        let path = sibling(name);
        if is_program(&path) {
            collector.add_program(&path, name.as_ref())?;
            collector.add_alias(alias, name);
        }
    }
    if parts.c_driver == "gcc" {
        for name in GCC_COMPANIONS {
            let path = sibling(name);
            if is_program(&path) {
                collector.add_program(&path, name.as_ref())?;
            }
        }
    }
    Ok(())
}

/// Whether `__DATE__` follows `SOURCE_DATE_EPOCH`. If not, objects would differ from day to day.
fn honours_source_date_epoch(driver: &Path) -> Result<bool> {
    let mut source = NamedTempFile::new().doing("make a temporary file")?;
    source.write_all(b"__DATE__").at("write", source.path())?;
    let output = Command::new(driver)
        .args(["-x", "c", "-E", "-P"])
        .arg(source.path())
        .env_clear()
        .env("SOURCE_DATE_EPOCH", "0")
        .env("PATH", SYSTEM_PATH)
        .output()
        .at("run", driver)?;
    // With an epoch of 0, `__DATE__` is "Jan  1 1970".
    Ok(output.stdout.trim_ascii().ends_with(b"1970\""))
}

fn add_passes_and_utilities(collector: &mut Collector, driver: &Path) -> Result<()> {
    let driver_program = |name| printed_path(driver, &format!("-print-prog-name={name}"));
    for name in PASSES.split(' ') {
        if let Some(pass) = driver_program(name)? {
            collector.add(&pass)?;
        }
    }
    for name in BINARY_UTILITIES.split(' ') {
        // A cross compiler's lie beside it, with the target in their names.
        let target = DriverName::of(driver).map_or("", |parts| parts.target);
        let beside = Some(driver.with_file_name(format!("{target}{name}")))
            .filter(|path| !target.is_empty() && is_program(path));
        if let Some(utility) = driver_program(name)?
            .or(beside)
            .or_else(|| system_program(name))
        {
            collector.add_program(&utility, name.as_ref())?;
        }
    }
    Ok(())
}

/// Adds the compiler's own directories, and the C and C++ runtimes.
fn add_libraries(collector: &mut Collector, driver: &Path) -> Result<()> {
    let is_unwanted = |name: &[u8]| {
        UNWANTED_PREFIXES
            .iter()
            .any(|prefix| name.starts_with(prefix.as_bytes()))
    };
    if let Some(libgcc) = printed_path(driver, "-print-libgcc-file-name")?
        && let Some(directory) = libgcc.parent()
    {
        collector.add_except(directory, &is_unwanted)?;
    }
    if let Some(clang_directory) = printed_path(driver, "-print-resource-dir")? {
        collector.add_except(&clang_directory, &is_unwanted)?;
    }
    for name in LIBRARIES.split(' ') {
        if let Some(library) = printed_path(driver, &format!("-print-file-name={name}"))? {
            collector.add(&library)?;
        }
    }
    // `ar` indexes objects for link-time optimisation through this.
    collector.add(Path::new("/usr/lib/bfd-plugins/liblto_plugin.so"))
}

/// The directories that `driver` searches for `#include <...>`. It fails if `driver` cannot
/// preprocess C; C++ is optional.
fn include_directories(driver: &Path) -> Result<Vec<PathBuf>> {
    let mut directories = Vec::new();
    for language in ["c", "c++"] {
        let output = output_of(driver, ["-x", language, "-E", "-v", "/dev/null"])?;
        let report = show_lines(&output.stderr);
        if language == "c" && !output.status.success() {
            let message = format!(
                "{} does not work as a C compiler:\n{}",
                show_path(driver),
                report.trim_end()
            );
            return Err(Error::new(message).hint("name gcc or clang"));
        }
        // The list follows its heading, with one indented directory on each line.
        let listed = report
            .lines()
            .skip_while(|line| !line.starts_with("#include <"))
            .skip(1)
            .map_while(|line| line.strip_prefix(' '));
        directories.extend(listed.map(PathBuf::from));
    }
    Ok(directories)
}

/// Adds the compiler's own headers and the C library's, but not those of whatever else is
/// installed. A model must name its other libraries, or it would build on one machine only.
///
/// Without dpkg the C library's headers cannot be told from the rest, and all are taken.
fn add_headers(collector: &mut Collector, directories: &[PathBuf]) -> Result<()> {
    let c_library = dpkg::headers_packaged_with(&C_LIBRARY_HEADERS.map(OsStr::new))?;
    for directory in directories {
        if directory.ends_with("local/include") {
            continue;
        }
        let real = directory.canonicalize().unwrap_or_default();
        let is_cxx_library = real.components().any(|name| name.as_os_str() == "c++");
        let is_shared_with_others = real.starts_with(SYSTEM_HEADERS) && !is_cxx_library;
        match &c_library {
            Some(headers) if is_shared_with_others => {
                for header in headers.iter().filter(|header| header.starts_with(&real)) {
                    collector.add(header)?;
                }
            }
            _ => collector.add(directory)?,
        }
    }
    Ok(())
}
