//! BLAKE3 digests, and the fixed encoding of whatever is hashed.
//!
//! Digests name objects, UIDs and cache entries for ever. So what is hashed is spelled out field by
//! field with a [`Fingerprint`], and does not depend on how a library serialises it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A BLAKE3 hash. It is shown as 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(pub(crate) [u8; 32]);

impl Digest {
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Returns `None` unless `hex` is exactly 64 hex digits.
    pub fn from_hex(hex: &str) -> Option<Digest> {
        let hash = blake3::Hash::from_hex(hex).ok()?;
        Some(Digest(hash.into()))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&blake3::Hash::from(self.0).to_hex())
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Hashes a series of fields into a [`Digest`].
#[derive(Clone)]
pub struct Fingerprint(blake3::Hasher);

impl Fingerprint {
    /// Starts a hash. `domain` says what kind of thing is hashed, and digests from different
    /// domains never coincide. Starting costs a hash of its own, so hot paths clone a started one.
    pub fn new(domain: &str) -> Self {
        Fingerprint(blake3::Hasher::new_derive_key(&format!("vesta 1 {domain}")))
    }

    /// Adds the length and then the bytes, so that the border between two fields is hashed too.
    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let bytes = bytes.as_ref();
        self.number(bytes.len() as u64).raw(bytes)
    }

    pub fn number(&mut self, number: u64) -> &mut Self {
        self.raw(&number.to_le_bytes())
    }

    pub fn digest(&mut self, digest: Digest) -> &mut Self {
        self.raw(&digest.0)
    }

    /// Adds the bytes without their length. It suits a field of fixed size, or the only field.
    pub(crate) fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.update(bytes);
        self
    }

    /// The digest of the fields so far. More may be added afterwards.
    pub fn finish(&self) -> Digest {
        Digest(self.0.finalize().into())
    }
}

/// A checksum only detects damage and names nothing, so half a hash is plenty. The length is part
/// of the repository's format, and of what `push` and `pull` send.
pub(crate) const CHECKSUM_BYTES: usize = 16;

/// The checksum of a chunk of a large file, of a frame of the journal, or of a frame of a transfer.
pub fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    *blake3::hash(bytes)
        .as_bytes()
        .first_chunk()
        .expect("a hash is longer")
}
