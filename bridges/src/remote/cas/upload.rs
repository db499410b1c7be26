//! Sends contents to a server's storage.

use std::collections::HashSet;
use std::sync::Arc;

use api::content_addressable_storage_client::ContentAddressableStorageClient as CasClient;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::bytestream::WriteRequest;
use bazel_remote_apis::google::bytestream::byte_stream_client::ByteStreamClient;
use tonic::Code;
use vesta_store::{Address, Blob, Result, Store};

use super::{
    BlobBatch, CHUNK_BYTES, DIGEST_BYTES, address_of_bytes, batch_limit, batches,
    check_item_status, from_api_digest, resource_name, to_api_digest,
};
use crate::remote::connection::{Connection, retried_rpc, rpc};
use crate::remote::error::{RemoteError, RemoteResult};

/// Contents that a server should have.
pub(in crate::remote) struct Upload {
    pub address: Address,
    contents: UploadContents,
}

enum UploadContents {
    InMemory(Vec<u8>),
    /// These are read only when they are sent, which they mostly need not be.
    Stored(Blob),
}

impl Upload {
    pub(in crate::remote) fn of_bytes(bytes: Vec<u8>) -> Upload {
        Upload {
            address: address_of_bytes(&bytes),
            contents: UploadContents::InMemory(bytes),
        }
    }

    pub(in crate::remote) fn of_blob(blob: Blob, address: Address) -> Upload {
        Upload {
            address,
            contents: UploadContents::Stored(blob),
        }
    }

    fn stored_blob(&self) -> Option<Blob> {
        match self.contents {
            UploadContents::InMemory(_) => None,
            UploadContents::Stored(blob) => Some(blob),
        }
    }

    /// Reads `length` bytes from `offset` on, or as many as there are.
    fn read(&self, store: &Store, offset: u64, length: u64) -> Result<Vec<u8>> {
        match &self.contents {
            UploadContents::InMemory(bytes) => {
                let end = bytes.len().min((offset + length) as usize);
                Ok(bytes[offset as usize..end].to_vec())
            }
            UploadContents::Stored(blob) => store.read_range(*blob, offset, length as usize),
        }
    }
}

/// Asks the server which of `uploads` it lacks, and sends each of those once.
pub(in crate::remote) fn upload_missing(
    connection: &Connection,
    store: &Arc<Store>,
    mut uploads: Vec<Upload>,
) -> RemoteResult<()> {
    let addresses: Vec<_> = uploads.iter().map(|upload| upload.address).collect();
    let mut missing = find_missing(connection, &addresses)?;
    uploads.retain(|upload| missing.remove(&upload.address));
    upload_all(connection, store, uploads)
}

/// Asks the server which of `addresses` it lacks. It then keeps the others for longer.
pub(in crate::remote) fn find_missing(
    connection: &Connection,
    addresses: &[Address],
) -> RemoteResult<HashSet<Address>> {
    let mut missing = HashSet::new();
    let limit = batch_limit(connection, addresses.iter().map(|_| 0));
    for BlobBatch { items, bytes } in batches(addresses, limit, |_| 0) {
        let request = api::FindMissingBlobsRequest {
            instance_name: connection.instance_name(),
            blob_digests: items.iter().copied().map(to_api_digest).collect(),
            ..Default::default()
        };
        connection.count_sent(bytes);
        let reply = retried_rpc!(connection, CasClient::find_missing_blobs, request, bytes)?;
        for digest in &reply.missing_blob_digests {
            missing.extend(from_api_digest(Some(digest)));
        }
    }
    Ok(missing)
}

/// Sends `uploads` without asking first, which saves a request if they are small.
pub(in crate::remote) fn upload_all(
    connection: &Connection,
    store: &Arc<Store>,
    uploads: Vec<Upload>,
) -> RemoteResult<()> {
    // Some may be remote blobs, whose contents are not here yet.
    store.fetch(uploads.iter().filter_map(Upload::stored_blob))?;
    let limit = batch_limit(connection, uploads.iter().map(|upload| upload.address.size));
    let (large, small): (Vec<_>, Vec<_>) = uploads
        .into_iter()
        .partition(|upload| upload.address.size + DIGEST_BYTES > limit);
    for batch in batches(&small, limit, |upload| upload.address.size) {
        connection.retrying(|| upload_batch(connection, store, &batch))?;
    }
    for upload in large.into_iter().map(Arc::new) {
        let chunk_bytes = CHUNK_BYTES.min(limit);
        connection
            .retrying(|| upload_stream(connection, store.clone(), upload.clone(), chunk_bytes))?;
    }
    Ok(())
}

fn upload_batch(
    connection: &Connection,
    store: &Store,
    batch: &BlobBatch<Upload>,
) -> RemoteResult<()> {
    let BlobBatch { items, bytes } = *batch;
    let mut requests = Vec::new();
    for upload in items {
        requests.push(api::batch_update_blobs_request::Request {
            digest: Some(to_api_digest(upload.address)),
            data: upload.read(store, 0, upload.address.size)?,
            compressor: api::compressor::Value::Identity.into(),
        });
    }
    let request = api::BatchUpdateBlobsRequest {
        instance_name: connection.instance_name(),
        requests,
        ..Default::default()
    };
    connection.count_sent(bytes);
    let reply = rpc!(connection, CasClient::batch_update_blobs, request, bytes)?;
    for response in &reply.responses {
        check_item_status(connection, response.status.as_ref())?;
    }
    Ok(())
}

/// Sends one large blob, reading each chunk only when the connection is ready for it.
fn upload_stream(
    connection: &Connection,
    store: Arc<Store>,
    upload: Arc<Upload>,
    chunk_bytes: u64,
) -> RemoteResult<()> {
    let size = upload.address.size;
    let prefix = format!("uploads/{}/", uuid::Uuid::new_v4());
    let mut name = resource_name(connection, &prefix, upload.address);
    let offsets = (0..size).step_by(chunk_bytes as usize);
    let chunks = offsets.map_while(move |offset| {
        // A request stream cannot fail. It ends early instead, and the upload fails for that.
        let data = upload.read(&store, offset, chunk_bytes).ok()?;
        Some(WriteRequest {
            // Only the first message needs the name.
            resource_name: std::mem::take(&mut name),
            write_offset: offset as i64,
            finish_write: offset + chunk_bytes >= size,
            data,
        })
    });

    connection.count_sent(size);
    let stream = tokio_stream::iter(chunks);
    let reply = rpc!(connection, ByteStreamClient::write, stream, size)?;
    if reply.committed_size as u64 != size {
        return Err(RemoteError::server(
            Code::Aborted,
            "an upload was cut short",
        ));
    }
    Ok(())
}
