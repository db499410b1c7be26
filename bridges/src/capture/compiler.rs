//! What a C compiler needs besides its driver: its passes, the binary utilities, and the C and C++ libraries.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_store::text::{show_lines, show_path};
use vesta_store::{Context, Error, FileKind, Result};

use super::collector::Collector;
use super::{ask, is_program, system_program};

/// The names of C drivers, each with its C++ driver's.
const DRIVERS: [(&str, &str); 3] = [("gcc", "g++"), ("clang", "clang++"), ("cc", "c++")];
const PASSES: &str = "cc1 cc1plus collect2 lto1 lto-wrapper";
const BINARY_UTILITIES: &str =
    "as ld ld.bfd ld.gold ar ranlib nm objcopy objdump readelf strip size strings";
const GCC_COMPANIONS: [&str; 5] = ["gcov", "gcc-ar", "gcc-nm", "gcc-ranlib", "cpp"];
const LIBRARIES: &str = "crt1.o Scrt1.o rcrt1.o gcrt1.o crti.o crtn.o liblto_plugin.so libc.so libc.a libm.so libm.a \
    libmvec.so libmvec.a libdl.so libdl.a libpthread.so libpthread.a librt.so librt.a libutil.so libutil.a libanl.so \
    libanl.a libresolv.so libresolv.a libgcc_s.so libgcc_s.so.1 libstdc++.so libstdc++.a";
/// The starts of the names of what GCC keeps for other languages.
const OTHER_LANGUAGES: [&str; 12] = [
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
/// One header from each package that belongs to the C library.
const C_LIBRARY_HEADERS: [&str; 2] = ["/usr/include/stdio.h", "/usr/include/linux/limits.h"];

/// For compilers that do not know `SOURCE_DATE_EPOCH`, as clang before 16.
const FIXED_DATE_OPTIONS: &str =
    r#"["-Wno-builtin-macro-redefined", "-D__DATE__=\"Jan  1 1980\"", "-D__TIME__=\"00:00:00\""]"#;

fn takes_fixed_date(driver: &Path) -> Result<bool> {
    let mut source = tempfile::NamedTempFile::new().doing("make a temporary file")?;
    std::io::Write::write_all(&mut source, b"__DATE__").at("write", source.path())?;
    let mut command = std::process::Command::new(driver);
    command
        .args(["-x", "c", "-E", "-P"])
        .arg(source.path())
        .env_clear()
        .env("SOURCE_DATE_EPOCH", "0");
    Ok(command
        .env("PATH", super::SYSTEM_PATH)
        .output()
        .at("run", driver)?
        .stdout
        .trim_ascii()
        .ends_with(b"1970\""))
}

/// `x86_64-linux-gnu-g++-12` gives its start, the pair of drivers that it belongs to, and its end.
fn split_name(driver: &Path) -> Option<(&str, (&'static str, &'static str), &str)> {
    let name = driver.file_name()?.to_str()?;
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.' || c == '-');
    let start = stem.rfind('-').map_or(0, |dash| dash + 1);
    let pair = DRIVERS
        .into_iter()
        .find(|(c, cxx)| [*c, *cxx].contains(&&stem[start..]))?;
    Some((&name[..start], pair, &name[stem.len()..]))
}

pub(super) fn is_compiler(program: &Path) -> bool {
    split_name(program).is_some()
}

/// The path that `driver` prints for `option`, if it knows one.
pub(super) fn printed_path(driver: &Path, option: &str) -> Result<Option<PathBuf>> {
    let output = ask(driver, [option])?;
    Ok(
        Some(PathBuf::from(OsStr::from_bytes(output.stdout.trim_ascii())))
            .filter(|path| path.is_absolute() && path.exists()),
    )
}

pub(super) fn add(collector: &mut Collector, driver: &Path) -> Result<()> {
    let include_directories = include_directories(driver)?;
    add_drivers(collector, driver)?;
    if !takes_fixed_date(driver)? {
        collector.add_text(
            Path::new("/c-options.json"),
            FileKind::Plain,
            FIXED_DATE_OPTIONS.as_bytes(),
        )?;
    }
    for name in PASSES.split(' ') {
        printed_path(driver, &format!("-print-prog-name={name}"))?
            .map_or(Ok(()), |pass| collector.add(&pass))?;
    }
    for name in BINARY_UTILITIES.split(' ') {
        let own = printed_path(driver, &format!("-print-prog-name={name}"))?;
        own.or_else(|| system_program(name))
            .map_or(Ok(()), |path| collector.add_program(&path, name.as_ref()))?;
    }
    let is_foreign = |name: &[u8]| {
        OTHER_LANGUAGES
            .iter()
            .any(|start| name.starts_with(start.as_bytes()))
    };
    let runtime = printed_path(driver, "-print-libgcc-file-name")?
        .and_then(|file| Some(file.parent()?.to_owned()));
    for directory in runtime
        .into_iter()
        .chain(printed_path(driver, "-print-resource-dir")?)
    {
        collector.add_except(&directory, &is_foreign)?;
    }
    for name in LIBRARIES.split(' ') {
        printed_path(driver, &format!("-print-file-name={name}"))?
            .map_or(Ok(()), |library| collector.add(&library))?;
    }
    // `ar` indexes objects for link-time optimisation through this.
    collector.add(Path::new("/usr/lib/bfd-plugins/liblto_plugin.so"))?;
    add_headers(collector, &include_directories)
}

/// The drivers go by their own names, and by `cc` and `c++`.
fn add_drivers(collector: &mut Collector, driver: &Path) -> Result<()> {
    let real = driver.canonicalize().unwrap_or_default();
    // `cc` is mostly a link, and what it leads to says more of its companions.
    let named = if split_name(&real).is_some() && driver.ends_with("cc") {
        &real
    } else {
        driver
    };
    let Some((start, (c, cxx), end)) = split_name(named) else {
        return collector.add_program(driver, "cc".as_ref());
    };
    let companions = GCC_COMPANIONS
        .into_iter()
        .filter(|_| c == "gcc")
        .map(|name| (name, name));
    for (name, generic) in [(c, "cc"), (cxx, "c++")].into_iter().chain(companions) {
        let path = named.with_file_name(format!("{start}{name}{end}"));
        if is_program(&path) {
            collector.add_program(&path, name.as_ref())?;
            collector.add_alias(generic, name);
        }
    }
    Ok(())
}

fn include_directories(driver: &Path) -> Result<Vec<PathBuf>> {
    let mut directories = Vec::new();
    for language in ["c", "c++"] {
        let output = ask(driver, ["-x", language, "-E", "-v", "/dev/null"])?;
        let report = show_lines(&output.stderr);
        if language == "c" && !output.status.success() {
            let message = format!(
                "{} does not work as a C compiler:\n{}",
                show_path(driver),
                report.trim_end()
            );
            return Err(Error::new(message).hint("name gcc or clang"));
        }
        let list = report
            .lines()
            .skip_while(|line| !line.starts_with("#include <"))
            .skip(1);
        directories.extend(
            list.map_while(|line| line.strip_prefix(' '))
                .map(PathBuf::from),
        );
    }
    Ok(directories)
}

/// Takes the compiler's own headers and the C library's, but not those of whatever else is installed:
/// a model must name its other libraries, or it would build on one machine only.
fn add_headers(collector: &mut Collector, directories: &[PathBuf]) -> Result<()> {
    let c_library = packaged_headers(&C_LIBRARY_HEADERS.map(OsStr::new))?;
    for directory in directories
        .iter()
        .filter(|directory| !directory.ends_with("local/include"))
    {
        let real = directory.canonicalize().unwrap_or_default();
        let is_shared = real.starts_with("/usr/include")
            && !real.components().any(|name| name.as_os_str() == "c++");
        match &c_library {
            Some(headers) if is_shared => {
                headers
                    .iter()
                    .filter(|header| header.starts_with(&real))
                    .try_for_each(|header| collector.add(header))?;
            }
            _ => collector.add(directory)?,
        }
    }
    Ok(())
}

/// The headers of the packages that hold `files`. `None` if there is no `dpkg` that knows.
pub(super) fn packaged_headers(files: &[&OsStr]) -> Result<Option<Vec<PathBuf>>> {
    let Some(dpkg) = system_program("dpkg-query") else {
        return Ok(None);
    };
    let owners = ask(&dpkg, [&[OsStr::new("--search")], files].concat())?;
    let packages = String::from_utf8_lossy(&owners.stdout).into_owned();
    let packages = packages
        .lines()
        .filter_map(|line| line.split_once(": "))
        .flat_map(|(names, _)| names.split(", "));
    let files = ask(&dpkg, ["--listfiles"].into_iter().chain(packages))?;
    let paths = files
        .stdout
        .split(|&b| b == b'\n')
        .map(|line| PathBuf::from(OsStr::from_bytes(line)));
    let headers = paths
        .filter(|path| path.starts_with("/usr/include") && (path.is_symlink() || path.is_file()));
    Ok((owners.status.success() && files.status.success()).then(|| headers.collect()))
}
