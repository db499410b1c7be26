//! The server's content-addressed storage (CAS).
//!
//! The repository names contents by BLAKE3, as a `Digest`, and a server names them by SHA-256 and
//! size, as an `Address`. `addresses.rs` converts between the two. `upload.rs` and `download.rs`
//! move the contents: small ones many to a request, and large ones each as a stream. This file has
//! what both directions share.

mod addresses;
mod download;
mod upload;

use api::capabilities_client::CapabilitiesClient;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::rpc::Status;
use vesta_store::Address;

pub(super) use self::addresses::{
    address_of_blob, address_of_bytes, from_api_digest, to_api_digest,
};
pub(super) use self::download::{download_blobs, download_bytes};
pub(super) use self::upload::{Upload, find_missing, upload_all, upload_missing};
use super::connection::{Connection, retried_rpc};
use super::error::RemoteResult;

/// The size of a batch, unless the server states a lower limit. gRPC takes messages of 4 MiB by
/// default, and half of that leaves ample space for the rest of the message.
const MAX_BATCH_BYTES: u64 = 2 << 20;

/// Every server is taken to accept a message of this size, so small transfers need not ask.
const SAFE_BATCH_BYTES: u64 = 16 << 10;

/// What naming one blob adds to a message: 64 hex digits, a size and framing, rounded up.
const DIGEST_BYTES: u64 = 100;

/// The size of one message of a stream. It is a round figure, well within what most servers take.
const CHUNK_BYTES: u64 = 1 << 20;

/// Items that fit in one message.
struct BlobBatch<'a, T> {
    items: &'a [T],
    /// About how large that message is.
    bytes: u64,
}

/// How many bytes of blobs and digests may go in one message. `sizes` are those of the blobs that
/// are to be moved.
fn batch_limit(connection: &Connection, sizes: impl Iterator<Item = u64>) -> u64 {
    if sizes.map(|size| size + DIGEST_BYTES).sum::<u64>() <= SAFE_BATCH_BYTES {
        return SAFE_BATCH_BYTES;
    }
    *connection.max_message_bytes.get_or_init(|| {
        let request = api::GetCapabilitiesRequest {
            instance_name: connection.instance_name(),
        };
        let reply = retried_rpc!(connection, CapabilitiesClient::get_capabilities, request, 0);
        let cache = reply.ok().and_then(|reply| reply.cache_capabilities);
        match cache.map(|cache| cache.max_batch_total_size_bytes) {
            // Some servers count the whole message against their limit.
            Some(stated @ 1..) => (stated as u64 / 8 * 7).clamp(DIGEST_BYTES, MAX_BATCH_BYTES),
            _ => MAX_BATCH_BYTES,
        }
    })
}

/// Splits `items` into batches of up to `limit` bytes, in order. `size` gives the bytes of contents
/// that an item adds.
fn batches<T>(
    mut items: &[T],
    limit: u64,
    size: impl Fn(&T) -> u64,
) -> impl Iterator<Item = BlobBatch<'_, T>> {
    std::iter::from_fn(move || {
        let mut count = 0;
        let mut bytes = 0;
        for item in items {
            let added = size(item) + DIGEST_BYTES;
            if count > 0 && bytes + added > limit {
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
fn check_item_status(connection: &Connection, status: Option<&Status>) -> RemoteResult<()> {
    match status {
        Some(status) if status.code != 0 => {
            let status = tonic::Status::new(status.code.into(), &status.message);
            Err(connection.handle_failure(&status))
        }
        _ => Ok(()),
    }
}
