//! Whom the engine works for, and in which surroundings.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use vesta_bridges::Machine;
use vesta_store::internal::GitEnvironment;

use crate::settings::Setting;

/// The user's surroundings.
///
/// One server works for many shells, so the engine takes the current directory and the environment
/// from here, and never from its own process.
#[non_exhaustive]
pub struct User {
    /// The absolute path that the user's relative paths start from.
    pub directory: PathBuf,
    /// Environment variables, such as `PATH` and `USER`. No tool ever sees them.
    pub variables: HashMap<String, OsString>,
    /// Whether reports of failures may use a terminal's colours.
    pub wants_colour: bool,
    /// Values that take the place of the repository's settings for remote servers. They are checked
    /// when an evaluation needs them.
    pub remote_settings: Vec<(Setting, String)>,
    /// Whether to use no remote server, whatever the settings say.
    pub no_remote: bool,
}

impl User {
    /// A user in `directory`, with an empty environment.
    pub fn new(directory: PathBuf) -> User {
        User {
            directory,
            variables: HashMap::new(),
            wants_colour: false,
            remote_settings: Vec::new(),
            no_remote: false,
        }
    }

    /// The absolute path that the user means by `path`.
    pub fn path(&self, path: &Path) -> PathBuf {
        self.directory.join(path).components().collect()
    }

    /// The shortest plain way to write an absolute path for the user. Their own directory comes out
    /// as the empty path.
    pub fn relative<'a>(&self, path: &'a Path) -> &'a Path {
        path.strip_prefix(&self.directory).unwrap_or(path)
    }

    pub fn variable(&self, name: &str) -> Option<&OsStr> {
        self.variables.get(name).map(OsString::as_os_str)
    }

    /// Those of the variables in `names` that are set, with their values.
    pub(crate) fn variables_among(&self, names: &[&str]) -> Vec<(String, OsString)> {
        let set = |name: &&str| Some((name.to_string(), self.variable(name)?.to_owned()));
        names.iter().filter_map(set).collect()
    }

    pub(crate) fn git_environment(&self) -> GitEnvironment {
        let variables = self.variables.iter();
        GitEnvironment::among(variables.map(|(name, value)| (name.into(), value.clone())))
    }

    /// The name that the user's versions are recorded under.
    pub(crate) fn author(&self) -> String {
        for variable in ["VESTA_AUTHOR", "USER"] {
            if let Some(name) = self.variable(variable).and_then(OsStr::to_str) {
                return name.to_owned();
            }
        }
        match nix::unistd::User::from_uid(nix::unistd::geteuid()) {
            Ok(Some(account)) => account.name,
            _ => String::new(),
        }
    }

    /// Where to look for the user's programs and libraries, in order to capture them.
    pub(crate) fn machine(&self) -> Machine {
        Machine {
            search_path: self.variable("PATH").unwrap_or_default().to_owned(),
            working_directory: self.directory.clone(),
            pkg_config_variables: self.variables_among(&["PKG_CONFIG_PATH", "PKG_CONFIG_LIBDIR"]),
        }
    }
}
