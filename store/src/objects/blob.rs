//! Blobs: the names of files' contents, and how contents are hashed to get them.

use std::io::Read;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::{Context, Digest, Fingerprint, Result};

/// How much of a stream is handled at once. It is a round figure: large enough that system calls
/// cost little beside hashing, and small enough for every thread to have such a buffer.
pub(super) const PIECE_BYTES: usize = 128 << 10;

static CONTENT_HASH: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("content"));

/// Names the contents of a file, or the target of a link. It does not hold them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Blob {
    pub digest: Digest,
    pub size: u64,
}

impl Blob {
    /// Names `bytes`, without storing them.
    pub fn of(bytes: &[u8]) -> Blob {
        let mut hasher = BlobHasher::new();
        hasher.add(bytes);
        hasher.finish()
    }

    /// Names what `reader` holds, without storing it.
    pub fn of_stream(reader: impl Read) -> Result<Blob> {
        let mut hasher = BlobHasher::new();
        for_each_piece(reader, "a file", |piece| {
            hasher.add(piece);
            Ok(())
        })?;
        Ok(hasher.finish())
    }
}

/// Works out the blob of contents that arrive piece by piece.
pub(crate) struct BlobHasher {
    hash: Fingerprint,
    size: u64,
}

impl BlobHasher {
    pub(crate) fn new() -> Self {
        BlobHasher {
            hash: CONTENT_HASH.clone(),
            size: 0,
        }
    }

    pub(crate) fn add(&mut self, bytes: &[u8]) {
        self.hash.raw(bytes);
        self.size += bytes.len() as u64;
    }

    /// How many bytes have been added so far.
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn finish(&self) -> Blob {
        Blob {
            digest: self.hash.finish(),
            size: self.size,
        }
    }
}

/// Reads `reader` to its end, and hands each piece to `each`. `what` names the reader in errors.
pub(super) fn for_each_piece(
    mut reader: impl Read,
    what: &str,
    mut each: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut piece = Vec::with_capacity(PIECE_BYTES);
    loop {
        piece.clear();
        reader
            .by_ref()
            .take(PIECE_BYTES as u64)
            .read_to_end(&mut piece)
            .doing(format_args!("read {what}"))?;
        each(&piece)?;
        if piece.len() < PIECE_BYTES {
            return Ok(());
        }
    }
}
