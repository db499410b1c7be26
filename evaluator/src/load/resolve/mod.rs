//! Gives a model its UID, by finding what each of its entries names.
//!
//! A model's UID covers its text and the UID of every entry. An entry may name another model, which
//! is then resolved first. So one UID settles all that evaluating the model can read. Only headers
//! are parsed for this.
//!
//! This file resolves a model once and remembers the outcome. [`entries`] resolves a single entry,
//! and [`imports`] the entries that reach into other versions. [`recent`] spares most of the entries
//! of a large model whose directory has changed.
//!
//! # Stored resolutions
//!
//! A resolution is stored under the model's text and the digest of its directory, so that a model
//! in an unchanged directory is not even read again. That key settles every DIRECTORY path that
//! stays within the directory. A model with a path that leaves it, directly or through a model that
//! it names, is therefore never stored. Two things can change although the key does not, and both
//! are checked before a stored resolution is used: what the imports stand for, and whether weeding
//! has deleted the model.

mod entries;
mod imports;
mod recent;

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::internal::{TableId, TypedTable};
use vesta_store::text::show;
use vesta_store::{
    Blob, Context, Digest, FileKind, Fingerprint, Imports, Model, ModelEntry, Node, Section, Store,
    Uid, Version,
};

pub use self::imports::WrittenImport;
pub(crate) use self::imports::written_import;
use self::recent::{ContainedEntry, RecentModel};
use crate::diagnostics::failure::Failure;
use crate::eval::stack::with_stack_space;
use crate::syntax::ast::{HeaderEntry, Reference};
use crate::syntax::{MAX_MODEL_BYTES, Place, Root, Source, parse_header, parse_model};

/// The name of the model that stands for its directory, when no other is named.
pub const MAIN_MODEL: &str = "build.ves";

/// How the names of the packages that `vesta adopt` captures start.
pub const ADOPTED_PREFIX: &str = "adopted/";

/// How long a chain of models that name one another may be. It is a round figure, far beyond any
/// real system, that bounds the resolver's stack and its search for cycles.
const MAX_MODEL_NESTING: usize = 1000;

/// Resolutions, by the key that [`Resolver::recall_or_resolve`] makes.
const RESOLUTIONS: TypedTable<Digest, Resolution> = TypedTable::new(TableId::Resolutions);

/// What resolving one model found. The order of the fields is part of the repository's format.
#[derive(Serialize, Deserialize)]
struct Resolution {
    uid: Uid,
    /// The model's imports, and those of the models that it names by path.
    imports: Imports,
    /// How many directories above the model's own its paths may reach.
    levels_above: usize,
}

/// What a model depends on outside its own directory, gathered entry by entry. The fields become
/// those of its [`Resolution`].
#[derive(Default)]
struct Reach {
    imports: Imports,
    levels_above: usize,
    /// For a single entry, the one name in its model's directory under which all its paths lie, if
    /// there is one.
    within: Option<Vec<u8>>,
}

/// Resolves the models in one version, or in one snapshot of a working directory.
pub struct Resolver<'a> {
    store: &'a Store,
    root: Root,
    /// The top directory of the version or the snapshot.
    tree: Digest,
    /// The imports whose meaning a version has recorded: this version, or the snapshot's base.
    pinned: Imports,
    /// The imports that have been resolved so far.
    imports: Imports,
    /// The models that have been resolved so far, by their paths.
    done: HashMap<Vec<u8>, Arc<Resolution>>,
    /// The paths of the models that are being resolved, each named by the one before it.
    in_progress: Vec<Vec<u8>>,
}

impl<'a> Resolver<'a> {
    /// A resolver for the models in `version`. They can have only the imports that it recorded.
    pub fn of_version(store: &'a Store, version: &Version) -> Self {
        Resolver {
            root: Root::Version(version.name.clone()),
            ..Resolver::of_snapshot(store, version.tree, Some(version))
        }
    }

    /// A resolver for the snapshot `tree` of a working directory. An import that its `base` version
    /// also has keeps the meaning that it has there.
    pub fn of_snapshot(store: &'a Store, tree: Digest, base: Option<&Version>) -> Self {
        Resolver {
            store,
            root: Root::WorkingDirectory,
            tree,
            pinned: base.map(|base| base.imports.clone()).unwrap_or_default(),
            imports: Imports::new(),
            done: HashMap::new(),
            in_progress: Vec::new(),
        }
    }

    /// Reads a model from disk. It reads at most one byte more than a model may have, which is
    /// enough for a file that is too large to be refused later.
    pub fn read_file(path: &Path) -> vesta_store::Result<Vec<u8>> {
        let file = File::open(path).at("read", path)?;
        let mut text = Vec::new();
        file.take(MAX_MODEL_BYTES + 1)
            .read_to_end(&mut text)
            .at("read", path)?;
        Ok(text)
    }

    /// Whether a model with this text has a DIRECTORY entry with a path, and so cannot be resolved
    /// without its directory. The answer is no for a header that does not parse.
    pub fn needs_directory(text: &[u8]) -> bool {
        let is_by_path = |entry: &HeaderEntry| {
            entry.section == Section::Directory && matches!(entry.reference, Reference::Path(_))
        };
        let source = Source::new(Place::of_expression(), text);
        parse_header(&source).is_ok_and(|entries| entries.iter().any(is_by_path))
    }

    /// The place of the model at `path` in this version or snapshot.
    pub fn place(&self, path: &[u8]) -> Place {
        Place {
            root: self.root.clone(),
            path: path.to_vec(),
        }
    }

    /// The UID of the model at `path`.
    pub fn model(&mut self, path: &[u8]) -> Result<Uid, Failure> {
        Ok(self.resolve(path)?.uid)
    }

    /// The UID of a model that is not in the tree. Its paths start from `place`'s directory.
    pub fn loose_model(&mut self, place: Place, text: &[u8]) -> Result<Uid, Failure> {
        let text = self.store.put_bytes(text)?;
        Ok(self.resolve_text(place, text)?.uid)
    }

    pub(crate) fn tree(&self) -> Digest {
        self.tree
    }

    /// Resolves one entry of the model `source`, and stores nothing of that model.
    pub(crate) fn lone_entry(
        &mut self,
        entry: &HeaderEntry,
        source: &Arc<Source>,
    ) -> Result<ModelEntry, Failure> {
        self.model_entry(entry, source, &mut Reach::default())
    }

    fn model_entry(
        &mut self,
        entry: &HeaderEntry,
        source: &Arc<Source>,
        reach: &mut Reach,
    ) -> Result<ModelEntry, Failure> {
        let (uid, target) = self
            .entry(entry, source.place.directory(), reach)
            .map_err(|failure| failure.in_source(source, entry.span))?;
        Ok(ModelEntry {
            section: entry.section,
            name: entry.name.to_vec(),
            uid,
            target,
        })
    }

    /// Resolves every model in the tree, so that a new version can record all their imports.
    ///
    /// It fails if the main model does not resolve, since a version cannot be mended. Otherwise it
    /// returns the lesser faults: other models that do not resolve, and a syntax error in the main
    /// model's body.
    pub fn every_model(&mut self) -> Result<Vec<Failure>, Failure> {
        let mut faults = Vec::new();
        for (path, node) in self.store.walk_where(self.tree, has_model_extension)? {
            let Some(text) = model_text(&path, node) else {
                continue;
            };
            let fault = if path == MAIN_MODEL.as_bytes() {
                self.resolve(&path)?;
                let source = Source::read(self.store, self.place(&path), text)?;
                parse_model(&source).err()
            } else {
                self.resolve(&path).err()
            };
            if let Some(fault) = fault {
                faults.push(fault);
            }
        }
        Ok(faults)
    }

    /// Resolves the model at `path`, unless this resolver has done so already.
    fn resolve(&mut self, path: &[u8]) -> Result<Arc<Resolution>, Failure> {
        if let Some(done) = self.done.get(path) {
            return Ok(done.clone());
        }
        self.check_nesting(path)?;
        self.in_progress.push(path.to_vec());
        let resolution = with_stack_space(|| self.recall_or_resolve(path));
        self.in_progress.pop();
        let resolution = Arc::new(resolution?);
        self.done.insert(path.to_vec(), resolution.clone());
        Ok(resolution)
    }

    /// Refuses to start on the model at `path` if that would close a cycle, or go too deep.
    fn check_nesting(&self, path: &[u8]) -> Result<(), Failure> {
        if let Some(start) = self.in_progress.iter().position(|other| other == path) {
            let others = self.in_progress[start..].iter().map(|other| show(other));
            let cycle = others.chain([show(path)]).collect::<Vec<_>>().join(" -> ");
            let failure = Failure::new(format!("models name each other in a cycle: {cycle}"));
            return Err(failure.hint("move what they share into a model of its own"));
        }
        if self.in_progress.len() >= MAX_MODEL_NESTING {
            let message = format!("models name each other more than {MAX_MODEL_NESTING} deep");
            return Err(Failure::new(message));
        }
        Ok(())
    }

    /// Takes the resolution of the model at `path` from the store, or works it out and stores it.
    fn recall_or_resolve(&mut self, path: &[u8]) -> Result<Resolution, Failure> {
        let place = self.place(path);
        let text = self.find_model(path)?;
        let directory = self.find(place.directory())?;
        let key = Fingerprint::new("resolution")
            .bytes(directory.to_bytes())
            .digest(text.digest)
            .finish();
        if let Some(stored) = RESOLUTIONS.get(self.store, &key)?
            && self.still_holds(&stored)?
        {
            return Ok(stored);
        }
        let resolution = self.resolve_text(place, text)?;
        if resolution.levels_above == 0 {
            RESOLUTIONS.put(self.store, &key, &resolution)?;
        }
        Ok(resolution)
    }

    /// Whether a stored resolution can be used. Checking its imports also adds them to
    /// `self.imports`, just as resolving the model afresh would.
    fn still_holds(&mut self, stored: &Resolution) -> Result<bool, Failure> {
        Ok(self.store.bound(stored.uid)?.is_some() && self.imports_still_hold(&stored.imports))
    }

    fn imports_still_hold(&mut self, imports: &Imports) -> bool {
        // A failure is left for the fresh resolution, which can point at the entry.
        let mut imports = imports.iter();
        imports.all(|(import, uid)| self.import(import).is_ok_and(|current| current == *uid))
    }

    /// The text of the model at `path`, which must be a file and no link.
    fn find_model(&self, path: &[u8]) -> Result<Blob, Failure> {
        match self.find(path)? {
            Node::File(FileKind::Link, _) => {
                let message = format!("the model {} is a symbolic link", show(path));
                Err(Failure::new(message).hint("name its target"))
            }
            Node::File(_, text) => Ok(text),
            Node::Directory(_) => {
                let message = format!("{} is a directory, not a model", show(path));
                Err(Failure::new(message))
            }
        }
    }

    /// Resolves each entry of the model `text`, and stores the model under the UID that results.
    fn resolve_text(&mut self, place: Place, text: Blob) -> Result<Resolution, Failure> {
        let source = Source::read(self.store, place, text)?;
        let earlier = match recent::find(text) {
            Some(earlier) if self.store.bound(earlier.uid)?.is_some() => Some(earlier),
            _ => None,
        };
        let header = match &earlier {
            Some(earlier) => earlier.header.clone(),
            None => parse_header(&source)?.into(),
        };
        let directory = source.place.directory();
        let tree = match self.store.node_at(self.tree, directory)? {
            Some(Node::Directory(digest)) => self.store.tree(digest)?,
            _ => Arc::default(),
        };

        let mut reach = Reach::default();
        let mut entries = Vec::new();
        let mut contained = Vec::new();
        for (position, entry) in header.iter().enumerate() {
            let known = earlier
                .as_ref()
                .and_then(|earlier| earlier.entries[position].as_ref());
            if let Some(known) = known
                && tree.get(&known.first_name) == Some(known.node)
                && self.imports_still_hold(&known.imports)
            {
                reach.imports.extend(known.imports.clone());
                entries.push(known.resolved.clone());
                contained.push(Some(known.clone()));
                continue;
            }
            let mut own_reach = Reach::default();
            let resolved = self.model_entry(entry, &source, &mut own_reach)?;
            contained.push(own_reach.within.and_then(|first_name| {
                Some(Arc::new(ContainedEntry {
                    node: tree.get(&first_name)?,
                    first_name,
                    imports: own_reach.imports.clone(),
                    resolved: resolved.clone(),
                }))
            }));
            reach.imports.extend(own_reach.imports);
            reach.levels_above = reach.levels_above.max(own_reach.levels_above);
            entries.push(resolved);
        }

        let uid = self.store.put_model(Model { text, entries })?;
        if header.len() >= recent::MIN_ENTRIES {
            recent::remember(RecentModel {
                text,
                header,
                uid,
                entries: contained,
            });
        }
        Ok(Resolution {
            uid,
            imports: reach.imports,
            levels_above: reach.levels_above,
        })
    }
}

fn has_model_extension(path: &[u8]) -> bool {
    path.ends_with(b".ves")
}

/// The contents of `node`, if it is a file and its `path` says that it is a model.
fn model_text(path: &[u8], node: Node) -> Option<Blob> {
    match node {
        Node::File(_, text) if has_model_extension(path) => Some(text),
        _ => None,
    }
}

fn is_model(path: &[u8], node: Node) -> bool {
    model_text(path, node).is_some()
}
