//! The action cache, as a place for the runs of Vesta's caches.
//!
//! A run's key becomes the salt of an action that is never executed, and the run that action's standard output.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use api::action_cache_client::ActionCacheClient;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use prost::Message;
use serde_bytes::{ByteBuf, Bytes};
use tonic::Code;
use vesta_store::{Address, Digest, Error, Result, Shelf, Store, codec};

use crate::remote::cache::entry::Parcel;
use crate::remote::cas::{Piece, address, address_of, digest, piece_of};
use crate::remote::connection::{Connection, Fault, Reply, rpc};

/// Changes whenever a run or a parcel changes its layout.
const FORMAT: &str = "vesta shared cache 1";
/// So many of an entry's files are named to the server, which then keeps them, and hides the entry without them.
const MAX_FILES_NAMED: usize = 10_000;

pub(crate) struct ActionCache<'a> {
    pub connection: &'a Connection,
    pub store: &'a Arc<Store>,
}

/// The action for `key`, and then what it names.
fn action(key: Digest) -> [(Address, Piece); 2] {
    let command = piece_of(
        api::Command {
            arguments: vec![FORMAT.into()],
            ..Default::default()
        }
        .encode_to_vec(),
    );
    let (command_digest, input_root_digest) =
        (Some(digest(command.0)), Some(digest(address_of(b""))));
    [
        piece_of(
            api::Action {
                command_digest,
                input_root_digest,
                salt: key.as_bytes().into(),
                ..Default::default()
            }
            .encode_to_vec(),
        ),
        command,
    ]
}

impl ActionCache<'_> {
    fn read(&self, key: Digest) -> Reply<Vec<u8>> {
        let connection = self.connection;
        let (instance_name, action_digest) = (
            connection.access.instance.clone(),
            Some(digest(action(key)[0].0)),
        );
        let request = api::GetActionResultRequest {
            instance_name,
            action_digest,
            inline_stdout: true,
            ..Default::default()
        };
        let found = rpc!(connection, ActionCacheClient::get_action_result, request, 0)?;
        connection
            .account
            .bytes_received
            .fetch_add(found.encoded_len() as u64, Relaxed);
        let wanted =
            address(found.stdout_digest.as_ref()).ok_or_else(|| connection.wrong_bytes())?;
        let record = if address_of(&found.stdout_raw) == wanted {
            found.stdout_raw
        } else {
            connection.download_bytes(wanted)?
        };
        // The record has its key, so that the answer to another request cannot pass for it.
        let decoded = codec::decode::<(Digest, ByteBuf)>(&record)
            .ok()
            .filter(|(its_key, _)| *its_key == key);
        Ok(decoded
            .ok_or_else(|| connection.wrong_bytes())?
            .1
            .into_vec())
    }

    fn write(&self, key: Digest, run: &[u8], parcel: &Parcel) -> Reply<()> {
        let (connection, [action, command], record) = (
            self.connection,
            action(key),
            piece_of(codec::encode(&(key, Bytes::new(run)))),
        );
        let file = |(number, (_, address)): (usize, &(_, Address))| api::OutputFile {
            path: number.to_string(),
            digest: Some(digest(*address)),
            ..Default::default()
        };
        let result = api::ActionResult {
            output_files: parcel
                .files
                .iter()
                .take(MAX_FILES_NAMED)
                .enumerate()
                .map(file)
                .collect(),
            stdout_digest: Some(digest(record.0)),
            ..Default::default()
        };
        let (instance_name, bytes) = (
            connection.access.instance.clone(),
            result.encoded_len() as u64,
        );
        let request = api::UpdateActionResultRequest {
            instance_name,
            action_digest: Some(digest(action.0)),
            action_result: Some(result),
            ..Default::default()
        };
        connection.upload(self.store, vec![action, command, record])?;
        connection.account.bytes_sent.fetch_add(bytes, Relaxed);
        rpc!(
            connection,
            ActionCacheClient::update_action_result,
            request,
            bytes
        )
        .map(drop)
    }
}

impl Shelf for ActionCache<'_> {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>> {
        match self.read(key) {
            Err(Fault::Remote(Code::NotFound, _)) => Ok(None),
            other => other.map(Some).map_err(|fault| {
                Error::new(
                    self.connection
                        .give_up(&format!("refuses lookups ({fault})"))
                        .to_string(),
                )
            }),
        }
    }

    fn put(&self, key: Digest, run: &[u8], result: &[u8]) -> Result<()> {
        self.write(key, run, &codec::decode(result)?)
            .map_err(|fault| Error::new(fault.to_string()))
    }
}
