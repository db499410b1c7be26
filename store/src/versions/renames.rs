//! Finds which of the files that a change removes have come back under another name.
//!
//! Versions do not record renames. As in git, they are told from the contents, in three rounds.
//! Each round pairs files that the earlier ones have left:
//!
//! 1. Files with the same contents.
//! 2. Files that have kept their name in another directory, and are three quarters alike.
//! 3. Files that are half alike, the most alike first.
//!
//! An empty file is never paired, since nothing says where it came from. A link is paired only with
//! a link that has the same target.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};

use super::similarity::{FULL_SCORE, Signature, SimilarityIndex};
use crate::{Blob, Change, Digest, FileKind, Node, Result, Store, split_path};

/// git's thresholds for the second round and the third.
const MIN_SCORE_WITH_SAME_NAME: u64 = FULL_SCORE * 3 / 4;
const MIN_SCORE: u64 = FULL_SCORE / 2;

/// A larger file is paired only if it is unchanged. Files over this size are not merged by line
/// either.
const MAX_COMPARED_FILE_BYTES: u64 = 16 << 20;

/// If the files that are left after the first round are larger than this together, the other rounds
/// are skipped. It keeps them to a few seconds, and their memory to about this much.
pub const MAX_RENAME_SEARCH_BYTES: u64 = 256 << 20;

/// Whether to look for renames, or to take each for one file removed and another added.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum RenameHandling {
    #[default]
    Follow,
    Ignore,
}

/// A file that has moved to another path, and may have been edited too.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Rename {
    pub from: Vec<u8>,
    pub to: Vec<u8>,
    pub before: Node,
    pub after: Node,
    /// How alike the contents are, in percent. It is 100 only if they are the same.
    pub similarity: u8,
}

/// The outcome of a search for renames.
#[derive(Default)]
pub struct Renames {
    /// In order of their new paths.
    pub found: Vec<Rename>,
    /// Whether edited files were passed over, because of [`MAX_RENAME_SEARCH_BYTES`].
    pub is_incomplete: bool,
}

/// A file that was removed or added.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    path: &'a [u8],
    kind: FileKind,
    blob: Blob,
}

impl<'a> Candidate<'a> {
    /// The file on `this` side of a change at `path`, if the `other` side has nothing there.
    fn new(path: &'a [u8], this: Option<Node>, other: Option<Node>) -> Option<Self> {
        match (this, other) {
            (Some(Node::File(kind, blob)), None) if blob.size > 0 => {
                Some(Candidate { path, kind, blob })
            }
            _ => None,
        }
    }

    fn name(&self) -> &'a [u8] {
        split_path(self.path).1
    }

    fn is_link(&self) -> bool {
        self.kind == FileKind::Link
    }
}

impl Store {
    /// Finds the renames among `changes`.
    #[doc(hidden)]
    pub fn renames<'a>(&self, changes: impl IntoIterator<Item = &'a Change>) -> Result<Renames> {
        let mut search = Search {
            store: self,
            removed: Vec::new(),
            added: Vec::new(),
            found: Vec::new(),
        };
        for change in changes {
            let Change { before, after, .. } = *change;
            let path = &change.path;
            search.removed.extend(Candidate::new(path, before, after));
            search.added.extend(Candidate::new(path, after, before));
        }

        search.pair_equal(|file| (file.blob, file.is_link(), file.name()));
        search.pair_equal(|file| (file.blob, file.is_link()));
        search.drop_hopeless();
        let left = search.removed.iter().chain(&search.added);
        let is_incomplete = left.map(|file| file.blob.size).sum::<u64>() > MAX_RENAME_SEARCH_BYTES;
        if !is_incomplete {
            search.pair_by_name()?;
            search.pair_similar()?;
        }
        let mut found = search.found;
        found.sort_by(|a, b| a.to.cmp(&b.to));
        Ok(Renames {
            found,
            is_incomplete,
        })
    }

    /// Finds what the file at `path` in the directory `after` was called in `before`, which has no
    /// file there. No other added file competes with it, so both halves of a split file can be
    /// traced to the whole.
    #[doc(hidden)]
    pub fn rename_to(&self, before: Digest, after: Digest, path: &[u8]) -> Result<Option<Rename>> {
        let changes = self.changes(before, after)?;
        let may_take_part = |change: &&Change| change.before.is_some() || change.path == path;
        let renames = self.renames(changes.iter().filter(may_take_part))?;
        Ok(renames.found.into_iter().find(|rename| rename.to == path))
    }
}

/// A search in progress. A file leaves `removed` or `added` once it is paired.
struct Search<'a> {
    store: &'a Store,
    removed: Vec<Candidate<'a>>,
    added: Vec<Candidate<'a>>,
    found: Vec<Rename>,
}

/// A removed file and an added one, by their positions in a [`Search`].
struct Pair {
    removed: usize,
    added: usize,
    score: u64,
}

impl<'a> Search<'a> {
    /// Pairs files that have the same `key`, in order of path.
    fn pair_equal<K: Eq + std::hash::Hash>(&mut self, key: impl Fn(&Candidate<'a>) -> K) {
        let mut waiting: HashMap<K, VecDeque<usize>> = HashMap::new();
        for (position, file) in self.removed.iter().enumerate() {
            waiting.entry(key(file)).or_default().push_back(position);
        }
        let mut pairs = Vec::new();
        for (added, file) in self.added.iter().enumerate() {
            if let Some(removed) = waiting.get_mut(&key(file)).and_then(VecDeque::pop_front) {
                pairs.push(Pair {
                    removed,
                    added,
                    score: FULL_SCORE,
                });
            }
        }
        self.accept(pairs);
    }

    /// Drops the files that need not be read. A file cannot be half like one that is more than
    /// twice its size.
    fn drop_hopeless(&mut self) {
        fn keep_hopeful(files: &mut Vec<Candidate>, others: &[Candidate]) {
            let mut sizes: Vec<u64> = others.iter().map(|file| file.blob.size).collect();
            sizes.sort_unstable();
            files.retain(|file| {
                let size = file.blob.size;
                let first_large_enough = sizes.partition_point(|other| other * 2 < size);
                let has_peer =
                    (sizes.get(first_large_enough)).is_some_and(|&peer| peer <= size * 2);
                has_peer && !file.is_link() && size <= MAX_COMPARED_FILE_BYTES
            });
        }
        keep_hopeful(&mut self.removed, &self.added);
        keep_hopeful(&mut self.added, &self.removed);
    }

    /// Pairs similar files whose name only one removed file and one added file have.
    fn pair_by_name(&mut self) -> Result<()> {
        let removed_names = unique_names(&self.removed);
        let mut pairs = Vec::new();
        for (name, added) in unique_names(&self.added) {
            let Some(&removed) = removed_names.get(name) else {
                continue;
            };
            let old = self.signature(&self.removed[removed])?;
            let score = old.score(&self.signature(&self.added[added])?);
            if score >= MIN_SCORE_WITH_SAME_NAME {
                pairs.push(Pair {
                    removed,
                    added,
                    score,
                });
            }
        }
        self.accept(pairs);
        Ok(())
    }

    fn pair_similar(&mut self) -> Result<()> {
        if self.removed.is_empty() || self.added.is_empty() {
            return Ok(());
        }
        let signatures = self.removed.iter().map(|file| self.signature(file));
        let index = SimilarityIndex::new(signatures.collect::<Result<_>>()?);
        let mut pairs = Vec::new();
        for (added, file) in self.added.iter().enumerate() {
            for (removed, score) in index.most_like(&self.signature(file)?) {
                if score >= MIN_SCORE {
                    pairs.push(Pair {
                        removed,
                        added,
                        score,
                    });
                }
            }
        }
        pairs.sort_by_key(|pair| {
            let has_new_name = self.removed[pair.removed].name() != self.added[pair.added].name();
            (Reverse(pair.score), has_new_name, pair.added, pair.removed)
        });
        self.accept(pairs);
        Ok(())
    }

    fn signature(&self, file: &Candidate) -> Result<Signature> {
        Ok(Signature::of(&self.store.read(file.blob)?))
    }

    /// Makes a rename of each of `pairs`, unless an earlier one has taken one of its files.
    fn accept(&mut self, pairs: Vec<Pair>) {
        // No path is both removed and added, so one set serves for both.
        let mut taken = HashSet::new();
        for pair in pairs {
            let old = self.removed[pair.removed];
            let new = self.added[pair.added];
            if taken.contains(old.path) || taken.contains(new.path) {
                continue;
            }
            taken.extend([old.path, new.path]);
            // A file whose lines have only changed places has the full score too.
            let most = if old.blob == new.blob { 100 } else { 99 };
            self.found.push(Rename {
                from: old.path.to_vec(),
                to: new.path.to_vec(),
                before: Node::File(old.kind, old.blob),
                after: Node::File(new.kind, new.blob),
                similarity: (pair.score * 100 / FULL_SCORE).min(most) as u8,
            });
        }
        self.removed.retain(|file| !taken.contains(file.path));
        self.added.retain(|file| !taken.contains(file.path));
    }
}

/// The position of each file whose name no other of `files` has.
fn unique_names<'a>(files: &[Candidate<'a>]) -> BTreeMap<&'a [u8], usize> {
    let mut positions = BTreeMap::new();
    let mut repeated = HashSet::new();
    for (position, file) in files.iter().enumerate() {
        if positions.insert(file.name(), position).is_some() {
            repeated.insert(file.name());
        }
    }
    positions.retain(|name, _| !repeated.contains(name));
    positions
}
