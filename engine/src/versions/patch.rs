//! A change to one file as a unified diff, which `patch -p1` can apply.
//!
//! A plain unified diff cannot express modes, links, renames or odd names. git's extra header lines
//! can, and GNU patch reads them.

use std::collections::HashSet;
use std::io::Write;

use similar::udiff::UnifiedHunkHeader;
use similar::{ChangeTag, DiffTag, group_diff_ops};
use vesta_store::internal::directories_above;
use vesta_store::{Blob, Change, FileKind, Node, Rename, Result, Store};

use super::line_diff::{MAX_COMPARED_BYTES, diff_lines, lines_of};

/// As in diff and git.
const CONTEXT_LINES: usize = 3;

/// What to do with a file that holds zero bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BinaryFiles {
    /// Only say that it differs.
    Mention,
    CompareAsText,
}

#[derive(Default)]
#[non_exhaustive]
pub struct Patch {
    pub text: Vec<u8>,
    /// Whether it only says that the contents differ, and so cannot be applied.
    pub is_incomplete: bool,
}

/// A file or a link, on one side of a change.
#[derive(Clone, Copy)]
struct FileState {
    kind: FileKind,
    contents: Blob,
}

impl FileState {
    /// `None` for a directory, which a patch cannot express, as for nothing at all.
    fn of(node: Option<Node>) -> Option<FileState> {
        match node? {
            Node::File(kind, contents) => Some(FileState { kind, contents }),
            Node::Directory(_) => None,
        }
    }

    fn is_link(self) -> bool {
        self.kind == FileKind::Link
    }

    /// As git writes it.
    fn mode(self) -> &'static str {
        match self.kind {
            FileKind::Plain => "100644",
            FileKind::Executable => "100755",
            FileKind::Link => "120000",
        }
    }
}

impl Patch {
    pub fn of(store: &Store, change: &Change, binary: BinaryFiles) -> Result<Patch> {
        let before = FileState::of(change.before);
        let after = FileState::of(change.after);
        let mut patch = Patch::default();
        match (before, after) {
            (None, None) => {}
            // A link cannot be changed into a file, or back. One is deleted, and the other made.
            (Some(old), Some(new)) if old.is_link() != new.is_link() => {
                patch.add_file(store, &change.path, before, None, binary)?;
                patch.add_file(store, &change.path, None, after, binary)?;
            }
            _ => patch.add_file(store, &change.path, before, after, binary)?,
        }
        Ok(patch)
    }

    /// The patch of one of the [`patchable_renames`].
    pub fn of_rename(store: &Store, rename: &Rename, binary: BinaryFiles) -> Result<Patch> {
        let before = FileState::of(Some(rename.before));
        let after = FileState::of(Some(rename.after));
        let old_path = quoted_path("a/", &rename.from);
        let new_path = quoted_path("b/", &rename.to);
        let mut patch = Patch::default();
        patch.add_line(format_args!("diff --git {old_path} {new_path}"));
        patch.add_modes(before, after);
        patch.add_line(format_args!("similarity index {}%", rename.similarity));
        patch.add_line(format_args!(
            "rename from {}",
            quoted_path("", &rename.from)
        ));
        patch.add_line(format_args!("rename to {}", quoted_path("", &rename.to)));
        patch.add_contents(store, [&old_path, &new_path], before, after, binary)?;
        Ok(patch)
    }

    fn add_line(&mut self, line: std::fmt::Arguments) {
        // Writing to a vector cannot fail.
        let _ = writeln!(self.text, "{line}");
    }

    fn add_file(
        &mut self,
        store: &Store,
        path: &[u8],
        before: Option<FileState>,
        after: Option<FileState>,
        binary: BinaryFiles,
    ) -> Result<()> {
        let old_path = quoted_path("a/", path);
        let new_path = quoted_path("b/", path);
        self.add_line(format_args!("diff --git {old_path} {new_path}"));
        self.add_modes(before, after);
        self.add_contents(store, [&old_path, &new_path], before, after, binary)
    }

    fn add_contents(
        &mut self,
        store: &Store,
        [old_path, new_path]: [&str; 2],
        before: Option<FileState>,
        after: Option<FileState>,
        binary: BinaryFiles,
    ) -> Result<()> {
        let old_blob = non_empty_contents(before);
        let new_blob = non_empty_contents(after);
        if old_blob == new_blob {
            return Ok(());
        }
        let old_name = if before.is_some() {
            old_path
        } else {
            "/dev/null"
        };
        let new_name = if after.is_some() {
            new_path
        } else {
            "/dev/null"
        };
        match read_to_compare(store, old_blob, new_blob, binary)? {
            Some((old, new)) => {
                self.add_line(format_args!("--- {old_name}\n+++ {new_name}"));
                self.add_hunks(&old, &new);
            }
            None => {
                self.is_incomplete = true;
                self.add_line(format_args!(
                    "Binary files {old_name} and {new_name} differ"
                ));
            }
        }
        Ok(())
    }

    fn add_modes(&mut self, before: Option<FileState>, after: Option<FileState>) {
        match (before, after) {
            (None, Some(new)) => self.add_line(format_args!("new file mode {}", new.mode())),
            (Some(old), None) => {
                self.add_line(format_args!("deleted file mode {}", old.mode()));
                // `patch` deletes an empty file only if it is given git's ID for empty contents.
                if old.contents.size == 0 {
                    self.add_line(format_args!("index e69de29..0000000"));
                }
            }
            (Some(old), Some(new)) if old.kind != new.kind => {
                self.add_line(format_args!("old mode {}", old.mode()));
                self.add_line(format_args!("new mode {}", new.mode()));
            }
            // This line is the only place for an unchanged mode. Its IDs are placeholders.
            (Some(old), Some(_)) if old.is_link() => {
                self.add_line(format_args!("index 1111111..2222222 {}", old.mode()));
            }
            _ => {}
        }
    }

    fn add_hunks(&mut self, old: &[u8], new: &[u8]) {
        let old = lines_of(old);
        let new = lines_of(new);
        for hunk in group_diff_ops(diff_lines(&old, &new), CONTEXT_LINES) {
            self.add_line(format_args!("{}", UnifiedHunkHeader::new(&hunk)));
            for line in hunk
                .iter()
                .flat_map(|operation| operation.iter_changes(&old, &new))
            {
                self.text.push(match line.tag() {
                    ChangeTag::Equal => b' ',
                    ChangeTag::Delete => b'-',
                    ChangeTag::Insert => b'+',
                });
                self.text.extend(line.value());
                if !line.value().ends_with(b"\n") {
                    self.add_line(format_args!("\n\\ No newline at end of file"));
                }
            }
        }
    }
}

/// Those of `renames` that a patch can express. The others stay a removal and an addition.
///
/// GNU patch refuses to rename a link. It also cannot rename where one of the `changes` puts a
/// directory in a file's place or the reverse, since it would need one of them gone too soon.
pub fn patchable_renames(changes: &[Change], renames: &[Rename]) -> Vec<Rename> {
    let paths: HashSet<&[u8]> = changes.iter().map(|change| &change.path[..]).collect();
    let directories: HashSet<&[u8]> = (paths.iter().copied())
        .flat_map(directories_above)
        .collect();
    let changes_sort = |path: &[u8]| {
        directories.contains(path) || directories_above(path).any(|above| paths.contains(above))
    };
    let is_patchable = |rename: &&Rename| {
        let is_link = matches!(rename.after, Node::File(FileKind::Link, _));
        !is_link && !changes_sort(&rename.from) && !changes_sort(&rename.to)
    };
    renames.iter().filter(is_patchable).cloned().collect()
}

/// How many lines a change to one file adds and removes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LineCounts {
    pub insertions: u64,
    pub deletions: u64,
}

impl LineCounts {
    /// `None` if the contents differ, and are not to be compared by line.
    pub fn of(
        store: &Store,
        before: Option<Node>,
        after: Option<Node>,
        binary: BinaryFiles,
    ) -> Result<Option<LineCounts>> {
        let old_blob = non_empty_contents(FileState::of(before));
        let new_blob = non_empty_contents(FileState::of(after));
        let mut counts = LineCounts::default();
        if old_blob == new_blob {
            return Ok(Some(counts));
        }
        let Some((old, new)) = read_to_compare(store, old_blob, new_blob, binary)? else {
            return Ok(None);
        };
        for operation in diff_lines(&lines_of(&old), &lines_of(&new)) {
            if operation.tag() != DiffTag::Equal {
                counts.insertions += operation.new_range().len() as u64;
                counts.deletions += operation.old_range().len() as u64;
            }
        }
        Ok(Some(counts))
    }
}

/// An empty file and a missing one have the same lines, so both come out as `None`.
fn non_empty_contents(file: Option<FileState>) -> Option<Blob> {
    file.map(|file| file.contents).filter(|blob| blob.size > 0)
}

/// Both texts, or `None` if they are not to be compared by line.
fn read_to_compare(
    store: &Store,
    old: Option<Blob>,
    new: Option<Blob>,
    binary: BinaryFiles,
) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
    let is_too_large = |blob: Blob| blob.size > MAX_COMPARED_BYTES;
    if old.is_some_and(is_too_large) || new.is_some_and(is_too_large) {
        return Ok(None);
    }
    let read = |blob| match blob {
        Some(blob) => store.read(blob),
        None => Ok(Vec::new()),
    };
    let old = read(old)?;
    let new = read(new)?;
    if binary == BinaryFiles::Mention && (old.contains(&0) || new.contains(&0)) {
        return Ok(None);
    }
    Ok(Some((old, new)))
}

/// `path` after `prefix`, with C's escapes and in quotes if it has a space or anything but plain
/// ASCII.
fn quoted_path(prefix: &str, path: &[u8]) -> String {
    let mut escaped = String::new();
    for &byte in path {
        match byte {
            b'"' | b'\\' => escaped.extend(['\\', byte as char]),
            b' '..=b'~' => escaped.push(byte as char),
            _ => escaped += &format!("\\{byte:03o}"),
        }
    }
    if escaped.contains(['\\', ' ']) {
        format!("\"{prefix}{escaped}\"")
    } else {
        format!("{prefix}{escaped}")
    }
}
