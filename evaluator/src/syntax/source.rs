//! A model's decoded text, the place that it came from, and positions within it.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::text::{decode, show};
use vesta_store::{Blob, Error, Store, VersionName, split_path};

/// The size of the largest model. It is a round figure, far above what anyone writes by hand, and
/// small enough that every offset in the decoded text fits the 32 bits of a [`Span`].
pub(crate) const MAX_MODEL_BYTES: u64 = 16 << 20;

/// What a model's path is relative to.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Root {
    /// The directory that the user is building.
    WorkingDirectory,
    /// The top directory of a version in the repository.
    Version(VersionName),
    /// The model is an expression on the command line, or is known only by its UID.
    Nowhere,
}

/// Where a model lies. Evaluation uses it only in messages: a model with a given UID means the
/// same wherever it was found.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Place {
    pub root: Root,
    /// The path below `root`. Under [`Root::Nowhere`] it is what messages call the model.
    pub path: Vec<u8>,
}

impl Place {
    /// The place of an expression that was given on the command line.
    pub fn of_expression() -> Place {
        Place {
            root: Root::Nowhere,
            path: b"<expression>".into(),
        }
    }

    /// The path of the directory that holds the model. It is empty for the root itself.
    pub(crate) fn directory(&self) -> &[u8] {
        let (directory, _name) = split_path(&self.path);
        directory
    }
}

/// A range of bytes in a [`Source`]'s decoded text, which may differ from those of the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub(crate) fn new(range: Range<usize>) -> Span {
        Span {
            start: range.start as u32,
            end: range.end as u32,
        }
    }

    /// The span from the start of this one to the end of `last`. It is empty if that lies before,
    /// as it does for something that is missing from the text.
    pub(crate) fn to(self, last: Span) -> Span {
        Span {
            start: self.start,
            end: last.end.max(self.start),
        }
    }

    /// Whether all of `inner` lies within this span.
    pub(crate) fn holds(self, inner: Span) -> bool {
        self.start <= inner.start && inner.end <= self.end
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// The text of one model. Failures share it, so that a report can quote the line at fault.
pub(crate) struct Source {
    pub place: Place,
    /// The text in UTF-8 with `\n` line ends, however the file was saved.
    pub text: String,
    /// The ascending offsets in `text` at which U+FFFD stands for bytes of an unknown encoding.
    /// The lexer allows those only in comments.
    pub undecodable: Vec<usize>,
}

impl Source {
    /// Decodes `bytes`. This cannot fail: whatever does not decode is noted in `undecodable`.
    pub(crate) fn new(place: Place, bytes: &[u8]) -> Arc<Source> {
        let decoded = decode(bytes);
        Arc::new(Source {
            place,
            text: decoded.text,
            undecodable: decoded.undecodable,
        })
    }

    /// Reads a model from the store. One that is too large is refused without being read.
    pub(crate) fn read(store: &Store, place: Place, text: Blob) -> Result<Arc<Source>, Error> {
        Source::check_size(&place, text.size)?;
        Ok(Source::new(place, &store.read(text)?))
    }

    /// Refuses a model of more than [`MAX_MODEL_BYTES`].
    pub(crate) fn check_size(place: &Place, size: u64) -> Result<(), Error> {
        if size <= MAX_MODEL_BYTES {
            return Ok(());
        }
        let path = show(&place.path);
        let message = format!("{path} is larger than 16 MiB, the limit for a model");
        Err(Error::new(message).hint("keep data in a file of its own, and name that in DIRECTORY"))
    }

    /// The line and the column at which `span` starts. Both count from 1, and the column counts
    /// characters, not bytes.
    pub(crate) fn line_and_column(&self, span: Span) -> (usize, usize) {
        let before = &self.text[..span.start as usize];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        let line = before.matches('\n').count() + 1;
        let column = before[line_start..].chars().count() + 1;
        (line, column)
    }
}
