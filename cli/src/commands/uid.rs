//! `vesta uid`: NameSource, NameDerived, Write and Read.

use std::os::unix::ffi::OsStrExt;

use serde_json::json;
use vesta::arguments::UidCommand;
use vesta::protocol::Tag;
use vesta_store::{Error, Node, Result, Store, Uid};

use crate::connection::Client;

const MAX_JSON_BYTES: u64 = 64 << 20;

pub(super) fn run(store: &Store, client: &Client, command: &UidCommand) -> Result<()> {
    let print = |uid: Uid| {
        client.report(
            json!({"ok": true, "uid": uid.to_string()}),
            [uid.to_string()],
        )
    };
    match command {
        UidCommand::NameSource => print(store.name_source()?),
        UidCommand::NameDerived { input } => print(store.name_derived(input.as_bytes())?),
        UidCommand::Write { uid } => {
            let uid = store.find_uid(uid)?;
            let mut writer = store.blob_writer();
            client.read_input(|piece| writer.write(piece))?;
            let contents = writer.finish()?;
            store.write_uid(uid, contents)?;
            client.report(
                json!({"ok": true, "uid": uid.to_string(), "size": contents.size}),
                [],
            );
        }
        UidCommand::Read { uid } => read(store, client, store.find_uid(uid)?)?,
    }
    Ok(())
}

fn read(store: &Store, client: &Client, uid: Uid) -> Result<()> {
    let contents = match store.read_uid(uid)? {
        Some(Node::File(_, contents)) => contents,
        Some(Node::Directory(_)) => {
            return Err(Error::new(format!("{uid} is a directory"))
                .hint(format!("the mount shows it, as uid/{uid}")));
        }
        None => {
            return Err(Error::new(format!("nothing is bound to {uid}"))
                .hint("`vesta uid write` binds a UID"));
        }
    };
    if !client.json {
        return store.read_chunks(contents, |chunk| {
            client
                .check_still_wanted()
                .map(|()| client.send(Tag::Stdout, chunk))
        });
    }
    let bytes = (contents.size <= MAX_JSON_BYTES)
        .then(|| store.read(contents))
        .transpose()?;
    let text = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
    client.report(
        json!({"ok": true, "uid": uid.to_string(), "size": contents.size, "text": text}),
        [],
    );
    Ok(())
}
