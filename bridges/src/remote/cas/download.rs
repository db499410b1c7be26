//! Fetches contents from a server's storage, and checks each against the address it was asked for.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use api::content_addressable_storage_client::ContentAddressableStorageClient as CasClient;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::bytestream::ReadRequest;
use bazel_remote_apis::google::bytestream::byte_stream_client::ByteStreamClient;
use sha2::{Digest as _, Sha256};
use tonic::Code;
use vesta_store::{Address, Blob, Result, Store};

use super::{
    BlobBatch, CHUNK_BYTES, DIGEST_BYTES, address_of_bytes, batch_limit, batches,
    check_item_status, from_api_digest, resource_name, to_api_digest,
};
use crate::remote::connection::{Connection, rpc};
use crate::remote::error::{RemoteError, RemoteResult};

/// Fetches contents into memory. It is for messages and records, which are not to be stored.
pub(in crate::remote) fn download_bytes(
    connection: &Connection,
    wanted: Address,
) -> RemoteResult<Vec<u8>> {
    let mut bytes = Vec::new();
    download_stream(connection, wanted, |chunk| {
        bytes.extend(chunk);
        Ok(())
    })?;
    Ok(bytes)
}

/// Puts all of `wanted` into the store, and returns the blob for each address.
pub(in crate::remote) fn download_blobs(
    connection: &Connection,
    store: &Store,
    wanted: HashSet<Address>,
) -> RemoteResult<HashMap<Address, Blob>> {
    // The empty blob needs no request.
    let empty = address_of_bytes(b"");
    let mut stored = HashMap::from([(empty, store.put_bytes(b"")?)]);
    let limit = batch_limit(connection, wanted.iter().map(|address| address.size));
    let (large, small): (Vec<Address>, Vec<Address>) = wanted
        .iter()
        .filter(|address| **address != empty)
        .partition(|address| address.size + DIGEST_BYTES > limit);

    for BlobBatch { items, bytes } in batches(&small, limit, |address| address.size) {
        let request = api::BatchReadBlobsRequest {
            instance_name: connection.instance_name(),
            digests: items.iter().copied().map(to_api_digest).collect(),
            ..Default::default()
        };
        let responses = connection.retrying(|| {
            let reply = rpc!(
                connection,
                CasClient::batch_read_blobs,
                request.clone(),
                bytes
            )?;
            for response in &reply.responses {
                check_item_status(connection, response.status.as_ref())?;
            }
            Ok(reply.responses)
        })?;
        for response in responses {
            let actual = address_of_bytes(&response.data);
            let claimed = from_api_digest(response.digest.as_ref());
            if !wanted.contains(&actual) || claimed != Some(actual) {
                return Err(connection.reject_reply());
            }
            stored.insert(actual, store.put_bytes(&response.data)?);
        }
        connection.count_received(bytes);
    }
    for address in large {
        let mut writer = store.blob_writer();
        download_stream(connection, address, |chunk| writer.write(chunk))?;
        stored.insert(address, writer.finish()?);
    }

    // The empty blob is among them, and was not fetched.
    let fetched = stored.len() as u64 - 1;
    connection.status.files_fetched.fetch_add(fetched, Relaxed);
    for (address, blob) in &stored {
        store.set_address(blob.digest, *address)?;
    }
    if !wanted.iter().all(|address| stored.contains_key(address)) {
        return Err(RemoteError::server(
            Code::NotFound,
            "a file has been evicted",
        ));
    }
    Ok(stored)
}

/// Passes one blob to `consume`, chunk by chunk.
///
/// The hash is known only at the end. So `consume` may be given wrong bytes, but then this fails.
fn download_stream(
    connection: &Connection,
    wanted: Address,
    mut consume: impl FnMut(&[u8]) -> Result<()>,
) -> RemoteResult<()> {
    let deadline = Instant::now() + connection.time_limit(wanted.size);
    let chunk_bytes = CHUNK_BYTES.min(wanted.size);
    let mut hash = Sha256::new();
    let mut size = 0;
    // After a failure it goes on from the bytes that have come.
    connection.retrying(|| {
        if size > 0 && size == wanted.size {
            return Ok(());
        }
        let request = ReadRequest {
            resource_name: resource_name(connection, "", wanted),
            read_offset: size as i64,
            ..Default::default()
        };
        let mut stream = rpc!(connection, ByteStreamClient::read, request, 0)?;
        while let Some(response) = connection.wait_for_reply(chunk_bytes, stream.message())? {
            // These two checks stop a server that sends without end, or a little at a time.
            if size > wanted.size {
                break;
            }
            if Instant::now() > deadline {
                return Err(connection.give_up_waiting());
            }
            hash.update(&response.data);
            size += response.data.len() as u64;
            consume(&response.data)?;
        }
        if size < wanted.size {
            return Err(RemoteError::Passing {
                code: Code::Unavailable,
                reason: "it sends only a part of a file".into(),
            });
        }
        Ok(())
    })?;
    connection.count_received(size);

    let sha256 = hash.finalize().into();
    let actual = Address { sha256, size };
    if actual != wanted {
        return Err(connection.reject_reply());
    }
    Ok(())
}
