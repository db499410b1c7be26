//! Texts, which are also files.
//!
//! A text has contents, a kind, and perhaps a path. The contents of a source or of a tool's output
//! stay in the repository until a built-in needs them. Most files only pass between tools, and the
//! evaluator never sees more of those than their digests.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use vesta_store::{Blob, Error, FileKind, Store};

use super::Name;
use crate::cache::Recorder;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::stack::{Deep, with_stack_space};

/// The largest text that a built-in reads or makes. Such a text is held in memory, so this round
/// figure keeps a runaway model from exhausting the server's. Files that only pass to and from
/// tools have no limit. The manual and [`Text::too_large`] state it.
pub(crate) const MAX_TEXT_BYTES: usize = 256 << 20;

/// A string of bytes, which may also be a file.
#[derive(Clone)]
pub(crate) struct Text(Arc<TextFile>);

struct TextFile {
    content: TextContent,
    /// The path by which the model knows the file. A text that a model computes has none.
    path: Option<Name>,
    kind: FileKind,
}

#[derive(Clone)]
enum TextContent {
    Bytes(Arc<[u8]>),
    Stored(Blob),
    Watched(Arc<WatchedContent>),
}

/// The contents of a file that is an input of a cached call. The call depends on them only if
/// something reads them.
struct WatchedContent {
    text: Deep<Text>,
    /// The first reading takes this, so that a file which lives on does not keep the log open.
    recorder: Mutex<Option<Recorder>>,
    /// This is set by the first reading, which is the one that is logged.
    blob: OnceLock<Blob>,
}

impl Text {
    /// Returns a plain text without a path.
    pub(crate) fn new(bytes: Arc<[u8]>) -> Text {
        Text::from_parts(TextContent::Bytes(bytes), None, FileKind::Plain)
    }

    /// Returns a text whose contents are in the repository.
    pub(crate) fn stored(blob: Blob, path: Option<Name>, kind: FileKind) -> Text {
        Text::from_parts(TextContent::Stored(blob), path, kind)
    }

    /// Returns the same contents with another path and kind. That does not count as reading them.
    pub(crate) fn relabelled(&self, path: Option<Name>, kind: FileKind) -> Text {
        Text::from_parts(self.0.content.clone(), path, kind)
    }

    /// Returns an equal text that tells `recorder` when its contents are first read.
    pub(crate) fn watched(&self, recorder: Recorder) -> Text {
        let content = TextContent::Watched(Arc::new(WatchedContent {
            text: Deep::new(self.clone()),
            recorder: Mutex::new(Some(recorder)),
            blob: OnceLock::new(),
        }));
        Text::from_parts(content, self.path(), self.kind())
    }

    fn from_parts(content: TextContent, path: Option<Name>, kind: FileKind) -> Text {
        Text(Arc::new(TextFile {
            content,
            path,
            kind,
        }))
    }

    pub(crate) fn path(&self) -> Option<Name> {
        self.0.path.clone()
    }

    pub(crate) fn kind(&self) -> FileKind {
        self.0.kind
    }

    /// Returns the digest and the size of the contents, which need not be in the repository.
    ///
    /// Every way to learn anything about watched contents goes through here, so that each of the
    /// watchers logs it. To make a value from the blob, use [`Text::pinned_blob`].
    pub(crate) fn blob(&self) -> Blob {
        match &self.0.content {
            TextContent::Bytes(bytes) => Blob::of(bytes),
            TextContent::Stored(blob) => *blob,
            TextContent::Watched(watched) => *watched.blob.get_or_init(|| {
                let blob = with_stack_space(|| watched.text.blob());
                if let Some(recorder) = watched.recorder.lock().take() {
                    recorder.note_content(blob);
                }
                blob
            }),
        }
    }

    pub(crate) fn size(&self) -> u64 {
        match self.in_memory() {
            Some(bytes) => bytes.len() as u64,
            None => self.blob().size,
        }
    }

    /// Returns the text behind any watchers, without telling them. No value may come to depend on
    /// what this returns, or the function cache would miss a dependency.
    pub(crate) fn unwatched(&self) -> &Text {
        let mut inner = self;
        while let TextContent::Watched(watched) = &inner.0.content {
            inner = &watched.text;
        }
        inner
    }

    /// Tells any watchers that the contents are read, and returns an equal text without them.
    pub(crate) fn read(&self) -> Text {
        if !matches!(self.0.content, TextContent::Watched(_)) {
            return self.clone();
        }
        // This is called for its effect on the watchers.
        self.blob();
        self.unwatched().relabelled(self.path(), self.kind())
    }

    /// Returns the contents, if they are in memory and not watched.
    pub(crate) fn in_memory(&self) -> Option<&Arc<[u8]>> {
        match &self.0.content {
            TextContent::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// Returns the blob of the contents, if they are in the repository and not watched.
    pub(crate) fn stored_blob(&self) -> Option<Blob> {
        match self.0.content {
            TextContent::Stored(blob) => Some(blob),
            _ => None,
        }
    }

    /// Like [`Text::load`], for use while evaluating.
    pub(crate) fn bytes(&self, cx: &Cx) -> Eval<Arc<[u8]>> {
        if let Some(contents) = self.stored_blob() {
            cx.pin(contents);
        }
        Ok(self.load(cx.store())?)
    }

    /// Like [`Text::blob`], for a value that is to depend on it. The build graph must know of that.
    pub(crate) fn pinned_blob(&self, cx: &Cx) -> Blob {
        let contents = self.blob();
        cx.pin(contents);
        contents
    }

    /// Like [`Text::blob`], for a value that is to depend only on which other such blobs it equals.
    pub(crate) fn compared_blob(&self, cx: &Cx) -> Blob {
        // What is in memory never changes, and so neither may a file that it equals.
        let contents = match self.in_memory() {
            Some(_) => self.pinned_blob(cx),
            None => self.blob(),
        };
        cx.note_compared(contents);
        contents
    }

    /// Returns the contents. It fails if they are stored, and larger than [`MAX_TEXT_BYTES`].
    pub(crate) fn load(&self, store: &Store) -> vesta_store::Result<Arc<[u8]>> {
        if let Some(bytes) = self.read().in_memory() {
            return Ok(bytes.clone());
        }
        let blob = self.blob();
        if blob.size > MAX_TEXT_BYTES as u64 {
            return Err(Text::too_large());
        }
        Ok(store.read(blob)?.into())
    }

    /// Stores the contents if they are only in memory, and returns their blob.
    pub(crate) fn keep(&self, store: &Store) -> vesta_store::Result<Blob> {
        match self.read().in_memory() {
            Some(bytes) => store.put_bytes(bytes),
            None => Ok(self.blob()),
        }
    }

    /// Like [`Text::keep`], for a file that is to be handed on among others. Contents that the
    /// evaluation has made must not be taken for an equal source's, and so are pinned.
    pub(crate) fn keep_as_input(&self, cx: &Cx) -> Eval<Blob> {
        let contents = self.keep(cx.store())?;
        if self.in_memory().is_some() {
            cx.pin(contents);
        }
        Ok(contents)
    }

    /// Returns the error for a text that is larger than [`MAX_TEXT_BYTES`].
    pub(crate) fn too_large() -> Error {
        Error::new("this text is larger than 256 MiB, the most that a built-in handles")
            .hint("let a tool work on it")
    }
}
