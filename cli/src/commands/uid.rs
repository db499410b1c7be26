//! `vesta uid`: the store's four operations on UIDs, NameSource, NameDerived, Write and Read.

use std::os::unix::ffi::OsStrExt;

use serde_json::json;
use vesta::arguments::UidCommand;
use vesta::protocol::Tag;
use vesta_engine::Invocation;
use vesta_store::{Error, Node, Result, Store, Uid};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};

/// JSON has to hold the contents in memory, several times over. Above this it gives only their
/// size.
const MAX_JSON_BYTES: u64 = 64 << 20;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    command: &UidCommand,
) -> CommandResult {
    let store = invocation.store();
    match command {
        UidCommand::NameSource => print_uid(client, store.name_source()?),
        UidCommand::NameDerived { input } => {
            print_uid(client, store.name_derived(input.as_bytes())?)
        }
        UidCommand::Write { uid } => write(store, client, uid)?,
        UidCommand::Read { uid } => read(invocation, client, uid)?,
    }
    Ok(Exit::SUCCESS)
}

fn print_uid(client: &ClientConnection, uid: Uid) {
    client.report(
        json!({"ok": true, "uid": uid.to_string()}),
        [uid.to_string()],
    );
}

/// Binds the user's standard input to the UID.
fn write(store: &Store, client: &ClientConnection, uid: &str) -> Result<()> {
    store.keep_reserve()?;
    let uid = store.find_uid(uid)?;
    let mut writer = store.blob_writer();
    client.read_input(|piece| writer.write(piece))?;
    let contents = writer.finish()?;
    store.write_uid(uid, contents)?;
    client.report_json(json!({"ok": true, "uid": uid.to_string(), "size": contents.size}));
    Ok(())
}

fn read(invocation: &Invocation, client: &ClientConnection, uid: &str) -> Result<()> {
    let store = invocation.store();
    let uid = store.find_uid(uid)?;
    let contents = match store.read_uid(uid)? {
        Some(Node::File(_, contents)) => contents,
        Some(Node::Directory(_)) => {
            let error = Error::new(format!("{uid} is a directory"));
            return Err(error.hint(format!("the mount shows it, as uid/{uid}")));
        }
        None => {
            let error = Error::new(format!("nothing is bound to {uid}"));
            return Err(error.hint("`vesta uid write` binds a UID"));
        }
    };
    if !client.wants_json {
        return store.read_chunks(contents, |chunk| {
            invocation.check_still_wanted()?;
            client.send(Tag::Stdout, chunk);
            Ok(())
        });
    }
    let mut text = None;
    if contents.size <= MAX_JSON_BYTES {
        text = String::from_utf8(store.read(contents)?).ok();
    }
    let uid = uid.to_string();
    client.report_json(json!({"ok": true, "uid": uid, "size": contents.size, "text": text}));
    Ok(())
}
