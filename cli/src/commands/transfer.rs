//! `vesta push` and `vesta pull`, and their other end.

use std::cell::Cell;
use std::io::{self, BufWriter, Read, Write};
use std::time::{Duration, Instant};

use serde_json::json;
use vesta::arguments::Transfer;
use vesta::protocol::{FAILURE, Tag};
use vesta_store::{Exchange, Result, Store, Transferred, VersionName};

use crate::connection::Client;
use crate::output::wording::{counted, size};

const BUFFER_BYTES: usize = 256 << 10;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// What the client passes on from the other side.
struct Incoming<'a> {
    client: &'a Client,
    piece: io::Cursor<Vec<u8>>,
    has_ended: bool,
}

impl Read for Incoming<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 && !self.has_ended {
            self.piece = io::Cursor::new(self.client.next_input()?);
            self.has_ended = self.piece.get_ref().is_empty();
        }
        self.piece.read(buffer)
    }
}

struct Outgoing<'a>(&'a Client, Tag);

impl Write for Outgoing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.check_still_wanted().map_err(io::Error::other)?;
        self.0.send(self.1, bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn exchange(
    store: &Store,
    client: &Client,
    tag: Tag,
    part: impl FnOnce(Exchange) -> Result<Transferred>,
) -> Result<Transferred> {
    let mut input = Incoming {
        client,
        piece: io::Cursor::default(),
        has_ended: false,
    };
    let (mut output, shown) = (
        BufWriter::with_capacity(BUFFER_BYTES, Outgoing(client, tag)),
        Cell::new(Instant::now()),
    );
    let progress = |objects, bytes| {
        if tag == Tag::Relay && shown.get().elapsed() > PROGRESS_INTERVAL {
            shown.set(Instant::now());
            client.progress(objects, objects + 1, &size(bytes));
        }
    };
    part(Exchange::new(store, &mut input, &mut output, &progress))
}

pub(super) fn run(
    store: &Store,
    client: &Client,
    Transfer {
        versions, rename, ..
    }: &Transfer,
    pushes: bool,
) -> Result<()> {
    let rename = rename.as_deref();
    let done = exchange(store, client, Tag::Relay, |exchange| {
        if pushes {
            exchange.push(versions, rename)
        } else {
            exchange.pull(versions, rename)
        }
    })?;
    let [asked, new, unnamed] = [&done.asked, &done.new, &done.unnamed]
        .map(|names| Vec::from_iter(names.iter().map(VersionName::to_string)));
    client.report(json!({"ok": true, "versions": asked, "new": new, "unnamed": unnamed, "objects": done.objects, "bytes": done.bytes}), asked);
    if !unnamed.is_empty() {
        let place = if pushes { "there" } else { "here" };
        client.say(format!(
            "note: these names mean something else {place}, so the versions keep their own by UID: {}",
            unnamed.join(", ")
        ));
    }
    let verb = if pushes { "pushed" } else { "pulled" };
    client.say(format!(
        "{verb} {}: {}, {}",
        counted(new.len() as u64, "new version"),
        counted(done.objects, "object"),
        size(done.bytes)
    ));
    Ok(())
}

/// The side that began it reports any failure.
pub(super) fn answer(store: &Store, client: &Client) -> u8 {
    client.send(Tag::Converse, b"");
    exchange(store, client, Tag::Stdout, |exchange| exchange.answer()).map_or(FAILURE, |_| 0)
}
