//! Where the files of a build came from.

use std::ffi::OsString;
use std::path::Path;

use serde::{Deserialize, Serialize};
use vesta_evaluator::{Locations, Reporter};
use vesta_store::text::show_path;
use vesta_store::{Digest, Imports, VersionName, WorkingDirectory};

use crate::Invocation;
use crate::explaining::outside::UsersMachine;

/// Where a model and its files came from: a working directory, a version, or neither.
///
/// An evaluation knows files only by their contents. This is what turns them back into paths that
/// the user can open. It is stored with each build, so its fields are part of the format.
#[derive(Default, Clone, Serialize, Deserialize)]
pub struct Sources {
    /// The working directory's absolute path, and its snapshot.
    pub(crate) directory: Option<(OsString, Digest)>,
    pub(crate) version: Option<VersionName>,
    pub(crate) imports: Imports,
    /// The package's name, or else something to call it by, such as its path.
    pub(crate) package: String,
}

impl Sources {
    pub(crate) fn of_directory(directory: &WorkingDirectory, snapshot: Digest) -> Sources {
        let package = match directory.package() {
            Ok(package) => package.to_string(),
            Err(_) => show_path(directory.path()),
        };
        Sources {
            directory: Some((directory.path().into(), snapshot)),
            package,
            ..Sources::default()
        }
    }

    pub(crate) fn of_version(version: &VersionName, imports: Imports) -> Sources {
        Sources {
            directory: None,
            version: Some(version.clone()),
            imports,
            package: version.package.to_string(),
        }
    }

    /// What to call them in a message: the version if there is one, and otherwise the package.
    pub fn name(&self) -> String {
        match &self.version {
            Some(version) => version.to_string(),
            None => self.package.clone(),
        }
    }

    /// The version that they are, or that the working directory is equal to.
    pub fn version(&self) -> Option<&VersionName> {
        self.version.as_ref()
    }

    /// The working directory that they came from.
    pub fn directory(&self) -> Option<&Path> {
        self.directory.as_ref().map(|(path, _)| Path::new(path))
    }

    /// What the models import, each by the name that they use for it.
    pub fn imports(&self) -> &Imports {
        &self.imports
    }

    /// Puts failures in these sources into words, with paths that the user can open.
    pub fn reporter<'a>(&self, invocation: &Invocation<'a>) -> Reporter<'a> {
        let mount_point = invocation.engine.mounts.usual_point();
        let mut locations = Locations::new(invocation.store, mount_point);
        if let Some((path, snapshot)) = &self.directory {
            let path = invocation.user.relative(path.as_ref());
            locations.set_working_directory(path.into(), *snapshot);
        } else if let Some(version) = &self.version {
            locations.add_version(version.clone());
        }
        locations.add_imports(&self.imports);
        locations.set_outside_world(Box::new(UsersMachine {
            store: invocation.store,
            user: invocation.user,
            directory: self.directory().map(Into::into),
        }));
        Reporter {
            locations,
            colour: invocation.user.wants_colour,
        }
    }

    /// Like [`Sources::reporter`], but never with colour. It is for text that may go into a file.
    pub fn plain_reporter<'a>(&self, invocation: &Invocation<'a>) -> Reporter<'a> {
        Reporter {
            colour: false,
            ..self.reporter(invocation)
        }
    }
}
