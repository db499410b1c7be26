//! Finds the directory, file or version that an argument names.

use std::path::{Path, PathBuf};

use vesta_store::text::{show, show_path};
use vesta_store::{Context, Error, Result, Store, Version, WorkingDirectory};

use crate::Invocation;

/// What an argument such as `DIR|VERSION` names. Paths are absolute.
pub(crate) enum Argument {
    Directory(PathBuf),
    File(PathBuf),
    Version {
        version: Box<Version>,
        /// A path inside the version, as in `hello/3/lib`. It may be empty.
        below: String,
    },
}

impl Argument {
    /// A path that exists is taken to be meant, and anything else must name a version. A path under
    /// the mount's `src` counts as the version that it shows.
    pub(crate) fn find(invocation: &Invocation, name: &Path) -> Result<Argument> {
        let path = invocation.user.path(name);
        let in_mount = invocation.engine.mounts.inside(&path);
        let is_built = |path: &Path| {
            let inside = invocation.engine.mounts.inside(path);
            inside.is_some_and(|inside| inside.starts_with("build"))
        };
        let version_name = match in_mount.and_then(|inside| inside.strip_prefix("src").ok()) {
            Some(inside) => inside,
            // The server cannot look into the mount's `build`.
            None if name.is_relative() && is_built(&invocation.user.directory) => name,
            None if is_built(&path) => {
                let message = format!("{} is a part of a result", show_path(&path));
                return Err(Error::new(message).hint("name its version, such as hello/3"));
            }
            None if path.is_dir() => return Ok(Argument::Directory(path)),
            None if path.exists() => return Ok(Argument::File(path)),
            None => name,
        };
        let text = version_name.to_string_lossy();
        let is_uid = text.starts_with("src-");
        if invocation.store.split_version_name(&text).is_err() && !is_uid {
            if let Some(error) = invocation.store.missing_tag(&text) {
                return Err(error);
            }
            let name = show_path(name);
            let message = format!("`{name}` is neither a directory, a model nor a version");
            return Err(Error::new(message)
                .hint("a version is a package and a number, such as hello/3 or hello/latest"));
        }
        let (version, below) = invocation.store.version_named(&text)?;
        Ok(Argument::Version {
            version: Box::new(version),
            below: below.into(),
        })
    }
}

/// The version called `name`, which must not go on to a path inside it.
pub(crate) fn whole_version(store: &Store, name: &str) -> Result<Version> {
    let (version, below) = store.version_named(name)?;
    if !below.is_empty() {
        let message = format!("`{}` is a path inside a version", show(name.as_bytes()));
        return Err(Error::new(message).hint(format!("name the version itself: {}", version.name)));
    }
    Ok(version)
}

/// Opens the directory at the absolute `path`, so that it can be snapshotted.
pub(crate) fn working_directory(invocation: &Invocation, path: &Path) -> Result<WorkingDirectory> {
    let real = path.canonicalize().at("read", path)?;
    let is_in_mount = invocation.engine.mounts.inside(&real).is_some();
    if is_in_mount || real.starts_with(invocation.store.root()) {
        let path = show_path(path);
        let message = format!("{path} is part of the repository, not a working directory");
        return Err(Error::new(message).hint("`vesta checkout VERSION DIR` makes one"));
    }
    let mut directory = WorkingDirectory::open(&real)?;
    directory.set_git_environment(invocation.user.git_environment());
    Ok(directory)
}

/// Opens the working directory at or above the absolute `path`. If there is none, it is `path`.
pub(crate) fn enclosing_directory(
    invocation: &Invocation,
    path: &Path,
) -> Result<WorkingDirectory> {
    let top = WorkingDirectory::enclosing(path).unwrap_or(path);
    working_directory(invocation, top)
}

/// The working directory at or above the absolute `path`, and the version that it comes from.
pub(crate) fn directory_with_base(
    invocation: &Invocation,
    path: &Path,
) -> Result<(WorkingDirectory, Version)> {
    let real = path.canonicalize().at("read", path)?;
    let directory = enclosing_directory(invocation, &real)?;
    let Some(base) = directory.base(invocation.store, None)? else {
        let path = show_path(path);
        let message = format!("{path} comes from no version in this repository");
        return Err(Error::new(message).hint(
            "`vesta advance` makes its first; `vesta checkout VERSION DIR` makes a directory \
             from one",
        ));
    };
    Ok((directory, base))
}
