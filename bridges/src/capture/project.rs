//! Captures what an adopted project takes from the machine.
//!
//! The result depends only on the machine and on what a lock file lists. So a teammate whose
//! machine has the same packages gets the very same directory, and can use the author's cached
//! results.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use vesta_store::internal::LOCK_FILE;
use vesta_store::text::show_path;
use vesta_store::{Blob, Context, Digest, Error, FileKind, Result, Store};
use vesta_vfs::INPUT_TIME;

use super::collector::Collector;
use super::dpkg::PackageDatabase;
use super::machine::SYSTEM_PATH;
use super::{Machine, SHELL_AND_UTILITIES, add_system_programs, companions, compiler};
use crate::adoption::{BuildSystem, Taken, TakenKind, Visibility};
use crate::sandbox::HOST;

/// Small programs that build files may come to use, and that are taken in case they do.
const USUAL_PROGRAMS: &str = "gzip pkg-config tar which";

/// A package's files in these places are of no use to a build.
const NEEDLESS_DIRECTORIES: [&str; 6] = [
    "/usr/share/bug",
    "/usr/share/doc",
    "/usr/share/info",
    "/usr/share/lintian",
    "/usr/share/locale",
    "/usr/share/man",
];

/// aclocal reads every file here, and that does not mean that a project uses their packages.
const SHARED_MACROS: &str = "/usr/share/aclocal";

/// Whatever reads the time looks here for the sandbox's zone, and knows it just as well without.
const TIME_ZONE_FILES: [&str; 2] = ["/usr/share/zoneinfo/UTC", "/usr/share/zoneinfo/Etc/UTC"];

/// The model sets `PYTHONUSERBASE` from this file, for programs that `pip --user` has installed.
const PYTHON_USER_BASE_FILE: &str = "/python-user-base";

/// How many hex digits of a file's hash stand in a lock. They only serve to show a difference.
const HASH_DIGITS: usize = 16;

/// The interpreter of a system's script is the system's own, whatever the user's `PATH` has.
static SYSTEM: LazyLock<Machine> = LazyLock::new(|| Machine {
    search_path: SYSTEM_PATH.into(),
    working_directory: "/".into(),
    pkg_config_variables: Vec::new(),
});

/// This machine, as the source of one project's tools.
pub struct ProjectMachine<'a> {
    /// What every capture starts from: the compiler, and the build system's programs.
    with_programs: (Collector<'a>, Taken),
    packages: PackageDatabase,
    pub visibility: Visibility,
}

impl<'a> ProjectMachine<'a> {
    /// Finds the programs of `system` as the user's shell would, stores them and makes them
    /// visible.
    pub fn new(
        store: &'a Store,
        machine: &Machine,
        system: BuildSystem,
        mut visibility: Visibility,
    ) -> Result<Self> {
        let mut programs = vec![("cc", machine.compiler(None)?)];
        for (name, package) in system.programs() {
            let Some(path) = machine.find_without_shims(name.as_ref()) else {
                let message =
                    format!("a {system} project needs `{name}`, and this machine has none");
                return Err(
                    Error::new(message).hint(format!("install it: sudo apt-get install {package}"))
                );
            };
            programs.push((name, path));
        }
        for (_, path) in &programs {
            visibility.show_prefix_of(path);
        }
        let packages = PackageDatabase::read()?;
        let mut collector = Collector::new(store, &SYSTEM)?;
        let taken = add_programs(&mut collector, &programs, &packages)?;
        Ok(ProjectMachine {
            with_programs: (collector, taken),
            packages,
            visibility,
        })
    }

    /// Adds to `wanted` the packages of the files that a trial has `found`, or else those files.
    pub fn add_found(&self, wanted: &mut Taken, found: &BTreeSet<PathBuf>) {
        // A compiled module comes with its source.
        let is_needless = |path: &Path| {
            is_compiled_module(path) || TIME_ZONE_FILES.map(Path::new).contains(&path)
        };
        for path in found.iter().filter(|path| !is_needless(path)) {
            let package = self
                .packages
                .owner(path)
                .filter(|_| !path.starts_with(SHARED_MACROS));
            let key = match (package, path.to_str()) {
                (Some(package), _) => (TakenKind::Package, package.name.clone()),
                (None, Some(path)) if !path.contains(char::is_control) => {
                    (TakenKind::File, path.into())
                }
                _ => continue,
            };
            wanted.entry(key).or_default();
        }
    }

    /// Stores the programs, and those packages and files of `wanted` that the machine has. Returns
    /// the directory, and all that went into it.
    pub fn capture(&self, wanted: &Taken) -> Result<(Digest, Taken)> {
        let (mut collector, mut taken) = self.with_programs.clone();
        for key @ (kind, name) in wanted.keys() {
            let version = match kind {
                TakenKind::Package => self.add_package(&mut collector, name)?,
                TakenKind::File => self.add_file(&mut collector, Path::new(name))?,
                TakenKind::Program | TakenKind::Part => None,
            };
            taken.extend(version.map(|version| (key.clone(), version)));
        }
        for path in collector.added() {
            if let Some(package) = self.packages.owner(&path)
                && !taken.contains_key(&(TakenKind::Package, package.name.clone()))
            {
                taken.insert(
                    (TakenKind::Part, package.name.clone()),
                    package.version.clone(),
                );
            }
            add_compiled_modules(&mut collector, &path)?;
        }
        Ok((collector.finish()?, taken))
    }

    /// Returns its version, if it is installed.
    fn add_package(&self, collector: &mut Collector, name: &str) -> Result<Option<String>> {
        let Some(package) = self.packages.named(name) else {
            return Ok(None);
        };
        for path in &package.files {
            let is_needless = NEEDLESS_DIRECTORIES
                .iter()
                .any(|needless| path.starts_with(needless));
            if !is_needless && (path.is_symlink() || path.is_file()) {
                self.add_if_visible(collector, path)?;
            }
        }
        Ok(Some(package.version.clone()))
    }

    /// Returns its hash, if it exists.
    fn add_file(&self, collector: &mut Collector, path: &Path) -> Result<Option<String>> {
        if path.symlink_metadata().is_err() {
            return Ok(None);
        }
        if !self.add_if_visible(collector, path)? && path.is_file() {
            let real = path.canonicalize().at("read", path)?;
            let (path, directory) = (show_path(path), show_path(real.parent().unwrap_or(&real)));
            return Err(Error::new(format!(
                "{LOCK_FILE} lists {path}, which is not one of the \
                system's files"
            ))
            .hint(format!(
                "if the project may have it, allow that: vesta adopt --path \
                    {directory}; or delete that line"
            )));
        }
        Ok(Some(if path.is_file() && !path.is_symlink() {
            hash_of(path)?
        } else {
            "link".into()
        }))
    }

    /// Adds the one file or link at `path`, unless that leads to something that a trial cannot see.
    fn add_if_visible(&self, collector: &mut Collector, path: &Path) -> Result<bool> {
        let real = path.canonicalize().unwrap_or(path.into());
        let is_visible =
            self.visibility.leads_through(path) && self.visibility.leads_through(&real);
        if is_visible {
            collector.add_one(path)?;
        }
        Ok(is_visible)
    }
}

/// Adds `programs`, a shell and the utilities, and returns what a lock file says of the programs.
fn add_programs(
    collector: &mut Collector,
    programs: &[(&str, PathBuf)],
    packages: &PackageDatabase,
) -> Result<Taken> {
    let mut taken = Taken::new();
    for (name, path) in programs {
        if *name == "cc" {
            compiler::add(collector, path)?;
        } else {
            collector.add_program(path, name.as_ref())?;
            companions::add(collector, path)?;
        }
        let real = path.canonicalize().at("read", path)?;
        let version = match packages.owner(&real) {
            Some(package) => format!("{}={}", package.name, package.version),
            None => hash_of(&real)?,
        };
        taken.insert((TakenKind::Program, name.to_string()), version);
        if let Some(prefix) = path
            .ancestors()
            .nth(2)
            .filter(|prefix| prefix.ends_with(".local"))
        {
            let prefix = prefix.as_os_str().as_bytes();
            collector.add_contents(Path::new(PYTHON_USER_BASE_FILE), FileKind::Plain, prefix)?;
        }
    }
    add_system_programs(collector, SHELL_AND_UTILITIES)?;
    add_system_programs(collector, USUAL_PROGRAMS)?;
    // A project's tests may use either loopback address.
    let hosts = format!("127.0.0.1 localhost {HOST}\n::1 localhost ip6-localhost\n");
    collector.add_contents(Path::new("/etc/hosts"), FileKind::Plain, hosts.as_bytes())?;
    Ok(taken)
}

fn hash_of(path: &Path) -> Result<String> {
    let contents = Blob::of_stream(File::open(path).at("read", path)?)?;
    Ok(contents.digest.to_string()[..HASH_DIGITS].into())
}

fn is_compiled_module(path: &Path) -> bool {
    path.parent()
        .is_some_and(|directory| directory.ends_with("__pycache__"))
}

/// Adds the compiled forms of the Python module `source`, so that no run has to compile it again.
///
/// Each starts with four bytes of version, four of flags, and then its source's time and size
/// (PEP 552). A sandbox shows every file with one time, so that is put in.
fn add_compiled_modules(collector: &mut Collector, source: &Path) -> Result<()> {
    /// The minor versions of Python that are looked for. The format dates from 3.7.
    const MINOR_VERSIONS: std::ops::Range<u32> = 7..30;
    if source.extension() != Some("py".as_ref()) {
        return Ok(());
    }
    let (Some(stem), Ok(metadata)) = (source.file_stem(), source.metadata()) else {
        return Ok(());
    };
    let stamp = |time: i64| {
        [0, time as u32, metadata.len() as u32]
            .map(u32::to_le_bytes)
            .concat()
    };
    for minor in MINOR_VERSIONS {
        let name = format!("__pycache__/{}.cpython-3{minor}.pyc", stem.display());
        let path = source.with_file_name(name);
        if let Ok(mut compiled) = fs::read(&path)
            && let Some(header) = compiled.get_mut(4..16)
            && *header == stamp(metadata.mtime())
        {
            header.copy_from_slice(&stamp(INPUT_TIME));
            collector.add_contents(&path, FileKind::Plain, &compiled)?;
        }
    }
    Ok(())
}
