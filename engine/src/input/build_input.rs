//! What gets evaluated: a working directory, a model in one, a version, or an expression.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use vesta_evaluator::{Failure, Goal, MAIN_MODEL, Place, Resolver, Wanted};
use vesta_store::text::show_path;
use vesta_store::{Context, Digest, Error, Node, Result, Store, Uid, Version};
use vesta_store::{WorkingDirectory, join_path};

use super::argument::{Argument, working_directory};
use super::lent_models::LentModel;
use super::sources::Sources;
use crate::adopting::hint_for_missing_model;
use crate::{Invocation, Notice};

/// A model with all of its files in the repository, ready to be evaluated.
#[derive(Clone)]
pub(crate) struct BuildInput {
    pub sources: Sources,
    /// The failure, if the model could not be resolved. It is kept here, and not returned at once,
    /// so that a build records and reports it as it does any other failure of a model.
    pub goal: Result<Goal, Failure>,
}

/// The goal of evaluating all of `model`.
pub(crate) fn goal_for(model: Result<Uid, Failure>, place: Place) -> Result<Goal, Failure> {
    Ok(Goal {
        model: model?,
        place,
        expression: None,
        target: Vec::new(),
        wanted: Wanted::Value,
    })
}

impl BuildInput {
    /// The model that `name` stands for. That of a directory is its `build.ves`.
    pub(crate) fn named(invocation: &Invocation, name: &Path) -> Result<BuildInput> {
        let argument = Argument::find(invocation, name);
        match argument.map_err(|error| suggest_target(invocation, name, error))? {
            Argument::Directory(path) if name == Path::new(".") => {
                Self::in_directory(invocation, nearest_with_model(&path), MAIN_MODEL.as_ref())
            }
            Argument::Directory(path) => {
                let input = Self::in_directory(invocation, &path, MAIN_MODEL.as_ref());
                match path.join(MAIN_MODEL).exists() {
                    true => input,
                    false => input.map_err(|error| suggest_target(invocation, name, error)),
                }
            }
            Argument::File(path) => Self::of_file(invocation, &path),
            Argument::Version { version, below } => {
                Self::of_version(invocation, &version, below.as_bytes())
            }
        }
    }

    /// An expression, taken as a model. If it names files, they are those of the user's directory.
    pub(crate) fn of_expression(invocation: &Invocation, text: &[u8]) -> Result<BuildInput> {
        let resolve = |resolver: &mut Resolver| {
            let model = resolver.loose_model(Place::of_expression(), text);
            goal_for(model, Place::of_expression())
        };
        if Resolver::needs_directory(text) {
            let directory = working_directory(invocation, &invocation.user.directory)?;
            return Self::from_snapshot(invocation, &directory, resolve);
        }
        let store = invocation.store;
        let mut resolver = Resolver::of_snapshot(store, empty_tree(store)?, None);
        let goal = resolve(&mut resolver);
        let sources = Sources {
            imports: resolver.imports().clone(),
            package: "an expression".into(),
            ..Sources::default()
        };
        Ok(BuildInput { sources, goal })
    }

    /// The model `text`, as if it were the main model of `directory`.
    pub(crate) fn of_text_in(
        invocation: &Invocation,
        directory: &WorkingDirectory,
        text: &[u8],
    ) -> Result<BuildInput> {
        Self::from_snapshot(invocation, directory, |resolver| {
            let place = resolver.place(MAIN_MODEL.as_bytes());
            goal_for(resolver.loose_model(place.clone(), text), place)
        })
    }

    /// Narrows the goal to one part of the result. `target` is a path, such as `debug/hello`.
    pub(crate) fn with_target(mut self, target: Option<&OsStr>, wanted: Wanted) -> BuildInput {
        if let Ok(goal) = &mut self.goal {
            let path = target.unwrap_or_default().as_bytes();
            goal.target = path
                .split(|&byte| byte == b'/')
                .filter(|name| !matches!(*name, b"" | b"."))
                .map(Vec::from)
                .collect();
            goal.wanted = wanted;
        }
        self
    }

    /// The names that lead to the wanted part of the result.
    pub(crate) fn target(&self) -> &[Vec<u8>] {
        match &self.goal {
            Ok(goal) => &goal.target,
            Err(_) => &[],
        }
    }

    /// The model at the path `below` in `version`. The main model may be a later version's.
    pub(crate) fn of_version(
        invocation: &Invocation,
        version: &Version,
        below: &[u8],
    ) -> Result<BuildInput> {
        let store = invocation.store;
        if below.is_empty()
            && let Some(lent) = invocation.engine.lenders.model_for(store, version)?
        {
            let (name, lender) = (&version.name, &lent.lender);
            let note = format!("{name} has no {MAIN_MODEL}, so that of {lender} is used");
            invocation.observer.notice(Notice::Note(&note));
            return Self::with_lent_model(store, version, &lent);
        }
        Self::with_own_model(store, version, below)
    }

    /// The model at the path `below` in `version`.
    pub(crate) fn with_own_model(store: &Store, version: &Version, below: &[u8]) -> Result<Self> {
        let path = match store.node_at(version.tree, below)? {
            Some(Node::Directory(_)) => join_path(below, MAIN_MODEL.as_bytes()),
            _ => below.to_vec(),
        };
        let mut resolver = Resolver::of_version(store, version);
        let goal = goal_for(resolver.model(&path), resolver.place(&path));
        let sources = Sources::of_version(&version.name, resolver.imports().clone());
        Ok(BuildInput { sources, goal })
    }

    /// The model `lent`, with the files of `version`.
    pub(crate) fn with_lent_model(
        store: &Store,
        version: &Version,
        lent: &LentModel,
    ) -> Result<BuildInput> {
        let mut with_imports = version.clone();
        with_imports.imports = lent.imports.clone();
        with_imports.imports.extend(version.imports.clone());
        let mut resolver = Resolver::of_version(store, &with_imports);
        let model = resolver.loose_model(lent.place.clone(), &store.read(lent.text)?);
        Ok(BuildInput {
            sources: Sources::of_version(&version.name, resolver.imports().clone()),
            goal: goal_for(model, lent.place.clone()),
        })
    }

    /// The model in the file at `path`, which may or may not lie in a working directory.
    fn of_file(invocation: &Invocation, path: &Path) -> Result<BuildInput> {
        let path = path.canonicalize().at("read", path)?;
        let parent = path.parent().unwrap_or(&path);
        if let Some(root) = WorkingDirectory::enclosing(parent) {
            let model = path.strip_prefix(root).unwrap_or(&path);
            return Self::in_directory(invocation, root, model);
        }
        if !path.is_file() || path.extension() != Some("ves".as_ref()) {
            return Err(Error::new(format!("{} is not a model", show_path(&path)))
                .hint("a model is a file that ends in .ves"));
        }
        let name = Path::new(path.file_name().unwrap_or_default());
        let text = Resolver::read_file(&path)?;
        if Resolver::needs_directory(&text) {
            return Self::in_directory(invocation, parent, name);
        }

        // The model names no file, so its directory is not snapshotted. It could be a large one,
        // such as /tmp, that has nothing to do with the model.
        let empty = empty_tree(invocation.store)?;
        let mut resolver = Resolver::of_snapshot(invocation.store, empty, None);
        let place = resolver.place(name.as_os_str().as_bytes());
        let goal = goal_for(resolver.loose_model(place.clone(), &text), place);
        let sources = Sources {
            directory: Some((parent.into(), empty)),
            version: None,
            imports: resolver.imports().clone(),
            package: show_path(name),
        };
        Ok(BuildInput { sources, goal })
    }

    /// The model at the relative path `model` in the directory `root`.
    fn in_directory(invocation: &Invocation, root: &Path, model: &Path) -> Result<BuildInput> {
        // This is checked first, or a command typed in the wrong place would snapshot all of
        // somebody's home directory before it failed.
        if root.join(model).symlink_metadata().is_err() {
            let message = format!("there is no {} in {}", show_path(model), show_path(root));
            return Err(Error::new(message).hint(hint_for_missing_model(root)));
        }
        let model = model.as_os_str().as_bytes();
        Self::from_snapshot(
            invocation,
            &working_directory(invocation, root)?,
            |resolver| goal_for(resolver.model(model), resolver.place(model)),
        )
    }

    /// Snapshots `directory`, and has `resolve` find the goal in it.
    fn from_snapshot(
        invocation: &Invocation,
        directory: &WorkingDirectory,
        resolve: impl FnOnce(&mut Resolver) -> Result<Goal, Failure>,
    ) -> Result<BuildInput> {
        let store = invocation.store;
        let snapshot = directory.quick_snapshot(store)?;
        invocation.warn_about(directory);
        let base = directory.base(store, None)?;
        let mut resolver = Resolver::of_snapshot(store, snapshot, base.as_ref());
        let goal = resolve(&mut resolver);

        let mut sources = Sources::of_directory(directory, snapshot);
        sources.imports = resolver.imports().clone();
        if let Some(base) = base
            && base.tree == snapshot
        {
            sources.version = Some(base.name);
        }
        Ok(BuildInput { sources, goal })
    }
}

/// The nearest directory at or above `directory` that has a main model, or else `directory`. The
/// search stays within a working directory or a git checkout, and among the same owner's files.
pub(crate) fn nearest_with_model(directory: &Path) -> &Path {
    let owner = |path: &Path| path.symlink_metadata().ok().map(|metadata| metadata.uid());
    for above in directory.ancestors() {
        let model = owner(&above.join(MAIN_MODEL));
        if model.is_some() && (above == directory || model == owner(directory)) {
            return above;
        }
        if [".git", ".vesta/base"]
            .iter()
            .any(|mark| above.join(mark).exists())
        {
            break;
        }
    }
    directory
}

/// Users of make write `vesta build release` for a part of the model at hand.
fn suggest_target(invocation: &Invocation, name: &Path, error: Error) -> Error {
    let has_model = nearest_with_model(&invocation.user.directory)
        .join(MAIN_MODEL)
        .exists();
    let first = name
        .iter()
        .next()
        .and_then(|first| first.to_str()?.parse().ok());
    let is_package =
        first.is_some_and(|package| matches!(invocation.store.version_count(&package), Ok(1..)));
    let is_numbered = name
        .file_name()
        .is_some_and(|last| last.as_bytes().iter().all(u8::is_ascii_digit));
    if !has_model || name.is_absolute() || name.starts_with("..") || is_numbered {
        return error;
    }
    let mut hint = format!(
        "to name a part of the model here, write `-t {}`",
        show_path(name)
    );
    if let Some(own) = error
        .hint
        .as_ref()
        .filter(|_| is_package || invocation.user.path(name).exists())
    {
        hint += &format!(". Otherwise, {own}");
    }
    error.hint(hint)
}

fn empty_tree(store: &Store) -> Result<Digest> {
    store.put_tree(&Default::default())
}
