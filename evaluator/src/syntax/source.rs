//! A model's text, and where it lies.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::text::decode;
use vesta_store::{Blob, Error, Store, VersionName, split_path};

pub(crate) const MAX_MODEL_BYTES: u64 = 16 << 20;

/// What a model's path is relative to.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Root {
    WorkingDirectory,
    Version(VersionName),
    /// The model is an expression on the command line, or is known only by its UID.
    Nowhere,
}

/// Where a model lies. It serves messages only: a model means the same anywhere.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Place {
    pub root: Root,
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

    pub(crate) fn directory(&self) -> &[u8] {
        split_path(&self.path).0
    }
}

/// A range of bytes in a [`Source`]'s text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub(crate) fn to(self, last: Span) -> Span {
        Span {
            start: self.start,
            end: last.end,
        }
    }

    pub(crate) fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

pub(crate) struct Source {
    pub place: Place,
    pub text: String,
    /// Where the file had bytes of an unknown encoding. Only comments may.
    pub undecodable: Vec<usize>,
}

impl Source {
    pub(crate) fn new(place: Place, bytes: &[u8]) -> Arc<Source> {
        let decoded = decode(bytes);
        Arc::new(Source {
            place,
            text: decoded.text,
            undecodable: decoded.undecodable,
        })
    }

    pub(crate) fn read(store: &Store, place: Place, text: Blob) -> Result<Arc<Source>, Error> {
        Source::check_size(&place, text.size)?;
        Ok(Source::new(place, &store.read(text)?))
    }

    pub(crate) fn check_size(place: &Place, size: u64) -> Result<(), Error> {
        if size > MAX_MODEL_BYTES {
            let path = vesta_store::text::show(&place.path);
            return Err(Error::new(format!(
                "{path} is larger than 16 MiB, the limit for a model"
            ))
            .hint("keep data in a file of its own, and name that in DIRECTORY"));
        }
        Ok(())
    }

    /// Both count from 1.
    pub(crate) fn line_and_column(&self, span: Span) -> (usize, usize) {
        let before = &self.text[..span.start as usize];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        (
            before.matches('\n').count() + 1,
            before[line_start..].chars().count() + 1,
        )
    }
}
