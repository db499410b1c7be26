//! Turns the paths in models and in tools' output into paths that an editor can open.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use vesta_store::{Blob, Digest, FileKind, Imports, Node, Store, VersionName, join_path};

use crate::load::paths::relative_to;
use crate::syntax::{Place, Root};

/// Of a longer output, half of this is shown from each end.
const MAX_OUTPUT_BYTES: u64 = 4 << 20;
const MAX_PATH_BYTES: usize = 4096;

/// Where the sources of one build can be seen.
pub struct Locations<'a> {
    store: &'a Store,
    /// The way to the working directory, from where the user is, and its snapshot.
    working_directory: Option<(PathBuf, Digest)>,
    /// The versions that the build starts from or imports.
    versions: Vec<VersionName>,
    mount_point: PathBuf,
    sources: OnceCell<HashMap<Digest, Vec<Place>>>,
}

fn versions_in(imports: &Imports) -> impl Iterator<Item = VersionName> {
    imports
        .keys()
        .filter_map(|import| VersionName::split(import).ok())
        .filter_map(|(p, n, _)| Some(p.version(n?)))
}

impl<'a> Locations<'a> {
    pub fn new(store: &'a Store, mount_point: PathBuf) -> Self {
        Locations {
            store,
            working_directory: None,
            versions: Vec::new(),
            mount_point,
            sources: OnceCell::new(),
        }
    }

    pub fn set_working_directory(&mut self, path: PathBuf, snapshot: Digest) {
        self.working_directory = Some((path, snapshot));
    }

    pub fn add_version(&mut self, version: VersionName) {
        self.versions.push(version);
    }

    pub fn add_imports(&mut self, imports: &Imports) {
        self.versions.extend(versions_in(imports));
    }

    pub(crate) fn store(&self) -> &Store {
        self.store
    }

    pub(crate) fn path_of(&self, place: &Place) -> Vec<u8> {
        let directory = match (&place.root, &self.working_directory) {
            (Root::WorkingDirectory, Some((path, _))) => path.clone(),
            (Root::Version(version), _) => self.mount_point.join("src").join(version.to_string()),
            _ => PathBuf::new(),
        };
        join_path(directory.as_os_str().as_bytes(), &place.path)
    }

    fn tree_of(&self, root: &Root) -> Option<Digest> {
        match root {
            Root::WorkingDirectory => self
                .working_directory
                .as_ref()
                .map(|(_, snapshot)| *snapshot),
            Root::Version(version) => Some(self.store.find_version(version).ok()??.tree),
            Root::Nowhere => None,
        }
    }

    /// Whether something lies at `path`, seen from the directory of `model`.
    pub(crate) fn lies_beside(&self, model: &Place, path: &[u8]) -> bool {
        let found = || {
            self.store
                .node_at(
                    self.tree_of(&model.root)?,
                    &relative_to(model.directory(), path)?,
                )
                .ok()?
        };
        found().is_some()
    }

    /// Every source file by its contents, the nearest first.
    fn index(&self) -> HashMap<Digest, Vec<Place>> {
        let mut index: HashMap<_, Vec<_>> = HashMap::new();
        let mut roots: Vec<_> = [Root::WorkingDirectory]
            .into_iter()
            .chain(self.versions.iter().cloned().map(Root::Version))
            .collect();
        let mut seen = HashSet::new();
        for next in 0.. {
            let Some(root) = roots.get(next).cloned() else {
                break;
            };
            let Some(tree) = self.tree_of(&root).filter(|_| seen.insert(root.clone())) else {
                continue;
            };
            for (path, node) in self.store.walk(tree).unwrap_or_default() {
                if let Node::File(_, blob) = node {
                    index.entry(blob.digest).or_default().push(Place {
                        root: root.clone(),
                        path,
                    });
                }
            }
            if let Root::Version(name) = &root
                && let Ok(version) = self.store.version(name)
            {
                roots.extend(versions_in(&version.imports).map(Root::Version));
            }
        }
        index
    }

    /// The source that a tool saw at `path`. Of equal files, it takes the likeliest by name,
    /// and then the one beside a model in `near`.
    pub fn source_of(&self, path: &[u8], contents: Blob, near: &[&Place]) -> Option<&Place> {
        let likeness = |place: &&Place| {
            let shared_end = place
                .path
                .iter()
                .rev()
                .zip(path.iter().rev())
                .take_while(|(a, b)| a == b)
                .count();
            let beside = near.iter().filter(|model| {
                model.root == place.root && place.path.starts_with(model.directory())
            });
            (
                shared_end,
                beside.map(|model| model.directory().len()).max(),
            )
        };
        self.sources
            .get_or_init(|| self.index())
            .get(&contents.digest)?
            .iter()
            .rev()
            .max_by_key(likeness)
    }

    /// Where to open that file, or one that a tool wrote.
    pub(crate) fn locate(&self, path: &[u8], contents: Blob, near: &[&Place]) -> Option<Vec<u8>> {
        if let Some(source) = self.source_of(path, contents, near) {
            return Some(self.path_of(source));
        }
        let derived = self
            .store
            .derived_name(Node::File(FileKind::Plain, contents))
            .ok()??;
        Some(
            self.mount_point
                .join("uid")
                .join(derived.to_string())
                .as_os_str()
                .as_bytes()
                .to_vec(),
        )
    }
}

/// The stretches of `line` that may be paths, as in `src/a.c:3:`, each with that path under `/build`.
pub(crate) fn mentioned_paths(line: &[u8]) -> impl Iterator<Item = (Range<usize>, Vec<u8>)> {
    let line = &line[..line.len().min(MAX_PATH_BYTES)];
    let colons = (0..line.len()).filter(|&at| line[at] == b':').take(4);
    colons.flat_map(move |end| {
        let word_start = line[..end]
            .iter()
            .rposition(|b| b.is_ascii_whitespace())
            .map(|space| space + 1);
        [Some(0), word_start]
            .into_iter()
            .flatten()
            .filter_map(move |start| {
                let path = &line[start..end];
                Some((
                    start..end,
                    relative_to(b"", path.strip_prefix(b"/build/").unwrap_or(path))?,
                ))
            })
    })
}

/// A tool's output: all of it, or if it is huge, the start and the end.
pub(crate) fn excerpt(store: &Store, output: Blob) -> vesta_store::Result<Vec<u8>> {
    if output.size <= MAX_OUTPUT_BYTES {
        return store.read(output);
    }
    let half = MAX_OUTPUT_BYTES / 2;
    let gap = format!(
        "\n[… {} bytes are left out here …]\n",
        output.size - MAX_OUTPUT_BYTES
    )
    .into_bytes();
    let end = store.read_range(output, output.size - half, half as usize)?;
    Ok([store.read_range(output, 0, half as usize)?, gap, end].concat())
}
