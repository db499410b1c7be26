//! `vesta push` and `vesta pull`, and `vesta exchange`, which is their other end.
//!
//! The store's exchange talks over any pair of streams. Here both go through the client. On the
//! side that began, the client passes them to the other repository's `vesta`, which it has started.
//! On the other side they are that client's standard input and output.

use std::cell::Cell;
use std::io::{self, BufWriter, Read, Write};
use std::time::{Duration, Instant};

use serde_json::json;
use vesta::arguments::TransferArgs;
use vesta::protocol::Tag;
use vesta_engine::{Invocation, Observer};
use vesta_store::{Exchange, Result, Transferred, VersionName};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, size};

/// Small objects are gathered into frames of this size, so that each does not cost its own system
/// calls in three processes. It is the size of the largest object that the database holds.
const BUFFER_BYTES: usize = 256 << 10;
/// Ten updates a second look continuous, and cost nothing beside the transfer.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

pub(super) fn push(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &TransferArgs,
) -> CommandResult {
    let done = exchange(invocation, client, Tag::Relay, |exchange| {
        exchange.push(&args.versions, args.rename.as_deref())
    })?;
    report(client, &done, "pushed", "there");
    Ok(Exit::SUCCESS)
}

pub(super) fn pull(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &TransferArgs,
) -> CommandResult {
    let done = exchange(invocation, client, Tag::Relay, |exchange| {
        exchange.pull(&args.versions, args.rename.as_deref())
    })?;
    report(client, &done, "pulled", "here");
    Ok(Exit::SUCCESS)
}

/// Answers a push or a pull. It prints no error, since the side that began reports that.
pub(super) fn answer(invocation: &Invocation, client: &ClientConnection) -> CommandResult {
    client.send(Tag::Converse, b"");
    let answered = exchange(invocation, client, Tag::Stdout, |exchange| {
        exchange.answer()
    });
    Ok(Exit::success_if(answered.is_ok()))
}

/// `destination` says where the versions went, as seen by the user: "here" or "there".
fn report(client: &ClientConnection, done: &Transferred, verb: &str, destination: &str) {
    let names = |versions: &[VersionName]| -> Vec<String> {
        versions.iter().map(VersionName::to_string).collect()
    };
    let json = json!({
        "ok": true,
        "versions": names(&done.asked),
        "new": names(&done.new),
        "unnamed": names(&done.unnamed),
        "objects": done.objects,
        "bytes": done.bytes,
    });
    client.report(json, names(&done.asked));
    if !done.unnamed.is_empty() {
        client.say(format!(
            "note: these names mean something else {destination}, so the versions keep their own \
             by UID: {}",
            names(&done.unnamed).join(", ")
        ));
    }
    client.say(format!(
        "{verb} {}: {}, {}",
        counted(done.new.len() as u64, "new version"),
        counted(done.objects, "object"),
        size(done.bytes)
    ));
}

/// Gives `run_side` an exchange whose output goes to the client in frames of `tag`.
fn exchange(
    invocation: &Invocation,
    client: &ClientConnection,
    tag: Tag,
    run_side: impl FnOnce(Exchange) -> Result<Transferred>,
) -> Result<Transferred> {
    let mut input = Incoming {
        client,
        piece: io::Cursor::default(),
        has_ended: false,
    };
    let outgoing = Outgoing {
        invocation,
        client,
        tag,
    };
    let mut output = BufWriter::with_capacity(BUFFER_BYTES, outgoing);

    let has_a_user = tag == Tag::Relay;
    let last_shown = Cell::new(Instant::now());
    let progress = |objects, bytes| {
        if has_a_user && last_shown.get().elapsed() > PROGRESS_INTERVAL {
            last_shown.set(Instant::now());
            // How many objects are to come is not known.
            client.progress(objects, objects + 1, &size(bytes));
        }
    };
    run_side(Exchange::new(
        invocation.store(),
        &mut input,
        &mut output,
        &progress,
    ))
}

/// What the client passes on from the other side.
struct Incoming<'a> {
    client: &'a ClientConnection,
    /// The last frame, as far as it has been read.
    piece: io::Cursor<Vec<u8>>,
    has_ended: bool,
}

impl Read for Incoming<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_used_up = self.piece.position() == self.piece.get_ref().len() as u64;
        if is_used_up && !self.has_ended {
            let piece = self.client.next_input()?;
            self.has_ended = piece.is_empty();
            self.piece = io::Cursor::new(piece);
        }
        self.piece.read(buffer)
    }
}

/// What goes through the client to the other side.
struct Outgoing<'a> {
    invocation: &'a Invocation<'a>,
    client: &'a ClientConnection,
    tag: Tag,
}

impl Write for Outgoing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.invocation
            .check_still_wanted()
            .map_err(io::Error::other)?;
        self.client.send(self.tag, bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
