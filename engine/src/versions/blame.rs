//! Finds the version that last changed each line of a file, as `git blame` does.
//!
//! At first one *suspect* answers for all lines: the file as the user named it. A suspect passes
//! each line that a parent has too on to that parent, trying the parents in order, and keeps the
//! rest. Each line is with one suspect at a time, so the order in which suspects are taken cannot
//! change the result. The newest goes first only so that lines which part at a merge meet again,
//! and the history before that is walked once.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use similar::DiffTag;
use vesta_store::text::{decode, show};
use vesta_store::{Blob, Digest, Error, Node, RenameHandling, Result, Store, Uid, Version};

use super::history::{known_versions, version_or_newest};
use super::line_diff::{MAX_COMPARED_BYTES, diff_lines, lines_of};
use super::paths::{Location, is_meant_as_version, path_in_tree};
use crate::Invocation;
use crate::input::{directory_with_base, whole_version};

#[non_exhaustive]
pub struct BlameRequest {
    /// A file in a working directory, or in a version, as in `hello/3/main.c`.
    pub path: PathBuf,
    /// The version to take the file from, or a package for its newest.
    pub version: Option<String>,
    /// The lines to trace, numbered from 1. If there are none, all are traced.
    pub lines: Vec<RangeInclusive<usize>>,
    pub renames: RenameHandling,
}

impl BlameRequest {
    pub fn new(path: impl Into<PathBuf>) -> BlameRequest {
        BlameRequest {
            path: path.into(),
            version: None,
            lines: Vec::new(),
            renames: RenameHandling::Follow,
        }
    }
}

#[non_exhaustive]
pub struct Blame {
    /// From the top of the version or the working directory.
    pub path: Vec<u8>,
    pub lines: Vec<BlamedLine>,
}

#[non_exhaustive]
pub struct BlamedLine {
    pub number: usize,
    /// Without its end. It is in the file's own encoding, except that UTF-16 becomes UTF-8.
    pub text: Vec<u8>,
    pub origin: Arc<LineOrigin>,
    /// The line's number in its origin.
    pub original_number: usize,
}

/// The file in which a line first stood as it does now.
#[non_exhaustive]
pub struct LineOrigin {
    /// `None` for a line that is not saved yet.
    pub version: Option<Version>,
    pub path: Vec<u8>,
}

/// Traces the lines of a file through merges, renames and the origins of branches.
pub fn blame(invocation: &Invocation, request: &BlameRequest) -> Result<Blame> {
    trace_lines(invocation, first_suspect(invocation, request)?, request)
}

/// Like [`blame`], for all lines of the file whose `path` in `version` is known.
pub(crate) fn blame_in_version(
    invocation: &Invocation,
    version: Version,
    path: Vec<u8>,
) -> Result<Blame> {
    let first = Suspect::in_version(invocation.store, version, path)?;
    trace_lines(invocation, first, &BlameRequest::new(""))
}

fn trace_lines(
    invocation: &Invocation,
    mut first: Suspect,
    request: &BlameRequest,
) -> Result<Blame> {
    let store = invocation.store;
    let path = first.origin.path.clone();
    let Some(text) = read_text(store, first.contents)? else {
        return Err(not_text(&path, first.contents));
    };
    let texts = lines_of(&text);
    for index in chosen_lines(&request.lines, texts.len(), &path)? {
        first.lines.push(TracedLine {
            index,
            asked: index,
        });
    }

    let mut lines = Vec::new();
    let mut suspects = Suspects::default();
    suspects.add(first);
    while let Some((_, mut suspect)) = suspects.0.pop_last() {
        invocation.check_still_wanted()?;
        suspect.pass_to_parents(store, request.renames, &mut suspects)?;
        let origin = Arc::new(suspect.origin);
        for line in suspect.lines {
            lines.push(BlamedLine {
                number: line.asked + 1,
                text: bare_line(texts[line.asked], line.asked).to_vec(),
                origin: origin.clone(),
                original_number: line.index + 1,
            });
        }
    }
    lines.sort_by_key(|line| line.number);
    Ok(Blame { path, lines })
}

/// The file that `request` names, without any lines yet.
fn first_suspect(invocation: &Invocation, request: &BlameRequest) -> Result<Suspect> {
    let store = invocation.store;
    let word = &request.path;
    if let Some(name) = &request.version {
        let version = whole_version(store, name)
            .or_else(|_| whole_version(store, &version_or_newest(store, name)))?;
        let path = path_in_tree(invocation, word, &[], Some(&version.name.package))?;
        return Suspect::in_version(store, version, path);
    }
    let exists = invocation.user.path(word).symlink_metadata().is_ok();
    if !exists && is_meant_as_version(store, word) {
        match store.version_named(&word.to_string_lossy()) {
            Ok((version, below)) => return Suspect::in_version(store, version, below.into()),
            Err(error) if Location::of(invocation, word).is_err() => return Err(error),
            Err(_) => {}
        }
    }
    unsaved_suspect(invocation, word)
}

fn unsaved_suspect(invocation: &Invocation, word: &Path) -> Result<Suspect> {
    let Location { top, path } = Location::of(invocation, word)?;
    let (directory, base) = directory_with_base(invocation, &top)?;
    let tree = directory.snapshot(invocation.store)?;
    let Some(node) = invocation.store.node_at(tree, &path)? else {
        let message = format!("there is no `{}` here, or it is ignored", show(&path));
        return Err(Error::new(message).hint("`vesta blame VERSION PATH` takes it from a version"));
    };
    Ok(Suspect {
        contents: file_contents(node, &path)?,
        origin: LineOrigin {
            version: None,
            path,
        },
        tree,
        parents: [&[base.uid], directory.merged()].concat(),
        lines: Vec::new(),
    })
}

fn file_contents(node: Node, path: &[u8]) -> Result<Blob> {
    node.contents().ok_or_else(|| {
        let path = if path.is_empty() { b"." } else { path };
        Error::new(format!("`{}` is a directory", show(path)))
            .hint("name a file; `vesta log PATH` lists the versions that changed a directory")
    })
}

fn not_text(path: &[u8], contents: Blob) -> Error {
    let reason = if contents.size > MAX_COMPARED_BYTES {
        format!("is over {} MiB", MAX_COMPARED_BYTES >> 20)
    } else {
        "is binary".to_owned()
    };
    let path = show(path);
    Error::new(format!("`{path}` {reason}, so its lines cannot be traced"))
        .hint("`vesta log PATH` lists the versions that changed it")
}

/// The indices of the lines in `ranges`, in a file of `count` lines. A range may end past the file.
fn chosen_lines(ranges: &[RangeInclusive<usize>], count: usize, path: &[u8]) -> Result<Vec<usize>> {
    if let Some(range) = ranges.iter().find(|range| *range.start() > count) {
        let message = format!("`{}` has no line {}", show(path), range.start());
        return Err(Error::new(message).hint(format!("its number of lines is {count}")));
    }
    let is_chosen = |index: &usize| {
        ranges.is_empty() || ranges.iter().any(|range| range.contains(&(index + 1)))
    };
    Ok((0..count).filter(is_chosen).collect())
}

/// The line at `index` without its end, and without the file's byte-order mark.
fn bare_line(mut line: &[u8], index: usize) -> &[u8] {
    if index == 0 {
        line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    }
    let without_end = line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n"));
    without_end.unwrap_or(line)
}

/// Returns `None` if the contents are binary or too large. UTF-16 is converted to UTF-8, and a
/// text whose lines all end in `\r` gets `\n` for that.
fn read_text(store: &Store, contents: Blob) -> Result<Option<Vec<u8>>> {
    if contents.size > MAX_COMPARED_BYTES {
        return Ok(None);
    }
    let mut bytes = store.read(contents)?;
    if !bytes.contains(&0) {
        if !bytes.contains(&b'\n') {
            for byte in bytes.iter_mut().filter(|byte| **byte == b'\r') {
                *byte = b'\n';
            }
        }
        return Ok(Some(bytes));
    }
    let decoded = decode(&bytes);
    let is_text = decoded.undecodable.is_empty() && !decoded.text.contains('\0');
    Ok(is_text.then(|| decoded.text.into_bytes()))
}

/// One version's file, with the lines that are traced as far as there.
struct Suspect {
    origin: LineOrigin,
    /// The whole directory that the file is in.
    tree: Digest,
    parents: Vec<Uid>,
    contents: Blob,
    lines: Vec<TracedLine>,
}

struct TracedLine {
    /// Where the line is in its suspect's file.
    index: usize,
    /// Where it is in the file that the user asked about.
    asked: usize,
}

impl Suspect {
    fn in_version(store: &Store, version: Version, path: Vec<u8>) -> Result<Suspect> {
        let Some(node) = store.node_at(version.tree, &path)? else {
            let message = format!("there is no `{}` in {}", show(&path), version.name);
            return Err(Error::new(message).hint("`vesta log PATH` tells which versions have it"));
        };
        let contents = file_contents(node, &path)?;
        Ok(Suspect::new(version, path, contents))
    }

    fn new(version: Version, path: Vec<u8>, contents: Blob) -> Suspect {
        Suspect {
            tree: version.tree,
            parents: version.parents.clone(),
            origin: LineOrigin {
                version: Some(version),
                path,
            },
            contents,
            lines: Vec::new(),
        }
    }

    /// Moves the lines that a parent has too into `suspects`.
    fn pass_to_parents(
        &mut self,
        store: &Store,
        renames: RenameHandling,
        suspects: &mut Suspects,
    ) -> Result<()> {
        let mut parents = self.files_in_parents(store, renames)?;
        // A parent that has the very same file takes all, even if an earlier one has some lines.
        if let Some(same) = parents.iter().position(|p| p.contents == self.contents) {
            let mut parent = parents.swap_remove(same);
            parent.lines = std::mem::take(&mut self.lines);
            suspects.add(parent);
            return Ok(());
        }
        let text = read_text(store, self.contents)?.unwrap_or_default();
        let lines = lines_of(&text);
        for mut parent in parents {
            let old_text = read_text(store, parent.contents)?.unwrap_or_default();
            let old_indices = old_indices(&lines_of(&old_text), &lines);
            for line in std::mem::take(&mut self.lines) {
                match old_indices[line.index] {
                    Some(index) => parent.lines.push(TracedLine { index, ..line }),
                    None => self.lines.push(line),
                }
            }
            suspects.add(parent);
        }
        Ok(())
    }

    /// The file as each parent has it, under its own name or an earlier one.
    fn files_in_parents(&self, store: &Store, renames: RenameHandling) -> Result<Vec<Suspect>> {
        let path = &self.origin.path;
        let mut files = Vec::new();
        for parent in known_versions(store, &self.parents)? {
            if let Some(Node::File(_, contents)) = store.node_at(parent.tree, path)? {
                files.push(Suspect::new(parent, path.clone(), contents));
            } else if renames == RenameHandling::Follow
                && let Some(rename) = store.rename_to(parent.tree, self.tree, path)?
                && let Node::File(_, contents) = rename.before
            {
                files.push(Suspect::new(parent, rename.from, contents));
            }
        }
        Ok(files)
    }
}

/// For each of the `new` lines, its index among the `old` ones if it is unchanged.
fn old_indices(old: &[&[u8]], new: &[&[u8]]) -> Vec<Option<usize>> {
    let mut indices = vec![None; new.len()];
    for operation in diff_lines(old, new) {
        if operation.tag() == DiffTag::Equal {
            for (new_index, old_index) in operation.new_range().zip(operation.old_range()) {
                indices[new_index] = Some(old_index);
            }
        }
    }
    indices
}

/// Orders suspects by their versions' times and numbers, and tells them apart by UID and path.
type SuspectKey = (Option<(i64, u64, Uid)>, Vec<u8>);

/// The suspects that have lines, and have not passed any on yet.
#[derive(Default)]
struct Suspects(BTreeMap<SuspectKey, Suspect>);

impl Suspects {
    fn add(&mut self, suspect: Suspect) {
        if suspect.lines.is_empty() {
            return;
        }
        let version = suspect.origin.version.as_ref();
        let age = version.map(|version| (version.time, version.name.number, version.uid));
        let key = (age, suspect.origin.path.clone());
        match self.0.get_mut(&key) {
            Some(known) => known.lines.extend(suspect.lines),
            None => {
                self.0.insert(key, suspect);
            }
        }
    }
}
