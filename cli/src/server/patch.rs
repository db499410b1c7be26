//! A change to one file as a unified diff, with git's headers for modes, links and odd names.

use std::io::Write;
use std::time::{Duration, Instant};

use similar::udiff::UnifiedHunkHeader;
use similar::{Algorithm, ChangeTag, capture_diff_slices_deadline, group_diff_ops};
use vesta_store::{Blob, Change, FileKind, Node, Result, Store};

const CONTEXT_LINES: usize = 3;
const MAX_COMPARED_BYTES: u64 = 64 << 20;
/// After this the diff is still right, but longer than it need be.
const PATIENCE: Duration = Duration::from_secs(2);

type File = Option<(FileKind, Blob)>;

#[derive(Default)]
pub(crate) struct Patch {
    pub text: Vec<u8>,
    /// Whether it only says that the contents differ.
    pub is_incomplete: bool,
}

fn mode(kind: FileKind) -> &'static str {
    match kind {
        FileKind::Plain => "100644",
        FileKind::Executable => "100755",
        FileKind::Link => "120000",
    }
}

fn quoted(side: &str, path: &[u8]) -> String {
    let escape = |&byte: &u8| match byte {
        b'"' | b'\\' => format!("\\{}", byte as char),
        b' '..=b'~' => (byte as char).into(),
        _ => format!("\\{byte:03o}"),
    };
    let escaped: String = path.iter().map(escape).collect();
    if escaped.contains(['\\', ' ']) {
        format!("\"{side}/{escaped}\"")
    } else {
        format!("{side}/{escaped}")
    }
}

impl Patch {
    /// With `as_text`, files that hold zero bytes are compared by line too.
    pub(crate) fn of(store: &Store, change: &Change, as_text: bool) -> Result<Patch> {
        let file = |node| {
            if let Some(Node::File(kind, blob)) = node {
                Some((kind, blob))
            } else {
                None
            }
        };
        let (before, after, mut patch) =
            (file(change.before), file(change.after), Patch::default());
        let steps = match (before, after) {
            (None, None) => vec![],
            (Some(old), Some(new)) if (old.0 == FileKind::Link) != (new.0 == FileKind::Link) => {
                vec![[before, None], [None, after]]
            }
            _ => vec![[before, after]],
        };
        steps
            .into_iter()
            .try_for_each(|files| patch.add(store, &change.path, files, as_text))
            .map(|()| patch)
    }

    fn line(&mut self, line: std::fmt::Arguments) {
        let _ = writeln!(self.text, "{line}");
    }

    fn add(&mut self, store: &Store, path: &[u8], files: [File; 2], as_text: bool) -> Result<()> {
        let names = [quoted("a", path), quoted("b", path)];
        self.line(format_args!("diff --git {} {}", names[0], names[1]));
        match files.map(|file| file.map(|(kind, blob)| (mode(kind), blob.size))) {
            [None, Some((new, _))] => self.line(format_args!("new file mode {new}")),
            // `patch` deletes an empty file only if it is told git's digest of nothing.
            [Some((old, 0)), None] => self.line(format_args!(
                "deleted file mode {old}\nindex e69de29..0000000"
            )),
            [Some((old, _)), None] => self.line(format_args!("deleted file mode {old}")),
            [Some((old, _)), Some((new, _))] if old != new => {
                self.line(format_args!("old mode {old}\nnew mode {new}"))
            }
            [Some((link @ "120000", _)), _] => {
                self.line(format_args!("index 1111111..2222222 {link}"))
            }
            _ => {}
        }
        let blobs = files.map(|file| file.map(|file| file.1).filter(|blob| blob.size > 0));
        if blobs[0] == blobs[1] {
            return Ok(());
        }
        let [old_name, new_name] =
            [0, 1].map(|side| files[side].map_or("/dev/null", |_| &names[side]));
        let is_small = blobs
            .iter()
            .flatten()
            .all(|blob| blob.size <= MAX_COMPARED_BYTES);
        let [old, new] = blobs.map(|blob| {
            blob.filter(|_| is_small)
                .map_or(Ok(Vec::new()), |blob| store.read(blob))
        });
        let texts = [old?, new?];
        if !is_small || (!as_text && texts.iter().any(|text| text.contains(&0))) {
            self.is_incomplete = true;
            self.line(format_args!(
                "Binary files {old_name} and {new_name} differ"
            ));
        } else {
            self.line(format_args!("--- {old_name}\n+++ {new_name}"));
            self.add_hunks(&texts);
        }
        Ok(())
    }

    fn add_hunks(&mut self, texts: &[Vec<u8>; 2]) {
        let [old, new] = texts
            .each_ref()
            .map(|text| text.split_inclusive(|&b| b == b'\n').collect::<Vec<_>>());
        let operations = capture_diff_slices_deadline(
            Algorithm::Myers,
            &old,
            &new,
            Some(Instant::now() + PATIENCE),
        );
        for hunk in group_diff_ops(operations, CONTEXT_LINES) {
            self.line(format_args!("{}", UnifiedHunkHeader::new(&hunk)));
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
                    self.line(format_args!("\n\\ No newline at end of file"));
                }
            }
        }
    }
}
