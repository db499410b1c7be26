//! A change to one file as a unified diff, which `patch -p1` can apply.
//!
//! A plain unified diff cannot express modes, links or odd names. git's extra header lines can, and
//! GNU patch reads them.

use std::io::Write;
use std::time::{Duration, Instant};

use similar::udiff::UnifiedHunkHeader;
use similar::{Algorithm, ChangeTag, capture_diff_slices_deadline, group_diff_ops};
use vesta_store::{Blob, Change, FileKind, Node, Result, Store};

/// As in diff and git.
const CONTEXT_LINES: usize = 3;
/// Both files and their lists of lines are held in memory, so larger ones count as binary. No file
/// that a person edits comes near this.
const MAX_COMPARED_BYTES: u64 = 64 << 20;
/// Myers's algorithm is quadratic for files that have little in common. After this long it settles
/// for a diff that is still right, but longer than it need be.
const DIFF_TIME_LIMIT: Duration = Duration::from_secs(2);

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
        let old_path = quoted_path("a", path);
        let new_path = quoted_path("b", path);
        self.add_line(format_args!("diff --git {old_path} {new_path}"));
        self.add_modes(before, after);

        let old_blob = non_empty_contents(before);
        let new_blob = non_empty_contents(after);
        if old_blob == new_blob {
            return Ok(());
        }
        let old_name = if before.is_some() {
            &old_path
        } else {
            "/dev/null"
        };
        let new_name = if after.is_some() {
            &new_path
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
        let old: Vec<_> = old.split_inclusive(|&byte| byte == b'\n').collect();
        let new: Vec<_> = new.split_inclusive(|&byte| byte == b'\n').collect();
        let deadline = Some(Instant::now() + DIFF_TIME_LIMIT);
        let operations = capture_diff_slices_deadline(Algorithm::Myers, &old, &new, deadline);
        for hunk in group_diff_ops(operations, CONTEXT_LINES) {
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

/// `side/path`, with C's escapes and in quotes if it has a space or anything but plain ASCII.
fn quoted_path(side: &str, path: &[u8]) -> String {
    let mut escaped = String::new();
    for &byte in path {
        match byte {
            b'"' | b'\\' => escaped.extend(['\\', byte as char]),
            b' '..=b'~' => escaped.push(byte as char),
            _ => escaped += &format!("\\{byte:03o}"),
        }
    }
    if escaped.contains(['\\', ' ']) {
        format!("\"{side}/{escaped}\"")
    } else {
        format!("{side}/{escaped}")
    }
}
