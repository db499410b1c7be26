//! Which parts of the machine a trial sees. Nothing else can be captured for a project.
//!
//! A lock file comes with a project, and so may be anybody's. It therefore has no say in this.

use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};

use crate::capture::COMPILER_WRAPPERS;

/// Where programs and libraries are installed for the whole machine.
const SYSTEM_DIRECTORIES: [&str; 7] = ["/usr", "/opt", "/bin", "/sbin", "/lib", "/lib32", "/lib64"];

/// What builds need of `/etc`. The rest describes the machine, and may have secrets. An entry that
/// ends in `*` stands for all names that start so.
const SHOWN_IN_ETC: [&str; 12] = [
    "alternatives",
    "debian_version",
    "java*",
    "ld.so.conf",
    "ld.so.conf.d",
    "magic",
    "os-release",
    "perl",
    "protocols",
    "python3*",
    "services",
    "xml",
];

/// What shows of the prefix of a program that is installed elsewhere. That may be `~/.local`, whose
/// `share` has the user's own data.
const SHOWN_IN_PREFIX: [&str; 6] = ["bin", "include", "lib", "lib64", "libexec", "pyvenv.cfg"];

/// `ar` and `nm` load every plug-in here, and so would bring in any other compiler that is
/// installed.
const LINKER_PLUGINS: &str = "/usr/lib/bfd-plugins";

/// The parts of the machine that show.
#[derive(Clone)]
pub struct Visibility {
    roots: Vec<PathBuf>,
    /// These do not show for being below a root. A root that lies within one of them does.
    private: Vec<PathBuf>,
}

impl Visibility {
    /// The system's directories, without what lies in `private`, such as the user's home.
    pub fn of_system(private: &[&Path]) -> Visibility {
        let real = private.iter().filter_map(|path| path.canonicalize().ok());
        Visibility {
            roots: SYSTEM_DIRECTORIES.map(PathBuf::from).into(),
            private: real.filter(|path| path.parent().is_some()).collect(),
        }
    }

    /// Shows the absolute `path` too. Returns `false`, and does not, if it has a private directory
    /// in it, or does not exist.
    pub fn show(&mut self, path: &Path) -> bool {
        let Ok(real) = path.canonicalize() else {
            return false;
        };
        if self
            .private
            .iter()
            .any(|private| private.starts_with(&real))
        {
            return false;
        }
        // The links on the way to it show as the directories above a root do.
        self.roots.extend([path.components().collect(), real]);
        true
    }

    /// Shows what is installed together with `program`.
    pub fn show_prefix_of(&mut self, program: &Path) {
        for path in [
            program.to_owned(),
            program.canonicalize().unwrap_or_default(),
        ] {
            let Some(prefix) = path.ancestors().nth(2).filter(|_| !self.contains(&path)) else {
                continue;
            };
            self.show(&path);
            for name in SHOWN_IN_PREFIX {
                self.show(&prefix.join(name));
            }
        }
    }

    /// Whether `path` shows with all that is in it, going by its spelling.
    pub fn contains(&self, path: &Path) -> bool {
        let is_hidden = |name: Component| match name {
            // A build would use a compiler cache that it found, and that has no place in a sandbox.
            Component::Normal(name) => COMPILER_WRAPPERS.iter().any(|wrapper| name == *wrapper),
            other => other != Component::RootDir,
        };
        let shows = |root: &PathBuf| {
            let hides = |private: &PathBuf| path.starts_with(private) && !root.starts_with(private);
            path.starts_with(root) && !self.private.iter().any(hides)
        };
        !path.starts_with(LINKER_PLUGINS)
            && !path.components().any(is_hidden)
            && (self.roots.iter().any(shows) || is_shown_in_etc(path))
    }

    /// Whether `path` shows, if only as the way to something else.
    pub(crate) fn leads_through(&self, path: &Path) -> bool {
        self.contains(path) || self.roots.iter().any(|root| root.starts_with(path))
    }
}

fn is_shown_in_etc(path: &Path) -> bool {
    let below = path.strip_prefix("/etc").ok();
    let Some(name) = below
        .and_then(|below| below.iter().next())
        .and_then(OsStr::to_str)
    else {
        return false;
    };
    SHOWN_IN_ETC
        .iter()
        .any(|shown| match shown.strip_suffix('*') {
            Some(start) => name.starts_with(start),
            None => name == *shown,
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_home_shows_only_where_a_program_is_installed_in_it() {
        let home = tempfile::tempdir().unwrap();
        let home = &home.path().canonicalize().unwrap();
        for directory in [".local/bin", ".local/lib", ".local/share", ".ssh"] {
            std::fs::create_dir_all(home.join(directory)).unwrap();
        }
        std::fs::write(home.join(".local/bin/meson"), "").unwrap();
        let mut visibility = Visibility::of_system(&[home]);
        assert!(!visibility.show(home));
        assert!(!visibility.show(Path::new("/")));
        visibility.show_prefix_of(&home.join(".local/bin/meson"));

        assert!(visibility.contains(&home.join(".local/lib/x.py")));
        assert!(visibility.contains(Path::new("/etc/python3.11/sitecustomize.py")));
        assert!(visibility.leads_through(home) && !visibility.contains(home));
        for hidden in [
            ".ssh/id",
            ".local/share/keys",
            ".local/lib/../../.ssh/id",
            "/etc/shadow",
            "/usr/bin/ccache",
        ] {
            assert!(!visibility.leads_through(&home.join(hidden)), "{hidden}");
        }
    }
}
