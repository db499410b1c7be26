//! Works out the addresses under which a server knows contents, and converts them for its API.

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use sha2::{Digest as _, Sha256};
use vesta_store::{Address, Blob, Digest, Result, Store};

pub(in crate::remote) fn address_of_bytes(bytes: &[u8]) -> Address {
    Address {
        sha256: Sha256::digest(bytes).into(),
        size: bytes.len() as u64,
    }
}

/// The address of a stored blob. The repository remembers it, so each blob is hashed only once.
///
/// A remote blob that has not been fetched gets the address that its server gave.
pub(in crate::remote) fn address_of_blob(store: &Store, blob: Blob) -> Result<Address> {
    let remote = if store.has(blob.into())? {
        None
    } else {
        store.remote_blob_address(blob.digest)?
    };
    if let Some(known) = store.address_of(blob.digest)?.or(remote) {
        return Ok(known);
    }

    let mut hash = Sha256::new();
    store.read_chunks(blob, |chunk| {
        hash.update(chunk);
        Ok(())
    })?;
    let address = Address {
        sha256: hash.finalize().into(),
        size: blob.size,
    };
    store.set_address(blob.digest, address)?;
    Ok(address)
}

pub(in crate::remote) fn to_api_digest(address: Address) -> api::Digest {
    const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";
    let mut hash = String::with_capacity(2 * address.sha256.len());
    for byte in address.sha256 {
        hash.push(HEX_DIGITS[usize::from(byte >> 4)].into());
        hash.push(HEX_DIGITS[usize::from(byte & 0xf)].into());
    }
    api::Digest {
        hash,
        size_bytes: address.size as i64,
    }
}

/// Returns `None` if the server left the digest out, or it is malformed.
pub(in crate::remote) fn from_api_digest(digest: Option<&api::Digest>) -> Option<Address> {
    let digest = digest?;
    Some(Address {
        // A SHA-256 hash is as long as the repository's own digests, so their parser will do.
        sha256: *Digest::from_hex(&digest.hash)?.as_bytes(),
        size: digest.size_bytes.try_into().ok()?,
    })
}
