//! Turns the paths in models and in tools' output into paths that an editor can open.
//!
//! A model knows its [`Place`], which only needs a directory in front. A tool is harder: it sees
//! its inputs under `/build`, arranged however the model liked, so its paths say little about where
//! a file came from. Such a file is found by its contents instead, among all the build's sources.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet, VecDeque};
use std::iter::once;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;
use std::sync::LazyLock;

use regex::bytes::Regex;
use vesta_store::{Blob, Digest, FileKind, Imports, Node, Store, VersionName, join_path};

use super::missing::OutsideWorld;
use crate::load::paths::relative_to;
use crate::syntax::{Place, Root};

/// How much of one stream of a tool's output is shown. It is a round figure, more than anyone
/// reads, that keeps a runaway tool from filling the memory or the terminal. Of a longer stream,
/// half of this is shown from each end.
const MAX_OUTPUT_BYTES: u64 = 4 << 20;

/// How much of a line is searched for paths. This is Linux's limit for a path.
const MAX_PATH_BYTES: usize = 4096;

/// How many of a line's colons may end a path. Tools put the path at or near the start, at most
/// after their own name and a word such as `error`.
const MAX_COLONS_SEARCHED: usize = 4;

/// Knows where the user can open the sources of one build.
pub struct Locations<'a> {
    store: &'a Store,
    /// The path from where the user is to the working directory, and that directory's snapshot.
    working_directory: Option<(PathBuf, Digest)>,
    /// The versions that the build starts from or imports.
    versions: Vec<VersionName>,
    /// Where the repository is mounted, such as `/vesta`.
    mount_point: PathBuf,
    /// The places of all source files, by their contents. Making this walks every version, so it
    /// waits until a file is looked for. Sources that are added after that are not in it.
    sources: OnceCell<HashMap<Digest, Vec<Place>>>,
    pub(super) outside: Option<Box<dyn OutsideWorld + Send + 'a>>,
}

impl<'a> Locations<'a> {
    /// Starts with no sources, for a repository that is mounted at `mount_point`.
    pub fn new(store: &'a Store, mount_point: PathBuf) -> Self {
        Locations {
            store,
            working_directory: None,
            versions: Vec::new(),
            mount_point,
            sources: OnceCell::new(),
            outside: None,
        }
    }

    /// Says that the build reads `snapshot`, which the user can reach at `path`.
    pub fn set_working_directory(&mut self, path: PathBuf, snapshot: Digest) {
        self.working_directory = Some((path, snapshot));
    }

    /// Says that the build reads `version`, and so perhaps whatever that imports.
    pub fn add_version(&mut self, version: VersionName) {
        self.versions.push(version);
    }

    /// Adds each version that `imports` name.
    pub fn add_imports(&mut self, imports: &Imports) {
        self.versions.extend(versions_in(self.store, imports));
    }

    /// Lets hints say why a file is missing from the sources.
    #[doc(hidden)]
    pub fn set_outside_world(&mut self, outside: Box<dyn OutsideWorld + Send + 'a>) {
        self.outside = Some(outside);
    }

    pub(crate) fn store(&self) -> &Store {
        self.store
    }

    /// The path at which the user can open the file at `place`.
    pub(crate) fn path_of(&self, place: &Place) -> Vec<u8> {
        let directory = match (&place.root, &self.working_directory) {
            (Root::WorkingDirectory, Some((path, _))) => path.clone(),
            (Root::Version(version), _) => self.mount_point.join("src").join(version.to_string()),
            _ => PathBuf::new(),
        };
        join_path(directory.as_os_str().as_bytes(), &place.path)
    }

    /// Whether a file or a directory exists at `path`, seen from the directory of `model`.
    pub(crate) fn lies_beside(&self, model: &Place, path: &[u8]) -> bool {
        if let Some(tree) = self.tree_of(&model.root)
            && let Some(path) = relative_to(model.directory(), path)
        {
            matches!(self.store.node_at(tree, &path), Ok(Some(_)))
        } else {
            false
        }
    }

    /// The paths of all that lies below the directory of `model`, seen from there.
    pub(super) fn paths_beside(&self, model: &Place) -> Vec<Vec<u8>> {
        let directory = self.tree_of(&model.root).and_then(|tree| {
            self.store
                .node_at(tree, model.directory())
                .ok()??
                .as_directory()
        });
        let entries = directory.and_then(|directory| self.store.walk(directory).ok());
        entries
            .into_iter()
            .flatten()
            .map(|(path, _)| path)
            .collect()
    }

    /// Where to open the file that a tool saw at `path`. That is its source or, if another tool
    /// wrote it, its derived UID in the mounted repository.
    pub(crate) fn locate(&self, path: &[u8], contents: Blob, near: &[&Place]) -> Option<Vec<u8>> {
        let path = without_steps_up(path);
        // Most warnings are about a file of the working directory that has kept its path. To find
        // that one needs no index, which would take longer than a build with no change.
        if near.is_empty()
            && let Some((directory, snapshot)) = &self.working_directory
            && let Ok(Some(node)) = self.store.node_at(*snapshot, path)
            && node.contents() == Some(contents)
        {
            return Some(join_path(directory.as_os_str().as_bytes(), path));
        }
        if let Some(source) = self.source_of(path, contents, near) {
            return Some(self.path_of(source));
        }
        let file = Node::File(FileKind::Plain, contents);
        let Ok(Some(uid)) = self.store.derived_name(file) else {
            return None;
        };
        let mounted = self.mount_point.join("uid").join(uid.to_string());
        Some(mounted.into_os_string().into_vec())
    }

    /// The source file that a tool saw at `path`, found by its `contents`.
    ///
    /// Several files may have those contents. The one whose path ends most like `path` is taken;
    /// then the one that lies most closely under a model in `near`; and then the one that the build
    /// reaches through the fewest imports.
    pub fn source_of(&self, path: &[u8], contents: Blob, near: &[&Place]) -> Option<&Place> {
        let sources = self.sources.get_or_init(|| self.index_sources());
        let candidates = sources.get(&contents.digest)?;
        // Among equals `max_by_key` takes the last, and the first is wanted.
        candidates.iter().rev().max_by_key(|candidate| {
            let likeness = common_suffix_length(&candidate.path, path);
            (likeness, closeness(candidate, near))
        })
    }

    /// Lists every source file under its contents. The search is breadth first, from the working
    /// directory through the imports. What cannot be read is left out, so that a report can still
    /// be made.
    fn index_sources(&self) -> HashMap<Digest, Vec<Place>> {
        let mut index: HashMap<_, Vec<_>> = HashMap::new();
        let mut queue = VecDeque::from([Root::WorkingDirectory]);
        queue.extend(self.versions.iter().cloned().map(Root::Version));
        let mut seen = HashSet::new();
        while let Some(root) = queue.pop_front() {
            let Some(tree) = self.tree_of(&root) else {
                continue;
            };
            if !seen.insert(root.clone()) {
                continue;
            }
            for (path, node) in self.store.walk(tree).unwrap_or_default() {
                if let Node::File(_, blob) = node {
                    let root = root.clone();
                    let places = index.entry(blob.digest).or_default();
                    places.push(Place { root, path });
                }
            }
            if let Root::Version(name) = &root
                && let Ok(version) = self.store.version(name)
            {
                queue.extend(versions_in(self.store, &version.imports).map(Root::Version));
            }
        }
        index
    }

    /// The top directory of `root`, if it has one that can be found.
    fn tree_of(&self, root: &Root) -> Option<Digest> {
        match root {
            Root::WorkingDirectory => {
                let (_, snapshot) = self.working_directory.as_ref()?;
                Some(*snapshot)
            }
            Root::Version(name) => match self.store.find_version(name) {
                Ok(Some(version)) => Some(version.tree),
                Ok(None) | Err(_) => None,
            },
            Root::Nowhere => None,
        }
    }
}

/// The versions that `imports` name. An import of a UID names none.
fn versions_in(store: &Store, imports: &Imports) -> impl Iterator<Item = VersionName> {
    imports.keys().filter_map(|import| {
        let (package, number, _below) = store.split_version_name(import).ok()?;
        Some(package.version(number?))
    })
}

fn common_suffix_length(a: &[u8], b: &[u8]) -> usize {
    let pairs_from_end = a.iter().rev().zip(b.iter().rev());
    pairs_from_end.take_while(|(a, b)| a == b).count()
}

/// How closely `file` lies under one of `models`: the length of the longest of their directories
/// that its path starts with, or `None` if there is none.
fn closeness(file: &Place, models: &[&Place]) -> Option<usize> {
    models
        .iter()
        .filter(|model| model.root == file.root && file.path.starts_with(model.directory()))
        .map(|model| model.directory().len())
        .max()
}

/// The stretches of a `line` of a tool's output that may be paths, as in `src/a.c:3:`. Each comes
/// with that path in its plain form, which is relative to `/build` if it was absolute.
///
/// A stretch ends at a colon. It starts at the start of the line, which allows for spaces in the
/// path, or else after the last space, as in `In file included from a.h:1`.
pub(crate) fn mentioned_paths(line: &[u8]) -> impl Iterator<Item = (Range<usize>, Vec<u8>)> {
    let line = &line[..line.len().min(MAX_PATH_BYTES)];
    let colons = (0..line.len()).filter(|&at| line[at] == b':');
    let stretches = colons.take(MAX_COLONS_SEARCHED).flat_map(|end| {
        let last_space = line[..end].iter().rposition(u8::is_ascii_whitespace);
        let last_word = last_space.map(|space| space + 1..end);
        once(0..end).chain(last_word)
    });
    stretches.filter_map(|range| {
        let written = &line[range.clone()];
        let in_build = written.strip_prefix(b"/build/").unwrap_or(written);
        let below = without_steps_up(in_build);
        let steps_up = &in_build[..in_build.len() - below.len()];
        Some((range, [steps_up, &relative_to(b"", below)?].concat()))
    })
}

/// Returns `path` without the `../` at its start.
pub(crate) fn without_steps_up(mut path: &[u8]) -> &[u8] {
    while let Some(below) = path.strip_prefix(b"../") {
        path = below;
    }
    path
}

/// Reads as much of a tool's `output` as is shown: all of it, or if it is huge, its start and its
/// end with a note between them.
///
/// Colours are left out. Many projects force them on, since Ninja hides the terminal from tools.
pub(crate) fn excerpt(store: &Store, output: Blob) -> vesta_store::Result<Vec<u8>> {
    static COLOUR: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\x1b\[[0-9;]*[mK]").expect("it is a valid pattern"));
    Ok(COLOUR.replace_all(&both_ends(store, output)?, b"").into())
}

fn both_ends(store: &Store, output: Blob) -> vesta_store::Result<Vec<u8>> {
    if output.size <= MAX_OUTPUT_BYTES {
        return store.read(output);
    }
    let half = MAX_OUTPUT_BYTES / 2;
    let end = store.read_range(output, output.size - half, half as usize)?;
    let start = store.read_range(output, 0, half as usize)?;
    let left_out = output.size - MAX_OUTPUT_BYTES;
    let note = format!("\n[… {left_out} bytes are left out here …]\n");
    Ok([start, note.into_bytes(), end].concat())
}
