//! Finds the sources around a model that an editor has open.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use vesta_evaluator::{Goal, MAIN_MODEL, Resolver};
use vesta_store::text::show_path;
use vesta_store::{Blob, Context, Digest, Error, Node, Result, Store, Version};
use vesta_store::{WorkingDirectory, split_path};

use super::{Document, copies};
use crate::input::{goal_for, nearest_with_model, working_directory};
use crate::{Invocation, Sources};

/// The permission of a directory such as `/tmp`, in which anyone may write.
const WRITABLE_BY_ALL: u32 = 0o002;

/// The version or the snapshot that a model lies in.
pub(super) struct Project {
    /// It has the unsaved texts of the other open models.
    pub tree: Digest,
    /// The model's path in it.
    pub path: Vec<u8>,
    /// The version that it is, or else the base of the working directory.
    version: Option<Version>,
    /// Whether the model is part of the repository, and so cannot be changed.
    pub is_stored: bool,
    pub sources: Sources,
    /// The working directory, spelt as the editor spells it.
    pub top: Option<PathBuf>,
    /// For a stored model, the main model of the working directory that the user has come from.
    pub user: Option<Goal>,
    /// Why the tree is empty, if the model's directory could not be read.
    pub why_unread: Option<Error>,
}

impl Project {
    pub(super) fn around(
        invocation: &Invocation,
        document: &Document,
        others: &[Document],
    ) -> Result<Project> {
        let Some(path) = &document.path else {
            let unsaved =
                Error::new("this model has no directory yet, so its DIRECTORY is not checked");
            return Project::without_files(invocation.store, b"untitled", unsaved.hint("save it"));
        };
        if let Some(name) = copies::name_in_repository(invocation, path) {
            return Project::of_stored(invocation, &name, others);
        }
        Project::in_directory(invocation, path, others).or_else(|error| {
            let name = path.file_name().unwrap_or_default().as_bytes();
            Project::without_files(invocation.store, name, error)
        })
    }

    pub(super) fn resolver<'a>(&self, store: &'a Store) -> Resolver<'a> {
        match &self.version {
            Some(version) if self.is_stored => Resolver::of_version(store, version),
            base => Resolver::of_snapshot(store, self.tree, base.as_ref()),
        }
    }

    fn without_files(store: &Store, name: &[u8], why: Error) -> Result<Project> {
        Ok(Project {
            tree: store.put_tree(&Default::default())?,
            path: name.into(),
            version: None,
            is_stored: false,
            sources: Sources::default(),
            top: None,
            user: None,
            why_unread: Some(why),
        })
    }

    /// `name` is a version with a path in it, or else the UID of a model.
    fn of_stored(invocation: &Invocation, name: &str, others: &[Document]) -> Result<Project> {
        let store = invocation.store;
        let mut project = match store.version_named(name) {
            Ok((version, below)) => Project {
                tree: version.tree,
                path: below.into(),
                sources: Sources::of_version(&version.name, version.imports.clone()),
                version: Some(version),
                is_stored: true,
                top: None,
                user: None,
                why_unread: None,
            },
            Err(error) => Project::without_files(store, name.as_bytes(), error)?,
        };
        project.is_stored = true;
        let paths = others.iter().filter_map(|other| other.path.as_deref());
        let mut own = paths.filter(|path| copies::name_in_repository(invocation, path).is_none());
        if let Some(user) =
            own.find_map(|path| Project::in_directory(invocation, path, others).ok())
        {
            let (mut resolver, path) = (user.resolver(store), MAIN_MODEL.as_bytes());
            project.user = goal_for(resolver.model(path), resolver.place(path)).ok();
            project.sources.directory = user.sources.directory;
            project.top = user.top;
        }
        Ok(project)
    }

    fn in_directory(invocation: &Invocation, path: &Path, others: &[Document]) -> Result<Project> {
        let store = invocation.store;
        let real = real_path(path)?;
        let parent = real.parent().unwrap_or(&real);
        let mut directory = working_directory(invocation, top_of_project(invocation, parent)?)?;
        let mut tree = directory.quick_snapshot(store)?;
        // The project may ignore the model's directory, which is then one by itself.
        if !has_directory_of(
            store,
            tree,
            &path_within(&directory, &real).unwrap_or_default(),
        )? {
            directory = working_directory(invocation, parent)?;
            tree = directory.quick_snapshot(store)?;
        }
        for other in others {
            let real = other.path.as_deref().and_then(|path| real_path(path).ok());
            if let Some(below) = real.and_then(|real| path_within(&directory, &real))
                && has_directory_of(store, tree, &below)?
                && let saved = store
                    .node_at(tree, &below)?
                    .and_then(|node| node.contents())
                && saved != Some(Blob::of(other.text.as_bytes()))
            {
                let text = store.put_bytes(other.text.as_bytes())?;
                tree = store.with_file(tree, &below, text.into())?;
            }
        }
        let below = real.strip_prefix(directory.path()).unwrap_or(&real);
        let top = path.ancestors().nth(below.components().count());
        let top = top.filter(|top| top.canonicalize().is_ok_and(|top| top == directory.path()));
        Ok(Project {
            tree,
            path: below.as_os_str().as_bytes().into(),
            version: directory.base(store, None)?,
            is_stored: false,
            sources: Sources::of_directory(&directory, tree),
            top: Some(top.unwrap_or(directory.path()).into()),
            user: None,
            why_unread: None,
        })
    }
}

/// Follows the links on the way to a file that may not exist yet.
fn real_path(path: &Path) -> Result<PathBuf> {
    let directory = path.parent().unwrap_or(path);
    let real = directory.canonicalize().at("read", directory)?;
    Ok(real.join(path.file_name().unwrap_or_default()))
}

fn path_within(directory: &WorkingDirectory, real: &Path) -> Option<Vec<u8>> {
    let below = real.strip_prefix(directory.path()).ok()?;
    Some(below.as_os_str().as_bytes().into())
}

fn has_directory_of(store: &Store, tree: Digest, path: &[u8]) -> Result<bool> {
    let (directory, _) = split_path(path);
    Ok(matches!(
        store.node_at(tree, directory)?,
        Some(Node::Directory(_))
    ))
}

/// The working directory at or above `directory`, or else the outermost directory with a main
/// model, as far as the top of a git checkout.
fn top_of_project<'a>(invocation: &Invocation, directory: &'a Path) -> Result<&'a Path> {
    if let Some(top) = WorkingDirectory::enclosing(directory) {
        return Ok(top);
    }
    // Merely to open a file must not copy all of a home directory, or of /tmp, into the repository.
    let is_too_wide = |path: &Path| {
        let home = invocation.user.variable("HOME").map(Path::new);
        let is_shared = path
            .metadata()
            .is_ok_and(|found| found.mode() & WRITABLE_BY_ALL != 0);
        home.is_some_and(|home| home.starts_with(path))
            || (is_shared && !path.join(".git").exists())
    };
    if is_too_wide(directory) {
        let message = format!(
            "{} is not taken for a project, so DIRECTORY is not checked",
            show_path(directory)
        );
        return Err(
            Error::new(message).hint("put the model and its files in a directory of their own")
        );
    }
    let mut top = directory;
    loop {
        let start = match top.parent() {
            _ if top.join(".git").exists() => return Ok(top),
            Some(parent) if top.join(MAIN_MODEL).exists() => parent,
            _ => top,
        };
        match nearest_with_model(start) {
            above if above.join(MAIN_MODEL).exists() && above != top && !is_too_wide(above) => {
                top = above
            }
            _ => return Ok(top),
        }
    }
}
