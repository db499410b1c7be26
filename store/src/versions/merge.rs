//! Three-way merges of stored directories. Whatever the conflict, both sides' work is in the result.

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};

use similar::{ConflictStyle, TextMerge};

use crate::{Blob, Bound, Digest, FileKind, Node, Result, Store, Uid, Version, join_path};

/// Larger files are not merged line by line.
const MAX_TEXT_BYTES: u64 = 16 << 20;
const THEIRS: &[u8] = b".theirs";

#[derive(Debug, Clone, PartialEq)]
pub struct Conflict {
    pub path: Vec<u8>,
    pub kind: ConflictKind,
}

#[derive(Debug, Clone, PartialEq)]
pub enum ConflictKind {
    /// The file has conflict markers.
    Lines,
    /// Ours is in place, and theirs lies at this path.
    Whole(Vec<u8>),
    /// What they changed is back.
    DeletedByUs,
    /// What we changed is still there.
    DeletedByThem,
}

/// The ancestor's, ours and theirs.
type Sides<T> = [T; 3];

struct Merge<'a> {
    store: &'a Store,
    labels: Sides<&'a str>,
    conflicts: Vec<Conflict>,
}

/// The side that changed, unless both did so differently.
fn settle<T: PartialEq>([ancestor, ours, theirs]: Sides<T>) -> Option<T> {
    if ours == ancestor {
        Some(theirs)
    } else {
        (theirs == ancestor || theirs == ours).then_some(ours)
    }
}

impl Merge<'_> {
    fn directory(
        &mut self,
        path: &[u8],
        sides: Sides<Option<Digest>>,
    ) -> Result<BTreeMap<Vec<u8>, Node>> {
        let [ancestor, ours, theirs] =
            sides.map(|side| side.map(|tree| self.store.tree(tree)).transpose());
        let trees = [ancestor?, ours?, theirs?];
        let names: BTreeSet<_> = trees
            .iter()
            .flatten()
            .flat_map(|tree| tree.entries())
            .map(|entry| &entry.0)
            .collect();
        let mut merged = BTreeMap::new();
        for name in &names {
            let sides = trees
                .each_ref()
                .map(|tree| tree.as_ref().and_then(|tree| tree.get(name)));
            let (node, displaced) = self.entry(&join_path(path, name), sides)?;
            merged.extend(node.map(|node| (name.to_vec(), node)));
            if let Some(theirs) = displaced {
                let numbered = |n| {
                    [
                        &name[..name.len().min(230)],
                        THEIRS,
                        format!("{n}").trim_start_matches('0').as_bytes(),
                    ]
                    .concat()
                };
                let free = (0..)
                    .map(numbered)
                    .find(|name| !names.contains(name) && !merged.contains_key(name));
                let free = free.unwrap_or_default();
                let kind = ConflictKind::Whole(join_path(path, &free));
                self.conflicts.push(Conflict {
                    path: join_path(path, name),
                    kind,
                });
                merged.insert(free, theirs);
            }
        }
        Ok(merged)
    }

    /// What goes at `path`, and anything of theirs that must lie beside it.
    fn entry(
        &mut self,
        path: &[u8],
        sides: Sides<Option<Node>>,
    ) -> Result<(Option<Node>, Option<Node>)> {
        if let Some(settled) = settle(sides) {
            return Ok((settled, None));
        }
        let mut conflict = |kind| {
            self.conflicts.push(Conflict {
                path: path.into(),
                kind,
            })
        };
        Ok(match sides {
            [
                _,
                ours @ (None | Some(Node::Directory(_))),
                theirs @ (None | Some(Node::Directory(_))),
            ] => {
                let entries =
                    self.directory(path, sides.map(|side| side.and_then(Node::as_directory)))?;
                let stays = !entries.is_empty() || (ours.is_some() && theirs.is_some());
                (
                    stays
                        .then(|| self.store.put_source_tree(&entries))
                        .transpose()?
                        .map(Node::Directory),
                    None,
                )
            }
            [_, None, theirs] => {
                conflict(ConflictKind::DeletedByUs);
                (theirs, None)
            }
            [_, ours, None] => {
                conflict(ConflictKind::DeletedByThem);
                (ours, None)
            }
            [_, ours, theirs] => self
                .file(path, sides)?
                .map_or((ours, theirs), |merged| (Some(merged), None)),
        })
    }

    /// `None` unless the sides are files that can be merged.
    fn file(&mut self, path: &[u8], sides: Sides<Option<Node>>) -> Result<Option<Node>> {
        let [ancestor, ours, theirs] = sides.map(|side| match side {
            Some(Node::File(kind, blob)) if kind != FileKind::Link => Some((kind, blob)),
            _ => None,
        });
        let (Some(ours), Some(theirs)) = (ours, theirs) else {
            return Ok(None);
        };
        let files = [
            ancestor.map_or_else(
                || {
                    self.store
                        .put_bytes(b"")
                        .map(|empty| (FileKind::Plain, empty))
                },
                Ok,
            )?,
            ours,
            theirs,
        ];
        let (kind, blobs) = (
            settle(files.map(|file| file.0)).unwrap_or(ours.0),
            files.map(|file| file.1),
        );
        let contents =
            settle(blobs).map_or_else(|| self.lines(path, blobs), |settled| Ok(Some(settled)))?;
        Ok(contents.map(|contents| Node::File(kind, contents)))
    }

    fn lines(&mut self, path: &[u8], blobs: Sides<Blob>) -> Result<Option<Blob>> {
        if blobs.iter().any(|blob| blob.size > MAX_TEXT_BYTES) {
            return Ok(None);
        }
        let [ancestor, ours, theirs] = blobs.map(|blob| self.store.read(blob));
        let texts = [ancestor?, ours?, theirs?];
        if texts.iter().any(|text| text.contains(&0)) {
            return Ok(None);
        }
        let mut merge = TextMerge::from_lines(&texts[0][..], &texts[1][..], &texts[2][..]);
        merge.conflict_style(ConflictStyle::Diff3).labels(
            self.labels[0],
            self.labels[1],
            self.labels[2],
        );
        if merge.is_conflicted() {
            self.conflicts.push(Conflict {
                path: path.into(),
                kind: ConflictKind::Lines,
            });
        }
        let mut merged = Vec::new();
        merge
            .to_writer(&mut merged)
            .expect("memory takes every write");
        self.store.put_bytes(&merged).map(Some)
    }
}

impl Store {
    /// `labels` name the ancestor, ours and theirs in conflict markers.
    pub(crate) fn merge(
        &self,
        trees: Sides<Option<Digest>>,
        labels: Sides<&str>,
    ) -> Result<(Digest, Vec<Conflict>)> {
        let mut merge = Merge {
            store: self,
            labels,
            conflicts: Vec::new(),
        };
        let entries = merge.directory(b"", trees)?;
        Ok((self.put_tree(&entries)?, merge.conflicts))
    }

    /// The versions `starts`, and all that they follow, the nearest first.
    pub(crate) fn ancestry(&self, starts: impl IntoIterator<Item = Uid>) -> Result<Vec<Version>> {
        let (mut pending, mut seen, mut found) =
            (VecDeque::from_iter(starts), HashSet::new(), Vec::new());
        while let Some(uid) = pending.pop_front() {
            if let (true, Some(Bound::Version(name))) = (seen.insert(uid), self.bound(uid)?) {
                let version = self.version(&name)?;
                pending.extend(&version.parents);
                found.push(version);
            }
        }
        Ok(found)
    }

    /// A version that both `ours` and `theirs` follow, and that no other such version follows.
    pub(crate) fn common_ancestor(&self, ours: &[Uid], theirs: Uid) -> Result<Option<Version>> {
        let ours: HashSet<_> = self
            .ancestry(ours.iter().copied())?
            .into_iter()
            .map(|version| version.uid)
            .collect();
        let mut common = self.ancestry([theirs])?;
        common.retain(|version| ours.contains(&version.uid));
        let followed: HashSet<_> = common
            .iter()
            .flat_map(|version| version.parents.clone())
            .collect();
        Ok(common
            .into_iter()
            .find(|version| !followed.contains(&version.uid)))
    }
}
