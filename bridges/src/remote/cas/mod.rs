//! The server's content-addressed storage (CAS).
//!
//! The repository names contents by BLAKE3, as a `Digest`, and a server names them by SHA-256 and
//! size, as an `Address`. `addresses.rs` converts between the two. `upload.rs` and `download.rs`
//! move the contents: small ones many to a request, and large ones each as a stream. This file has
//! what both directions share.

mod addresses;
mod download;
mod upload;

use bazel_remote_apis::google::rpc;
use vesta_store::Address;

pub(super) use self::addresses::{
    address_of_blob, address_of_bytes, from_api_digest, to_api_digest,
};
pub(super) use self::download::{download_blobs, download_bytes};
pub(super) use self::upload::{Upload, upload_all, upload_missing};
use super::connection::Connection;
use super::error::RemoteResult;

/// The size of a batch, and of the largest blob that goes in one. Servers take messages of 4 MiB,
/// whatever they advertise, and half of that leaves ample space for the rest of the message.
const MAX_BATCH_BYTES: u64 = 2 << 20;

/// What naming one blob adds to a message: 64 hex digits, a size and framing, rounded up.
const DIGEST_BYTES: u64 = 100;

/// The size of one message of a stream. It is a round figure, well within what servers take.
const CHUNK_BYTES: u64 = 1 << 20;

/// Items that fit in one message.
struct BlobBatch<'a, T> {
    items: &'a [T],
    /// About how large that message is.
    bytes: u64,
}

/// Splits `items` into batches, in order. `size` gives the bytes of contents that an item adds.
fn batches<T>(mut items: &[T], size: impl Fn(&T) -> u64) -> impl Iterator<Item = BlobBatch<'_, T>> {
    std::iter::from_fn(move || {
        let mut count = 0;
        let mut bytes = 0;
        for item in items {
            let added = size(item) + DIGEST_BYTES;
            if count > 0 && bytes + added > MAX_BATCH_BYTES {
                break;
            }
            count += 1;
            bytes += added;
        }
        if count == 0 {
            return None;
        }
        let (batch, rest) = items.split_at(count);
        items = rest;
        Some(BlobBatch {
            items: batch,
            bytes,
        })
    })
}

/// The name of a blob for the ByteStream API. `prefix` is empty, or ends in a slash.
fn resource_name(connection: &Connection, prefix: &str, address: Address) -> String {
    let instance = &connection.access.instance;
    let slash = if instance.is_empty() { "" } else { "/" };
    let hash = to_api_digest(address).hash;
    format!("{instance}{slash}{prefix}blobs/{hash}/{}", address.size)
}

/// Fails if the server reports a failure for one blob of a batch.
fn check_item_status(connection: &Connection, status: Option<&rpc::Status>) -> RemoteResult<()> {
    match status {
        Some(status) if status.code != 0 => {
            let status = tonic::Status::new(status.code.into(), &status.message);
            Err(connection.handle_failure(&status))
        }
        _ => Ok(()),
    }
}
