//! What a command evaluates: a working directory, a model in one, a version, or an expression.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use vesta_evaluator::{Failure, Goal, Locations, MAIN_MODEL, Place, Reporter, Resolver, Wanted};
use vesta_store::text::show_path;
use vesta_store::{
    Context, Digest, Error, Imports, Node, Result, Version, VersionName, WorkingDirectory,
    join_path,
};

use crate::connection::Client;
use crate::server::Server;

/// Where a model's sources are.
#[derive(Default, Clone, Serialize, Deserialize)]
pub(crate) struct Sources {
    /// The working directory, and its snapshot.
    pub directory: Option<(OsString, Digest)>,
    /// The version, or the one that the working directory equals.
    pub version: Option<VersionName>,
    pub imports: Imports,
    /// The package's name, as far as there is one.
    pub package: String,
}

pub(crate) struct Subject {
    pub sources: Sources,
    /// A fault in the model's entries is reported as any other failure is.
    pub goal: Result<Goal, Failure>,
}

/// What an argument names.
pub(crate) enum Named {
    Directory(PathBuf),
    File(PathBuf),
    /// With a path in it.
    Version(Box<Version>, String),
}

impl Named {
    /// A path that exists is meant; anything else must name a version.
    pub(crate) fn find(server: &Server, client: &Client, name: &Path) -> Result<Named> {
        let path = client.path(name);
        let version_name = match server
            .mounts
            .inside(&path)
            .and_then(|inside| inside.strip_prefix("src").ok())
        {
            Some(inside) => inside,
            None if path.is_dir() => return Ok(Named::Directory(path)),
            None if path.exists() => return Ok(Named::File(path)),
            None => name,
        };
        let text = version_name.to_string_lossy();
        if VersionName::split(&text).is_err() && !text.starts_with("src-") {
            return Err(Error::new(format!(
                "`{}` is neither a directory, a model nor a version",
                show_path(name)
            ))
            .hint("a version is a package and a number, such as hello/3 or hello/latest"));
        }
        server
            .store
            .version_named(&text)
            .map(|(version, below)| Named::Version(version.into(), below.into()))
    }
}

impl Sources {
    pub(crate) fn of(directory: &WorkingDirectory, snapshot: Digest) -> Sources {
        let package = directory.package().map_or_else(
            |_| show_path(directory.path()),
            |package| package.to_string(),
        );
        Sources {
            directory: Some((directory.path().into(), snapshot)),
            package,
            ..Sources::default()
        }
    }

    pub(crate) fn reporter<'a>(&self, server: &'a Server, client: &Client) -> Reporter<'a> {
        let mut locations = Locations::new(&server.store, server.mounts.usual_point());
        match (&self.directory, &self.version) {
            (Some((path, snapshot)), _) => {
                locations.set_working_directory(client.relative(path.as_ref()).into(), *snapshot)
            }
            (None, Some(version)) => locations.add_version(version.clone()),
            (None, None) => {}
        }
        locations.add_imports(&self.imports);
        Reporter {
            locations,
            colour: client.colour,
        }
    }

    pub(crate) fn name(&self) -> String {
        self.version
            .as_ref()
            .map_or_else(|| self.package.clone(), VersionName::to_string)
    }
}

/// Opens a directory that is to be snapshotted.
pub(crate) fn working_directory(server: &Server, path: &Path) -> Result<WorkingDirectory> {
    let real = path.canonicalize().at("read", path)?;
    if server.mounts.inside(&real).is_some() || real.starts_with(server.store.root()) {
        return Err(Error::new(format!(
            "{} is part of the repository, not a working directory",
            show_path(path)
        ))
        .hint("`vesta checkout VERSION DIR` makes one"));
    }
    WorkingDirectory::open(&real)
}

/// The working directory at or above `path`, and the version that it comes from.
pub(crate) fn based_directory(server: &Server, path: &Path) -> Result<(WorkingDirectory, Version)> {
    let real = path.canonicalize().at("read", path)?;
    let directory = working_directory(server, WorkingDirectory::enclosing(&real).unwrap_or(&real))?;
    let base = directory.base(&server.store, None)?.ok_or_else(|| {
        Error::new(format!("{} comes from no version in this repository", show_path(path)))
            .hint("`vesta advance` makes its first; `vesta checkout VERSION DIR` makes a directory from one")
    })?;
    Ok((directory, base))
}

fn goal(model: Result<vesta_store::Uid, Failure>, place: Place) -> Result<Goal, Failure> {
    Ok(Goal {
        model: model?,
        place,
        expression: None,
        target: Vec::new(),
        wanted: Wanted::Value,
    })
}

impl Subject {
    pub(crate) fn named(server: &Server, client: &Client, name: &Path) -> Result<Subject> {
        match Named::find(server, client, name)? {
            Named::Directory(path) => Subject::in_directory(server, &path, MAIN_MODEL.as_ref()),
            Named::File(path) => Subject::of_file(server, &path),
            Named::Version(version, below) => {
                Subject::of_version(server, &version, below.as_bytes())
            }
        }
    }

    fn of_version(server: &Server, version: &Version, below: &[u8]) -> Result<Subject> {
        let path = match server.store.node_at(version.tree, below)? {
            Some(Node::Directory(_)) => join_path(below, MAIN_MODEL.as_bytes()),
            _ => below.to_vec(),
        };
        let mut resolver = Resolver::of_version(&server.store, version);
        let goal = goal(resolver.model(&path), resolver.place(&path));
        let (imports, package) = (resolver.imports().clone(), version.name.package.to_string());
        Ok(Subject {
            sources: Sources {
                directory: None,
                version: Some(version.name.clone()),
                imports,
                package,
            },
            goal,
        })
    }

    fn of_file(server: &Server, path: &Path) -> Result<Subject> {
        let path = path.canonicalize().at("read", path)?;
        let parent = path.parent().unwrap_or(&path);
        if let Some(root) = WorkingDirectory::enclosing(parent) {
            return Subject::in_directory(server, root, path.strip_prefix(root).unwrap_or(&path));
        }
        if !path.is_file() || path.extension().is_none_or(|extension| extension != "ves") {
            return Err(Error::new(format!("{} is not a model", show_path(&path)))
                .hint("a model is a file that ends in .ves"));
        }
        let (name, text) = (
            Path::new(path.file_name().unwrap_or_default()),
            Resolver::read_file(&path)?,
        );
        if Resolver::needs_directory(&text) {
            return Subject::in_directory(server, parent, name);
        }
        // It may lie among any number of files that are none of its business.
        let empty = server.store.put_tree(&Default::default())?;
        let mut resolver = Resolver::of_snapshot(&server.store, empty, None);
        let place = resolver.place(name.as_os_str().as_bytes());
        let goal = goal(resolver.loose_model(place.clone(), &text), place);
        let (directory, package) = (Some((parent.into(), empty)), show_path(name));
        Ok(Subject {
            sources: Sources {
                directory,
                version: None,
                imports: resolver.imports().clone(),
                package,
            },
            goal,
        })
    }

    fn in_directory(server: &Server, root: &Path, model: &Path) -> Result<Subject> {
        // Checked first, or a slip would snapshot all of somebody's home.
        if root.join(model).symlink_metadata().is_err() {
            return Err(Error::new(format!(
                "there is no {} in {}",
                show_path(model),
                show_path(root)
            ))
            .hint("`vesta new DIR` writes one"));
        }
        let model = model.as_os_str().as_bytes();
        Subject::snapshotting(server, root, |resolver| {
            goal(resolver.model(model), resolver.place(model))
        })
    }

    /// An expression is a model, which lies in the current directory if it names anything there.
    pub(crate) fn of_expression(server: &Server, client: &Client, text: &[u8]) -> Result<Subject> {
        let resolve = |resolver: &mut Resolver| {
            goal(
                resolver.loose_model(Place::of_expression(), text),
                Place::of_expression(),
            )
        };
        if Resolver::needs_directory(text) {
            return Subject::snapshotting(server, &client.directory, resolve);
        }
        let mut resolver = Resolver::of_snapshot(
            &server.store,
            server.store.put_tree(&Default::default())?,
            None,
        );
        let goal = resolve(&mut resolver);
        let package = "an expression".into();
        Ok(Subject {
            sources: Sources {
                imports: resolver.imports().clone(),
                package,
                ..Sources::default()
            },
            goal,
        })
    }

    fn snapshotting(
        server: &Server,
        root: &Path,
        resolve: impl FnOnce(&mut Resolver) -> Result<Goal, Failure>,
    ) -> Result<Subject> {
        let directory = working_directory(server, root)?;
        let (snapshot, base) = (
            directory.quick_snapshot(&server.store)?,
            directory.base(&server.store, None)?,
        );
        let mut resolver = Resolver::of_snapshot(&server.store, snapshot, base.as_ref());
        let goal = resolve(&mut resolver);
        let sources = Sources {
            version: base
                .filter(|base| base.tree == snapshot)
                .map(|base| base.name),
            imports: resolver.imports().clone(),
            ..Sources::of(&directory, snapshot)
        };
        Ok(Subject { sources, goal })
    }

    /// `target` is a path, such as `debug/hello`.
    pub(crate) fn aimed(mut self, target: Option<&OsStr>, wanted: Wanted) -> Subject {
        let names = target
            .unwrap_or_default()
            .as_bytes()
            .split(|&b| b == b'/')
            .filter(|name| !matches!(*name, b"" | b"."));
        self.goal = self.goal.map(|goal| Goal {
            target: names.map(Vec::from).collect(),
            wanted,
            ..goal
        });
        self
    }

    pub(crate) fn target(&self) -> &[Vec<u8>] {
        self.goal.as_ref().map_or(&[], |goal| &goal.target)
    }

    pub(crate) fn directory(&self) -> Option<PathBuf> {
        self.sources.directory.as_ref().map(|(path, _)| path.into())
    }
}
