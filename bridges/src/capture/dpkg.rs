//! Asks Debian's package database which files belong together.
//!
//! `/usr/include` mixes the headers of everything that is installed, and only the packages that
//! hold them tell them apart.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_store::Result;

use super::machine::{output_of, system_program};

pub(super) const SYSTEM_HEADERS: &str = "/usr/include";

/// The headers among [`files_packaged_with`].
pub(super) fn headers_packaged_with(files: &[&OsStr]) -> Result<Option<Vec<PathBuf>>> {
    let mut all = files_packaged_with(files)?;
    if let Some(all) = &mut all {
        all.retain(|path| {
            path.starts_with(SYSTEM_HEADERS) && (path.is_symlink() || path.is_file())
        });
    }
    Ok(all)
}

/// All paths of the packages that hold `files`. Returns `None` if the machine has no dpkg, or one
/// of the files is in no package.
pub(super) fn files_packaged_with(files: &[&OsStr]) -> Result<Option<Vec<PathBuf>>> {
    let Some(dpkg) = system_program("dpkg-query") else {
        return Ok(None);
    };
    // Each line is `PACKAGE, PACKAGE: PATH`.
    let search = output_of(&dpkg, [&[OsStr::new("--search")], files].concat())?;
    let lines = String::from_utf8_lossy(&search.stdout);
    let packages = lines
        .lines()
        .filter_map(|line| line.split_once(": "))
        .flat_map(|(names, _)| names.split(", "));

    let listing = output_of(&dpkg, ["--listfiles"].into_iter().chain(packages))?;
    if !search.status.success() || !listing.status.success() {
        return Ok(None);
    }
    let lines = listing.stdout.split(|&byte| byte == b'\n');
    Ok(Some(
        lines.map(|line| OsStr::from_bytes(line).into()).collect(),
    ))
}

/// One installed package.
pub(super) struct Package {
    pub name: String,
    pub version: String,
    /// Its files, links and directories. No directory on the way to one is a link.
    pub files: Vec<PathBuf>,
}

/// All installed packages. There are none on a machine without dpkg.
#[derive(Default)]
pub(super) struct PackageDatabase {
    packages: Vec<Package>,
    /// For each path, the index of a package that has it.
    owners: HashMap<PathBuf, usize>,
}

impl PackageDatabase {
    pub(super) fn read() -> Result<PackageDatabase> {
        let mut database = PackageDatabase::default();
        let Some(dpkg) = system_program("dpkg-query") else {
            return Ok(database);
        };
        // Each path comes on a line of its own, after a space.
        let format = r"--showformat=${db:Status-Status} ${Package} ${Version}\n${db-fsys:Files}";
        let listing = output_of(&dpkg, ["--show", format])?.stdout;
        // A package may still name /bin where that has become a link to /usr/bin.
        let mut real_directories = HashMap::new();
        let mut current = None;
        for line in listing.split(|&byte| byte == b'\n') {
            let Some(path) = line.strip_prefix(b" ") else {
                current = database.add_package(&String::from_utf8_lossy(line));
                continue;
            };
            let path = Path::new(OsStr::from_bytes(path));
            if let (Some(index), Some(directory), Some(name)) =
                (current, path.parent(), path.file_name())
                && let Some(real) = real_directories
                    .entry(directory)
                    .or_insert_with(|| directory.canonicalize().ok())
            {
                database.packages[index].files.push(real.join(name));
                database.owners.entry(real.join(name)).or_insert(index);
            }
        }
        Ok(database)
    }

    /// Returns its index, if it is installed. Its forms for several architectures count as one.
    fn add_package(&mut self, heading: &str) -> Option<usize> {
        let (name, version) = heading.strip_prefix("installed ")?.split_once(' ')?;
        if self.packages.last().is_none_or(|last| last.name != name) {
            self.packages.push(Package {
                name: name.into(),
                version: version.into(),
                files: Vec::new(),
            });
        }
        Some(self.packages.len() - 1)
    }

    pub(super) fn named(&self, name: &str) -> Option<&Package> {
        self.packages.iter().find(|package| package.name == name)
    }

    /// The package of the file or link at `path`. A directory has none, since many share it.
    pub(super) fn owner(&self, path: &Path) -> Option<&Package> {
        let index = self.owners.get(path).filter(|_| !path.is_dir())?;
        Some(&self.packages[*index])
    }
}
