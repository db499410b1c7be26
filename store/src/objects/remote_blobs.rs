//! Remote blobs: contents that a shared cache has, and that are fetched when something reads them.
//!
//! A hit in a shared cache names many files that the build may never read, such as the objects of a
//! library that is a hit itself. So the store only notes where each is. It knows no network, and
//! leaves the fetching to a [`BlobFetcher`].

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::db::schema::{ADDRESSES, REMOTE_BLOBS};
use crate::{Blob, Digest, Error, Result, Store};

/// How the Remote Execution API names a file's contents, or a directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Address {
    pub sha256: [u8; 32],
    pub size: u64,
}

/// Fetches remote blobs from the shared caches.
pub trait BlobFetcher: Send + Sync {
    /// Puts all of `wanted` into `store`, and returns whether it could.
    fn fetch(&self, store: &Store, wanted: &[(Blob, Address)]) -> Result<bool>;
}

impl Store {
    /// Says how remote blobs are fetched. Only the first call has any effect.
    pub fn set_blob_fetcher(&self, fetcher: Arc<dyn BlobFetcher>) {
        let _ = self.blob_fetcher.set(fetcher);
    }

    /// Notes that a shared cache has `blob` at `address`, unless the blob is stored here already.
    pub fn add_remote_blob(&self, blob: Blob, address: Address) -> Result<()> {
        if self.has(blob.into())? {
            return Ok(());
        }
        REMOTE_BLOBS.put(self, &blob.digest, &address)
    }

    /// Where a shared cache said that it has the contents, whether or not they have been fetched.
    pub fn remote_blob_address(&self, digest: Digest) -> Result<Option<Address>> {
        REMOTE_BLOBS.get(self, &digest)
    }

    /// The address that [`Store::set_address`] noted for an object.
    pub fn address_of(&self, digest: Digest) -> Result<Option<Address>> {
        ADDRESSES.get(self, &digest)
    }

    /// Notes an object's address, so that it need not be worked out again.
    pub fn set_address(&self, digest: Digest, address: Address) -> Result<()> {
        ADDRESSES.put(self, &digest, &address)
    }

    /// Fetches, all at once, those of `blobs` that are remote and not stored here yet.
    pub fn fetch(&self, blobs: impl IntoIterator<Item = Blob>) -> Result<()> {
        let mut wanted = Vec::new();
        for blob in blobs {
            if let Some(address) = self.remote_blob_address(blob.digest)?
                && !self.has(blob.into())?
            {
                wanted.push((blob, address));
            }
        }
        if wanted.is_empty() {
            return Ok(());
        }
        if let Some(fetcher) = self.blob_fetcher.get()
            && fetcher.fetch(self, &wanted)?
        {
            return Ok(());
        }
        let error = Error::new("the shared cache does not give a file that it promised");
        Err(error.hint("build again, which makes the file anew"))
    }
}
