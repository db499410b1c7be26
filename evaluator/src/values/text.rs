//! Texts, which are also files. A file's contents stay in the repository until something needs them.

use std::sync::{Arc, OnceLock};

use vesta_store::{Blob, Error, FileKind, Store};

use super::Name;
use crate::cache::Recorder;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::stack::{Deep, with_room};

/// The most that a built-in holds in memory. Files that only pass to and from tools have no limit.
pub(crate) const MAX_TEXT_BYTES: usize = 256 << 20;

#[derive(Clone)]
pub(crate) struct Text(Arc<File>);

struct File {
    content: Content,
    path: Option<Name>,
    kind: FileKind,
}

#[derive(Clone)]
enum Content {
    Bytes(Arc<[u8]>),
    Stored(Blob),
    /// Another text's, whose first reading a cached call must note.
    Watched(Arc<(Deep<Text>, Recorder, OnceLock<Blob>)>),
}

impl Text {
    pub(crate) fn new(bytes: Arc<[u8]>) -> Text {
        Text(Arc::new(File {
            content: Content::Bytes(bytes),
            path: None,
            kind: FileKind::Plain,
        }))
    }

    pub(crate) fn stored(blob: Blob, path: Option<Name>, kind: FileKind) -> Text {
        Text(Arc::new(File {
            content: Content::Stored(blob),
            path,
            kind,
        }))
    }

    /// The same contents, at another path or of another kind.
    pub(crate) fn relabelled(&self, path: Option<Name>, kind: FileKind) -> Text {
        Text(Arc::new(File {
            content: self.0.content.clone(),
            path,
            kind,
        }))
    }

    pub(crate) fn watched(&self, recorder: Recorder) -> Text {
        let content = Content::Watched(Arc::new((
            Deep::new(self.clone()),
            recorder,
            OnceLock::new(),
        )));
        Text(Arc::new(File {
            content,
            path: self.path(),
            kind: self.kind(),
        }))
    }

    pub(crate) fn path(&self) -> Option<Name> {
        self.0.path.clone()
    }

    pub(crate) fn kind(&self) -> FileKind {
        self.0.kind
    }

    /// Names the contents. Every way to learn anything of them starts here, so that watchers see it.
    pub(crate) fn blob(&self) -> Blob {
        match &self.0.content {
            Content::Bytes(bytes) => Blob::of(bytes),
            Content::Stored(blob) => *blob,
            Content::Watched(watched) => {
                let (text, recorder, seen) = &**watched;
                *seen.get_or_init(|| recorder.note_content(with_room(|| text.blob())))
            }
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.in_memory()
            .map_or_else(|| self.blob().size, |bytes| bytes.len() as u64)
    }

    /// The text behind any watchers, which do not see that. No value may come to depend on it.
    pub(crate) fn unwatched(&self) -> &Text {
        let mut inner = self;
        while let Content::Watched(watched) = &inner.0.content {
            inner = &watched.0;
        }
        inner
    }

    /// The text behind any watchers, which take note that it was read.
    pub(crate) fn read(&self) -> Text {
        if !matches!(self.0.content, Content::Watched(_)) {
            return self.clone();
        }
        self.blob();
        self.unwatched().relabelled(self.path(), self.kind())
    }

    /// The contents, if they are in memory and unwatched.
    pub(crate) fn in_memory(&self) -> Option<&Arc<[u8]>> {
        if let Content::Bytes(bytes) = &self.0.content {
            Some(bytes)
        } else {
            None
        }
    }

    pub(crate) fn bytes(&self, cx: &Cx) -> Eval<Arc<[u8]>> {
        Ok(self.load(cx.store())?)
    }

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

    /// Makes sure that the repository holds the contents.
    pub(crate) fn keep(&self, store: &Store) -> vesta_store::Result<Blob> {
        self.read()
            .in_memory()
            .map_or_else(|| Ok(self.blob()), |bytes| store.put_bytes(bytes))
    }

    pub(crate) fn too_large() -> Error {
        Error::new("this text is larger than 256 MiB, the most that a built-in handles")
            .hint("let a tool work on it")
    }
}
