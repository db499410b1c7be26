//! Gives a model its UID, by finding what each of its entries names.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::text::show;
use vesta_store::{
    Blob, Bound, Context, Digest, FileKind, Fingerprint, Imports, Model, ModelEntry, Node, Section,
    Store,
};
use vesta_store::{PackageName, Table, Target, Uid, UidKind, Version, VersionName, split_path};

use crate::diagnostics::failure::Failure;
use crate::diagnostics::hints::near_spelling;
use crate::eval::stack::with_room;
use crate::syntax::ast::{Entry, Reference};
use crate::syntax::{MAX_MODEL_BYTES, Place, Root, Source, parse_body, parse_header};

/// The model that stands for its directory.
pub const MAIN_MODEL: &str = "build.ves";
const MAX_MODEL_NESTING: usize = 1000;

type Resolved<T> = Result<T, Failure>;

/// Resolves the models in one version, or in one snapshot of a working directory.
pub struct Resolver<'a> {
    store: &'a Store,
    root: Root,
    tree: Digest,
    /// Imports whose meaning is settled. A version can have no others.
    pinned: Imports,
    imports: Imports,
    done: HashMap<Vec<u8>, Arc<Resolution>>,
    in_progress: Vec<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
struct Resolution {
    uid: Uid,
    /// Its imports, and those of the models that it names by path.
    imports: Imports,
    /// How many directories above its own it reaches.
    climbs: usize,
}

/// An import of a version, as a model has it.
pub struct WrittenImport {
    pub package: PackageName,
    /// `None` for `latest`.
    pub number: Option<u64>,
    pub below: String,
    /// Of the number, in the model's decoded text.
    pub range: std::ops::Range<usize>,
}

/// `path` as seen from `directory`, unless it leads out of the top directory.
pub(crate) fn relative_to(directory: &[u8], path: &[u8]) -> Option<Vec<u8>> {
    let mut names = Vec::new();
    for name in components(directory).chain(components(path)) {
        match name {
            b"." => {}
            b".." => _ = names.pop()?,
            _ => names.push(name),
        }
    }
    (!path.starts_with(b"/")).then(|| names.join(&b'/'))
}

fn components(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&b| b == b'/').filter(|name| !name.is_empty())
}

fn is_model(path: &[u8], node: Node) -> bool {
    path.ends_with(b".ves") && matches!(node, Node::File(..))
}

impl<'a> Resolver<'a> {
    pub fn of_version(store: &'a Store, version: &Version) -> Self {
        Resolver {
            root: Root::Version(version.name.clone()),
            ..Resolver::of_snapshot(store, version.tree, Some(version))
        }
    }

    /// An import that the snapshot's `base` also has keeps the meaning that it has there.
    pub fn of_snapshot(store: &'a Store, tree: Digest, base: Option<&Version>) -> Self {
        let pinned = base.map(|base| base.imports.clone()).unwrap_or_default();
        let (imports, done, in_progress) = Default::default();
        Resolver {
            store,
            root: Root::WorkingDirectory,
            tree,
            pinned,
            imports,
            done,
            in_progress,
        }
    }

    /// Reads a model from disk. Of one that is too large, it reads just enough for that to be found.
    pub fn read_file(path: &std::path::Path) -> vesta_store::Result<Vec<u8>> {
        let mut text = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_MODEL_BYTES + 1).read_to_end(&mut text))
            .at("read", path)?;
        Ok(text)
    }

    /// Whether a model with this text names anything by its path.
    pub fn needs_directory(text: &[u8]) -> bool {
        let by_path = |entry: &Entry| {
            entry.section == Section::Directory && matches!(entry.reference, Reference::Path(_))
        };
        parse_header(&Source::new(Place::of_expression(), text))
            .is_ok_and(|entries| entries.iter().any(by_path))
    }

    /// What the imports of the models resolved so far stand for.
    pub fn imports(&self) -> &Imports {
        &self.imports
    }

    /// The imports of what an import of the path `below` in `version` stands for.
    pub fn imports_of(store: &Store, version: &Version, below: &str) -> Imports {
        let mut resolver = Resolver::of_version(store, version);
        let _ = resolver.imported(below);
        resolver.imports
    }

    /// The imports in `text`, the model at `path`, whether or not they resolve.
    pub fn written_imports(&self, path: &[u8], text: Blob) -> Resolved<Vec<WrittenImport>> {
        let source = Source::read(self.store, self.place(path), text)?;
        let written = |entry: &Entry| {
            let (Section::Import, Reference::Path(import)) = (entry.section, &entry.reference)
            else {
                return None;
            };
            let import = str::from_utf8(import).ok()?;
            let (package, number, below) = VersionName::split(import).ok()?;
            let start = entry.span.start as usize
                + source.text[entry.span.range()].rfind(import)?
                + package.as_str().len()
                + 1;
            let range =
                start..start + number.map_or("latest".len(), |number| number.to_string().len());
            Some(WrittenImport {
                package,
                number,
                below: below.into(),
                range,
            })
        };
        Ok(parse_header(&source)?.iter().filter_map(written).collect())
    }

    pub fn place(&self, path: &[u8]) -> Place {
        Place {
            root: self.root.clone(),
            path: path.to_vec(),
        }
    }

    /// The UID of the model at `path`.
    pub fn model(&mut self, path: &[u8]) -> Resolved<Uid> {
        Ok(self.resolve(path)?.uid)
    }

    /// The UID of a model that is not in the tree. Its paths start from `place`'s directory.
    pub fn loose_model(&mut self, place: Place, text: &[u8]) -> Resolved<Uid> {
        Ok(self.resolve_text(place, self.store.put_bytes(text)?)?.uid)
    }

    /// Resolves every model, as a new version needs. The main one must resolve, since a version cannot be mended.
    /// Returns what is wrong with the others, and with the main one's body.
    pub fn every_model(&mut self) -> Resolved<Vec<Failure>> {
        let (mut faults, models) = (
            Vec::new(),
            self.store
                .walk_where(self.tree, |name| name.ends_with(b".ves"))?,
        );
        for (path, node) in models
            .into_iter()
            .filter(|(path, node)| is_model(path, *node))
        {
            if path != MAIN_MODEL.as_bytes() {
                faults.extend(self.resolve(&path).err());
            } else if let (_, Node::File(_, text)) = (self.resolve(&path)?, node) {
                faults
                    .extend(parse_body(&Source::read(self.store, self.place(&path), text)?).err());
            }
        }
        Ok(faults)
    }

    fn resolve(&mut self, path: &[u8]) -> Resolved<Arc<Resolution>> {
        if let Some(done) = self.done.get(path) {
            return Ok(done.clone());
        }
        if let Some(start) = self.in_progress.iter().position(|other| other == path) {
            let cycle: Vec<_> = self.in_progress[start..]
                .iter()
                .map(|path| show(path))
                .chain([show(path)])
                .collect();
            return Err(Failure::new(format!(
                "models name each other in a cycle: {}",
                cycle.join(" -> ")
            ))
            .hint("move what they share into a model of its own"));
        }
        if self.in_progress.len() >= MAX_MODEL_NESTING {
            return Err(Failure::new(format!(
                "models name each other more than {MAX_MODEL_NESTING} deep"
            )));
        }
        self.in_progress.push(path.to_vec());
        let resolution = with_room(|| self.recall_or_resolve(path));
        self.in_progress.pop();
        let resolution = Arc::new(resolution?);
        self.done.insert(path.to_vec(), resolution.clone());
        Ok(resolution)
    }

    /// A model that stays within an unchanged directory is not even read again.
    fn recall_or_resolve(&mut self, path: &[u8]) -> Resolved<Resolution> {
        let place = self.place(path);
        let text = match self.find(path)? {
            Node::File(FileKind::Link, _) => {
                return Err(
                    Failure::new(format!("the model {} is a symbolic link", show(path)))
                        .hint("name its target"),
                );
            }
            Node::File(_, text) => text,
            Node::Directory(_) => {
                return Err(Failure::new(format!(
                    "{} is a directory, not a model",
                    show(path)
                )));
            }
        };
        let directory = self.find(place.directory())?.to_bytes();
        let key = Fingerprint::new("resolution")
            .bytes(directory)
            .digest(text.digest)
            .finish();
        if let Some(known) = self
            .store
            .get::<Resolution>(Table::Resolutions, key.as_bytes())?
            && self.store.bound(known.uid)?.is_some()
            && known
                .imports
                .iter()
                .all(|(import, uid)| self.import(import).is_ok_and(|now| now == *uid))
        {
            return Ok(known);
        }
        let resolution = self.resolve_text(place, text)?;
        if resolution.climbs == 0 {
            self.store
                .put(Table::Resolutions, key.as_bytes(), &resolution)?;
        }
        Ok(resolution)
    }

    fn resolve_text(&mut self, place: Place, text: Blob) -> Resolved<Resolution> {
        let source = Source::read(self.store, place, text)?;
        let (mut imports, mut climbs) = Default::default();
        let mut entries = Vec::new();
        for entry in parse_header(&source)? {
            let resolved = self.entry(&entry, source.place.directory(), &mut imports, &mut climbs);
            let (uid, target) =
                resolved.map_err(|failure| failure.in_source(&source, entry.span))?;
            entries.push(ModelEntry {
                section: entry.section,
                name: entry.name.to_vec(),
                uid,
                target,
            });
        }
        Ok(Resolution {
            uid: self.store.put_model(Model { text, entries })?,
            imports,
            climbs,
        })
    }

    fn entry(
        &mut self,
        entry: &Entry,
        directory: &[u8],
        imports: &mut Imports,
        climbs: &mut usize,
    ) -> Resolved<(Uid, Target)> {
        let written = match (&entry.reference, entry.section) {
            (Reference::Uid(uid), _) => {
                let target = self.target_of(*uid)?;
                // As an import, it is kept from weeding for as long as the version.
                imports.insert(uid.to_string(), self.import(&uid.to_string())?);
                return Ok(target);
            }
            (Reference::Path(import), Section::Import) => {
                let import = String::from_utf8_lossy(import).into_owned();
                let uid = self.import(&import)?;
                imports.insert(import, uid);
                return self.target_of(uid);
            }
            (Reference::Path(written), Section::Directory) => written,
        };
        let path = relative_to(directory, written).ok_or_else(|| {
            Failure::new(format!("the path {} leaves the version", show(written)))
                .hint("make what it names a package with `vesta advance`, and IMPORT that")
        })?;
        let node = self.find(&path)?;
        let ups = components(written).filter(|name| *name == b"..").count();
        *climbs = ups.max(*climbs);
        if !is_model(&path, node) {
            return Ok((node.uid(), Target::Node(node)));
        }
        let named = self.resolve(&path)?;
        let downs = components(written)
            .filter(|name| !matches!(*name, b"." | b".."))
            .count()
            .saturating_sub(1);
        *climbs = (ups + named.climbs).saturating_sub(downs).max(*climbs);
        imports.extend(named.imports.clone());
        Ok((named.uid, Target::Model))
    }

    fn target_of(&self, uid: Uid) -> Resolved<(Uid, Target)> {
        if uid.kind == UidKind::Derived {
            return Err(
                Failure::new("a model cannot name a derived UID, which may be deleted")
                    .hint("make it a source: `vesta uid name-source`, then `vesta uid write`"),
            );
        }
        if let Some(Bound::Model(_)) = self.store.bound(uid)? {
            return Ok((uid, Target::Model));
        }
        let node = self.store.read_uid(uid)?;
        Ok((
            uid,
            Target::Node(node.ok_or_else(|| {
                Failure::new(format!("nothing in this repository has the UID {uid}"))
            })?),
        ))
    }

    fn import(&mut self, import: &str) -> Resolved<Uid> {
        let uid = match (
            self.imports.get(import).or(self.pinned.get(import)),
            &self.root,
        ) {
            (Some(uid), _) => *uid,
            (None, Root::Version(name)) => {
                return Err(Failure::new(format!(
                    "this import did not resolve when {name} was made"
                ))
                .hint("check the version out, mend the model and advance"));
            }
            (None, _) => import.parse().map_or_else(
                |_| self.look_up_import(import),
                |uid| Ok(self.target_of(uid)?.0),
            )?,
        };
        self.imports.insert(import.to_owned(), uid);
        Ok(uid)
    }

    fn look_up_import(&self, import: &str) -> Resolved<Uid> {
        let (package, number, below) = VersionName::split(import)?;
        let Some(number) = number else {
            let newest = package.version(self.store.version_count(&package)?.max(1));
            return Err(Failure::new("an import names an exact version, never `latest`")
                .hint(format!("write \"{newest}\"; moving imports to newer versions is the job of `vesta update`")));
        };
        let version = self.store.version(&package.version(number))?;
        Resolver::of_version(self.store, &version).imported(below)
    }

    /// What an import of the path `below` in this tree stands for.
    fn imported(&mut self, below: &str) -> Resolved<Uid> {
        let mut path = relative_to(b"", below.as_bytes())
            .ok_or_else(|| Failure::new("this path leaves the version"))?;
        if below.is_empty()
            && self
                .store
                .node_at(self.tree, MAIN_MODEL.as_bytes())?
                .is_some()
        {
            path = MAIN_MODEL.into();
        }
        let node = self.find(&path)?;
        if is_model(&path, node) {
            self.model(&path)
        } else {
            Ok(node.uid())
        }
    }

    fn find(&self, path: &[u8]) -> Resolved<Node> {
        if let Some(node) = self.store.node_at(self.tree, path)? {
            return Ok(node);
        }
        let (directory, name) = split_path(path);
        let spelling = match self.store.node_at(self.tree, directory)? {
            Some(Node::Directory(digest)) => near_spelling(
                &name.into(),
                self.store
                    .tree(digest)?
                    .entries()
                    .iter()
                    .map(|(name, _)| name[..].into()),
            ),
            Some(Node::File(FileKind::Link, _)) => {
                Some("a path cannot lead through a symbolic link".into())
            }
            _ => None,
        };
        let (whole, advice) = match &self.root {
            Root::Version(version) => (version.to_string(), None),
            _ if path == MAIN_MODEL.as_bytes() => (
                "the working directory".into(),
                Some("`vesta new DIR` writes one"),
            ),
            _ => (
                "the working directory".into(),
                Some("if it is there, does .gitignore or .vestaignore leave it out?"),
            ),
        };
        let failure = Failure::new(format!("there is no {} in {whole}", show(path)));
        Err(failure.with(|details| details.hint = spelling.or(advice.map(String::from))))
    }
}
