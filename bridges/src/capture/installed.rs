//! Finds a header or a library on this machine, to tell the user how a build could have it.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Component, Path, PathBuf};

use super::Machine;
use super::dpkg::{self, SYSTEM_HEADERS};
use super::machine::entries_of;
use super::pkg_config::PkgConfig;

/// A file of an installed library.
pub struct Installed {
    pub path: PathBuf,
    /// The name by which `vesta capture` takes the library, if pkg-config knows it.
    pub pkg_config_name: Option<String>,
}

/// Looks for the header that an `#include` calls `name`.
pub fn installed_header(machine: &Machine, name: &OsStr) -> Option<Installed> {
    if !Path::new(name)
        .components()
        .all(|part| matches!(part, Component::Normal(_)))
    {
        return None;
    }
    let files = PkgConfig(machine).all_pc_files();
    let mut directories = vec![PathBuf::from(SYSTEM_HEADERS), "/usr/local/include".into()];
    directories.extend(
        files
            .iter()
            .filter_map(|file| Some(prefix_of(file)?.join("include"))),
    );
    directories.dedup();
    let mut paths = directories.iter().map(|directory| directory.join(name));
    if let Some(path) = paths.find(|path| path.is_file()) {
        return Some(installed(path, &files));
    }

    // Many libraries have a directory of their own, as in /usr/include/libxml2/libxml/tree.h. A
    // namesake in any other directory is a coincidence, and so is a config.h.
    let below = directories
        .iter()
        .flat_map(|directory| entries_of(directory));
    let mut below = below.filter(|directory| name != "config.h" && directory.join(name).is_file());
    below.find_map(|directory| {
        let file = files.iter().find(|file| searches(file, &directory))?;
        Some(Installed {
            path: directory.join(name),
            pkg_config_name: name_of(file),
        })
    })
}

/// Whether the library of `pc_file` has the compiler search a directory of that name.
fn searches(pc_file: &Path, directory: &Path) -> bool {
    let text = fs::read_to_string(pc_file).unwrap_or_default();
    let settings = text
        .lines()
        .filter(|line| line.starts_with("Cflags:") || line.starts_with("includedir="));
    let mut words = settings.flat_map(str::split_whitespace);
    words.any(|word| Path::new(word).file_name() == directory.file_name())
}

/// Looks for the library that the option `-lNAME` means.
pub fn installed_library(machine: &Machine, name: &OsStr) -> Option<Installed> {
    let files = PkgConfig(machine).all_pc_files();
    let mut directories = vec![PathBuf::from("/usr/lib"), "/usr/local/lib".into()];
    directories.extend(
        files
            .iter()
            .filter_map(|file| Some(file.parent()?.parent()?.into())),
    );
    let file_names =
        [".so", ".a"].map(|suffix| OsString::from_iter(["lib".as_ref(), name, suffix.as_ref()]));
    let mut paths = directories
        .iter()
        .flat_map(|directory| file_names.iter().map(|name| directory.join(name)));
    let path = paths.find(|path| path.is_file())?;
    let option = format!("-l{}", name.to_str()?);
    let links_it = |file: &&PathBuf| {
        let text = fs::read_to_string(file).unwrap_or_default();
        let libs = text.lines().find_map(|line| line.strip_prefix("Libs:"));
        libs.is_some_and(|libs| libs.split_whitespace().any(|word| word == option))
    };
    match files.iter().find(links_it) {
        Some(file) => Some(Installed {
            path,
            pkg_config_name: name_of(file),
        }),
        None => Some(installed(path, &files)),
    }
}

/// The library of `path` is the one whose `.pc` file is in the same system package. Outside those,
/// it is the one with a name that the path has too.
fn installed(path: PathBuf, pc_files: &[PathBuf]) -> Installed {
    let packaged = dpkg::files_packaged_with(&[path.as_os_str()])
        .ok()
        .flatten()
        .unwrap_or_default();
    let is_named_in_path = |file: &&PathBuf| {
        let name = name_of(file).unwrap_or_default();
        path.iter().any(|part| {
            Path::new(part).file_stem() == Some(name.trim_start_matches("lib").as_ref())
        })
    };
    let in_package = || pc_files.iter().filter(|file| packaged.contains(file));
    let file = in_package()
        .find(is_named_in_path)
        .or_else(|| in_package().next());
    let file = file.or_else(|| pc_files.iter().find(is_named_in_path));
    Installed {
        pkg_config_name: file.and_then(|file| name_of(file)),
        path,
    }
}

fn name_of(pc_file: &Path) -> Option<String> {
    Some(pc_file.file_stem()?.to_str()?.into())
}

/// For `PREFIX/lib/pkgconfig/x.pc`, it is `PREFIX`.
fn prefix_of(pc_file: &Path) -> Option<&Path> {
    pc_file.ancestors().nth(3)
}
