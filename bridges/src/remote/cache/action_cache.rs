//! Uses a server's action cache as a key-value store for cache records.
//!
//! The action cache maps actions to their results, and nothing else. So a record's key becomes the
//! salt of an action that is never executed, and the record becomes that action's standard output.
//! Both are well formed, so that any server of the Remote Execution API accepts them.

use std::sync::Arc;

use api::action_cache_client::ActionCacheClient as Client;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use prost::Message;
use serde_bytes::{ByteBuf, Bytes};
use tonic::Code;
use vesta_store::{Address, Blob, Digest, Result, Store, codec};

use crate::remote::cas::{self, Upload, address_of_bytes, from_api_digest, to_api_digest};
use crate::remote::connection::{Connection, retried_rpc};
use crate::remote::error::RemoteResult;

/// The command of every such action. Change it whenever the layout of a record or of a
/// `RemoteCacheEntry` changes, so that releases that share a server never read each other's.
const FORMAT: &str = "vesta shared cache 1";

/// How many of an entry's files are named as the action's outputs. The server keeps those as long
/// as the entry, or hides the entry once one is gone. At about 100 bytes each, this many make a
/// message of 1 MB, which every server takes.
const MAX_FILES_NAMED: usize = 10_000;

pub(super) struct ActionCache<'a> {
    pub connection: &'a Connection,
    pub store: &'a Arc<Store>,
}

/// A cache record, as the server has it.
#[derive(Clone)]
pub(super) struct ServerRecord {
    pub bytes: Vec<u8>,
    /// Whether the server knows which files the record's result needs.
    pub names_files: bool,
}

/// The encoded messages that stand for one key.
struct KeyAction {
    action: Upload,
    command: Upload,
}

impl KeyAction {
    fn of(key: Digest) -> KeyAction {
        let command = api::Command {
            arguments: vec![FORMAT.into()],
            ..Default::default()
        };
        let command = Upload::of_bytes(command.encode_to_vec());
        let action = api::Action {
            command_digest: Some(to_api_digest(command.address)),
            // An empty directory is encoded as no bytes.
            input_root_digest: Some(to_api_digest(address_of_bytes(b""))),
            salt: key.as_bytes().into(),
            ..Default::default()
        };
        KeyAction {
            action: Upload::of_bytes(action.encode_to_vec()),
            command,
        }
    }
}

impl ActionCache<'_> {
    /// Any failure but the lack of the record gives the server up.
    pub(super) fn read(&self, key: Digest) -> Result<Option<ServerRecord>> {
        match self.fetch(key) {
            Ok(record) => Ok(Some(record)),
            Err(error) if error.code() == Some(Code::NotFound) => Ok(None),
            Err(error) => {
                let problem = format!("refuses lookups ({error})");
                Err(self.connection.give_up(&problem).into())
            }
        }
    }

    fn fetch(&self, key: Digest) -> RemoteResult<ServerRecord> {
        let connection = self.connection;
        let request = api::GetActionResultRequest {
            instance_name: connection.instance_name(),
            action_digest: Some(to_api_digest(KeyAction::of(key).action.address)),
            inline_stdout: true,
            ..Default::default()
        };
        let result = retried_rpc!(connection, Client::get_action_result, request, 0)?;
        connection.count_received(result.encoded_len() as u64);

        let Some(address) = from_api_digest(result.stdout_digest.as_ref()) else {
            return Err(connection.reject_reply());
        };
        // A server is free to ignore `inline_stdout`.
        let stdout = if address_of_bytes(&result.stdout_raw) == address {
            result.stdout_raw
        } else {
            cas::download_bytes(connection, address)?
        };
        // The record comes with its key, so that the answer to another request cannot pass for it.
        match codec::decode::<(Digest, ByteBuf)>(&stdout) {
            Ok((its_key, record)) if its_key == key => Ok(ServerRecord {
                bytes: record.into_vec(),
                names_files: !result.output_files.is_empty(),
            }),
            _ => Err(connection.reject_reply()),
        }
    }

    /// Stores `record` under `key`. The server is told that it is of no use without `files`.
    pub(super) fn write(
        &self,
        key: Digest,
        record: &[u8],
        files: &[(Blob, Address)],
    ) -> RemoteResult<()> {
        let connection = self.connection;
        let KeyAction { action, command } = KeyAction::of(key);
        let stdout = Upload::of_bytes(codec::encode(&(key, Bytes::new(record))));

        let mut output_files = Vec::new();
        for (number, (_, address)) in files.iter().take(MAX_FILES_NAMED).enumerate() {
            output_files.push(api::OutputFile {
                path: number.to_string(),
                digest: Some(to_api_digest(*address)),
                ..Default::default()
            });
        }
        let result = api::ActionResult {
            output_files,
            stdout_digest: Some(to_api_digest(stdout.address)),
            ..Default::default()
        };
        let bytes = result.encoded_len() as u64;
        let request = api::UpdateActionResultRequest {
            instance_name: connection.instance_name(),
            action_digest: Some(to_api_digest(action.address)),
            action_result: Some(result),
            ..Default::default()
        };

        cas::upload_all(connection, self.store, vec![action, command, stdout])?;
        connection.count_sent(bytes);
        retried_rpc!(connection, Client::update_action_result, request, bytes)?;
        Ok(())
    }
}
