//! The server's content-addressed storage. Whatever comes from it is checked.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use api::content_addressable_storage_client::ContentAddressableStorageClient as Storage;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::bytestream::byte_stream_client::ByteStreamClient;
use bazel_remote_apis::google::bytestream::{ReadRequest, WriteRequest};
use sha2::{Digest as _, Sha256};
use tonic::{Code, Status};
use vesta_store::{Address, Blob, Result, Store};

use crate::remote::connection::{Connection, Fault, Reply, rpc};

/// Servers take messages of 4 MiB, whatever they advertise.
const MAX_BATCH_BYTES: u64 = 2 << 20;
/// What a digest takes in a message.
const DIGEST_BYTES: u64 = 100;
const CHUNK_BYTES: u64 = 1 << 20;

/// Something to upload.
pub(crate) enum Piece {
    Bytes(Vec<u8>),
    Stored(Blob),
}

pub(crate) fn address_of(bytes: &[u8]) -> Address {
    Address {
        sha256: Sha256::digest(bytes).into(),
        size: bytes.len() as u64,
    }
}

pub(crate) fn piece_of(bytes: Vec<u8>) -> (Address, Piece) {
    (address_of(&bytes), Piece::Bytes(bytes))
}

pub(crate) fn address_of_blob(store: &Store, blob: Blob) -> Result<Address> {
    let promised = if store.has(blob.into())? {
        None
    } else {
        store.promise_of(blob.digest)?
    };
    if let Some(known) = store.address_of(blob.digest)?.or(promised) {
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
    store.set_address(blob.digest, address).map(|()| address)
}

pub(crate) fn digest(address: Address) -> api::Digest {
    let hash = address
        .sha256
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16));
    api::Digest {
        hash: hash.collect(),
        size_bytes: address.size as i64,
    }
}

pub(crate) fn address(digest: Option<&api::Digest>) -> Option<Address> {
    let digest = digest?;
    Some(Address {
        sha256: *vesta_store::Digest::from_hex(&digest.hash)?.as_bytes(),
        size: digest.size_bytes.try_into().ok()?,
    })
}

/// Series of `items` that each fit in a message.
fn batches<T>(items: &[T], size: impl Fn(&T) -> u64) -> impl Iterator<Item = (&[T], u64)> {
    let mut rest = items;
    std::iter::from_fn(move || {
        let (mut count, mut bytes) = (0, 0);
        while let Some(next) = rest
            .get(count)
            .map(|item| size(item) + DIGEST_BYTES)
            .filter(|next| count == 0 || bytes + next <= MAX_BATCH_BYTES)
        {
            (count, bytes) = (count + 1, bytes + next);
        }
        rest.split_off(..count)
            .filter(|batch| !batch.is_empty())
            .map(|batch| (batch, bytes))
    })
}

fn evicted() -> Fault {
    Fault::Remote(Code::NotFound, "a file has been evicted".into())
}

impl Connection {
    fn resource(&self, path: std::fmt::Arguments, address: Address) -> String {
        let instance = &self.access.instance;
        format!(
            "{instance}{}{path}blobs/{}/{}",
            if instance.is_empty() { "" } else { "/" },
            digest(address).hash,
            address.size
        )
    }

    fn check(&self, status: Option<&bazel_remote_apis::google::rpc::Status>) -> Reply<()> {
        status
            .filter(|status| status.code != 0)
            .map_or(Ok(()), |status| {
                Err(self.judge(&tonic::Status::new(status.code.into(), &status.message)))
            })
    }

    /// Uploads those of `pieces` that the server lacks.
    pub(crate) fn supply(
        &self,
        store: &Arc<Store>,
        mut pieces: Vec<(Address, Piece)>,
    ) -> Reply<()> {
        let mut missing = HashSet::new();
        for (batch, bytes) in batches(&pieces, |_| 0) {
            let blob_digests = batch.iter().map(|(address, _)| digest(*address)).collect();
            let request = api::FindMissingBlobsRequest {
                instance_name: self.access.instance.clone(),
                blob_digests,
                ..Default::default()
            };
            self.account.bytes_sent.fetch_add(bytes, Relaxed);
            missing.extend(
                rpc!(self, Storage::find_missing_blobs, request, bytes)?
                    .missing_blob_digests
                    .iter()
                    .filter_map(|digest| address(Some(digest))),
            );
        }
        pieces.retain(|(address, _)| missing.remove(address));
        self.upload(store, pieces)
    }

    pub(crate) fn upload(&self, store: &Arc<Store>, pieces: Vec<(Address, Piece)>) -> Reply<()> {
        store.fetch(pieces.iter().filter_map(|(_, piece)| {
            if let Piece::Stored(blob) = piece {
                Some(*blob)
            } else {
                None
            }
        }))?;
        let (large, small): (Vec<_>, Vec<_>) = pieces
            .into_iter()
            .partition(|(address, _)| address.size > MAX_BATCH_BYTES);
        for (batch, bytes) in batches(&small, |(address, _)| address.size) {
            let one = |(address, piece): &(Address, Piece)| {
                Ok(api::batch_update_blobs_request::Request {
                    digest: Some(digest(*address)),
                    data: piece.range(store, 0, address.size)?,
                    compressor: 0,
                })
            };
            let requests = batch.iter().map(one).collect::<Result<_>>()?;
            let request = api::BatchUpdateBlobsRequest {
                instance_name: self.access.instance.clone(),
                requests,
                ..Default::default()
            };
            self.account.bytes_sent.fetch_add(bytes, Relaxed);
            rpc!(self, Storage::batch_update_blobs, request, bytes)?
                .responses
                .iter()
                .try_for_each(|response| self.check(response.status.as_ref()))?;
        }
        large
            .into_iter()
            .try_for_each(|(address, piece)| self.upload_stream(store.clone(), address, piece))
    }

    fn upload_stream(&self, store: Arc<Store>, address: Address, piece: Piece) -> Reply<()> {
        let mut resource_name =
            self.resource(format_args!("uploads/{}/", uuid::Uuid::new_v4()), address);
        let chunks = (0..address.size)
            .step_by(CHUNK_BYTES as usize)
            .map_while(move |offset| {
                let (data, finish_write) = (
                    piece.range(&store, offset, CHUNK_BYTES).ok()?,
                    offset + CHUNK_BYTES >= address.size,
                );
                Some(WriteRequest {
                    resource_name: std::mem::take(&mut resource_name),
                    write_offset: offset as i64,
                    finish_write,
                    data,
                })
            });
        self.account.bytes_sent.fetch_add(address.size, Relaxed);
        let committed = rpc!(
            self,
            ByteStreamClient::write,
            tokio_stream::iter(chunks),
            address.size
        )?
        .committed_size;
        if committed as u64 == address.size {
            Ok(())
        } else {
            Err(Fault::Remote(
                Code::Aborted,
                "an upload was cut short".into(),
            ))
        }
    }

    /// For what is not kept.
    pub(crate) fn download_bytes(&self, wanted: Address) -> Reply<Vec<u8>> {
        let mut bytes = Vec::new();
        self.download_stream(wanted, |chunk| {
            bytes.extend(chunk);
            Ok(())
        })?;
        Ok(bytes)
    }

    /// `each` may be given wrong bytes, but then this fails.
    fn download_stream(
        &self,
        wanted: Address,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Reply<()> {
        let request = ReadRequest {
            resource_name: self.resource(format_args!(""), wanted),
            ..Default::default()
        };
        let (mut stream, mut hash, mut size) = (
            rpc!(self, ByteStreamClient::read, request, 0)?,
            Sha256::new(),
            0,
        );
        let deadline = Instant::now() + self.patience(wanted.size);
        while let Some(response) = self
            .finish(CHUNK_BYTES.min(wanted.size), stream.message())?
            .filter(|_| size <= wanted.size)
        {
            if Instant::now() > deadline {
                return Err(self.judge(&Status::deadline_exceeded("")));
            }
            hash.update(&response.data);
            size += response.data.len() as u64;
            each(&response.data)?;
        }
        self.account.bytes_received.fetch_add(size, Relaxed);
        if (Address {
            sha256: hash.finalize().into(),
            size,
        }) == wanted
        {
            Ok(())
        } else {
            Err(self.wrong_bytes())
        }
    }

    /// Puts all of `wanted` into the store.
    pub(crate) fn download(
        &self,
        store: &Store,
        wanted: impl IntoIterator<Item = Address>,
    ) -> Reply<HashMap<Address, Blob>> {
        let (empty, wanted) = (address_of(b""), HashSet::<_>::from_iter(wanted));
        let (large, small): (Vec<Address>, Vec<Address>) = wanted
            .iter()
            .filter(|address| **address != empty)
            .partition(|address| address.size > MAX_BATCH_BYTES);
        let mut stored = HashMap::from([(empty, store.put_bytes(b"")?)]);
        for (batch, bytes) in batches(&small, |address| address.size) {
            let digests = batch.iter().copied().map(digest).collect();
            let request = api::BatchReadBlobsRequest {
                instance_name: self.access.instance.clone(),
                digests,
                ..Default::default()
            };
            for response in rpc!(self, Storage::batch_read_blobs, request, bytes)?.responses {
                self.check(response.status.as_ref())?;
                let found = Some(address_of(&response.data)).filter(|found| {
                    wanted.contains(found) && Some(*found) == address(response.digest.as_ref())
                });
                stored.insert(
                    found.ok_or_else(|| self.wrong_bytes())?,
                    store.put_bytes(&response.data)?,
                );
            }
            self.account.bytes_received.fetch_add(bytes, Relaxed);
        }
        for address in large {
            let mut writer = store.blob_writer();
            self.download_stream(address, |chunk| writer.write(chunk))?;
            stored.insert(address, writer.finish()?);
        }
        self.account
            .files_fetched
            .fetch_add(stored.len() as u64 - 1, Relaxed);
        stored
            .iter()
            .try_for_each(|(address, blob)| store.set_address(blob.digest, *address))?;
        if wanted.iter().all(|address| stored.contains_key(address)) {
            Ok(stored)
        } else {
            Err(evicted())
        }
    }
}

impl Piece {
    fn range(&self, store: &Store, offset: u64, length: u64) -> Result<Vec<u8>> {
        match self {
            Piece::Bytes(bytes) => {
                Ok(bytes[offset as usize..bytes.len().min((offset + length) as usize)].into())
            }
            Piece::Stored(blob) => store.read_range(*blob, offset, length as usize),
        }
    }
}
