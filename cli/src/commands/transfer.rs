//! `vesta push` and `vesta pull`, and `vesta exchange`, which is their other end.
//!
//! The store's exchange talks over any pair of streams. Here both go through the client. On the
//! side that began, the client passes them to the other repository's `vesta`, which it has started.
//! On the other side they are that client's standard input and output.

use std::cell::{Cell, RefCell};
use std::io::{self, BufWriter, Read, Write};
use std::time::{Duration, Instant};

use serde_json::json;
use vesta::arguments::TransferArgs;
use vesta::protocol::Tag;
use vesta_engine::{Invocation, Observer};
use vesta_store::text::show;
use vesta_store::{Exchange, Result, Transferred, VersionName};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::{counted, json_array, size};

/// Small objects are gathered into frames of this size, so that each does not cost its own system
/// calls in three processes. It is the size of the largest object that the database holds.
const BUFFER_BYTES: usize = 256 << 10;
/// Ten updates a second look continuous, and cost nothing beside the transfer.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// What a transfer did.
struct TransferReport {
    done: Transferred,
    /// How many bytes passed between the two repositories, in both directions.
    wire_bytes: u64,
    /// The tags that the receiver lacked, each with the reason if it was left out.
    tags: Vec<(String, Option<String>)>,
}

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
fn report(client: &ClientConnection, report: &TransferReport, verb: &str, destination: &str) {
    let done = &report.done;
    let (new_tags, refused_tags): (Vec<_>, Vec<_>) = report
        .tags
        .iter()
        .partition(|(_, refusal)| refusal.is_none());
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
        "wire_bytes": report.wire_bytes,
        "tags": json_array(&new_tags, |(tag, _)| tag.as_str()),
        "refused_tags": json_array(&refused_tags, |(tag, _)| tag.as_str()),
    });
    client.report(json, names(&done.asked));
    if !done.unnamed.is_empty() {
        client.say(format!(
            "note: these names mean something else {destination}, so the versions keep their own \
             by UID: {}",
            names(&done.unnamed).join(", ")
        ));
    }
    for (tag, refusal) in &report.tags {
        if let Some(refusal) = refusal {
            client.say(format!("warning: the tag {tag} is left out: {refusal}"));
        }
    }
    let mut news = counted(done.new.len() as u64, "new version");
    if !new_tags.is_empty() {
        news += &format!(" and {}", counted(new_tags.len() as u64, "tag"));
    }
    client.say(format!(
        "{verb} {news}: {}, {}, sent as {}",
        counted(done.objects, "object"),
        size(done.bytes),
        size(report.wire_bytes)
    ));
}

/// Gives `run_side` an exchange whose output goes to the client in frames of `tag`.
fn exchange(
    invocation: &Invocation,
    client: &ClientConnection,
    tag: Tag,
    run_side: impl FnOnce(Exchange) -> Result<Transferred>,
) -> Result<TransferReport> {
    let wire_bytes = &Cell::new(0);
    let mut input = Incoming {
        client,
        wire_bytes,
        piece: io::Cursor::default(),
        has_ended: false,
    };
    let outgoing = Outgoing {
        invocation,
        client,
        tag,
        wire_bytes,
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
    let tags = RefCell::new(Vec::new());
    let on_tag = |tag: &str, refusal: Option<&str>| {
        let refusal = refusal.map(|refusal| show(refusal.as_bytes()));
        tags.borrow_mut().push((show(tag.as_bytes()), refusal));
    };
    let exchange = Exchange::new(invocation.store(), &mut input, &mut output, &progress);
    Ok(TransferReport {
        done: run_side(exchange.reporting_tags_to(&on_tag))?,
        wire_bytes: wire_bytes.get(),
        tags: tags.take(),
    })
}

/// What the client passes on from the other side.
struct Incoming<'a> {
    client: &'a ClientConnection,
    wire_bytes: &'a Cell<u64>,
    /// The last frame, as far as it has been read.
    piece: io::Cursor<Vec<u8>>,
    has_ended: bool,
}

impl Read for Incoming<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_used_up = self.piece.position() == self.piece.get_ref().len() as u64;
        if is_used_up && !self.has_ended {
            let piece = self.client.next_input()?;
            self.wire_bytes.update(|bytes| bytes + piece.len() as u64);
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
    wire_bytes: &'a Cell<u64>,
}

impl Write for Outgoing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.invocation
            .check_still_wanted()
            .map_err(io::Error::other)?;
        self.client.send(self.tag, bytes);
        self.wire_bytes.update(|total| total + bytes.len() as u64);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
