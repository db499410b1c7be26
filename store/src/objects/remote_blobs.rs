//! Contents that a shared cache has promised, and that are fetched when something reads them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Blob, Digest, Error, Result, Store, Table};

/// How the Remote Execution API names a file's contents, or a directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Address {
    pub sha256: [u8; 32],
    pub size: u64,
}

/// Whoever can reach the shared caches.
pub trait BlobFetcher: Send + Sync {
    /// Puts all of `wanted` into `store`, and returns whether it could.
    fn fetch(&self, store: &Store, wanted: &[(Blob, Address)]) -> Result<bool>;
}

impl Store {
    pub fn set_blob_fetcher(&self, blob_fetcher: Arc<dyn BlobFetcher>) {
        let _ = self.blob_fetcher.set(blob_fetcher);
    }

    /// Where the contents are said to be, whether or not they have come since.
    pub fn remote_blob_address(&self, digest: Digest) -> Result<Option<Address>> {
        self.get_record(Table::Promises, digest.as_bytes())
    }

    pub fn add_remote_blob(&self, blob: Blob, address: Address) -> Result<()> {
        if self.has(blob.into())? {
            Ok(())
        } else {
            self.put_record(Table::Promises, blob.digest.as_bytes(), &address)
        }
    }

    /// The address that was worked out for an object.
    pub fn address_of(&self, digest: Digest) -> Result<Option<Address>> {
        self.get_record(Table::Addresses, digest.as_bytes())
    }

    pub fn set_address(&self, digest: Digest, address: Address) -> Result<()> {
        self.put_record(Table::Addresses, digest.as_bytes(), &address)
    }

    /// Fetches, all at once, those of `blobs` that are only promised.
    pub fn fetch(&self, blobs: impl IntoIterator<Item = Blob>) -> Result<()> {
        let mut wanted = Vec::new();
        for blob in blobs {
            if let Some(address) = self.remote_blob_address(blob.digest)?
                && !self.has(blob.into())?
            {
                wanted.push((blob, address));
            }
        }
        if wanted.is_empty()
            || self
                .blob_fetcher
                .get()
                .map_or(Ok(false), |blob_fetcher| blob_fetcher.fetch(self, &wanted))?
        {
            return Ok(());
        }
        Err(
            Error::new("the shared cache does not give a file that it promised")
                .hint("build again, which makes the file anew"),
        )
    }
}
