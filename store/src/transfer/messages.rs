//! What the two ends of a transfer say. Other releases read these, so their order of fields and
//! variants is fixed.
//!
//! 1. The end that starts sends an [`OpeningRequest`].
//! 2. The sender sends an [`Offer`].
//! 3. The receiver sends [`ReceiverMessage::Want`] as often as it needs, and each time the sender
//!    answers every [`TransferItem`] in order.
//! 4. The receiver sends [`ReceiverMessage::Done`].
//!
//! That is all that the first release knows, and it accepts no other greeting. So the two ends find
//! out after step 2 whether both know more. The receiver sends a `Want` of nothing, which the first
//! release never sends and never answers, and which a later sender answers with an [`Extension`].
//! It also asks for the meaning of a UID, which any sender answers, so that it does not wait for
//! ever. Only if the extension came before that answer does it use the other messages.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::objects::chunk_table::Checksum;
use crate::{Blob, Error, Model, Node, Tag, Transferred, Uid, Version, VersionName};

/// Tells the answering end which part to play.
#[derive(Serialize, Deserialize)]
pub(super) enum OpeningRequest {
    /// It is to receive, and to give the package this name if there is one.
    Receive(Option<String>),
    /// It is to send these versions, named as the user wrote them.
    Send(Vec<String>),
}

/// The records of all the versions that the receiver may need.
#[derive(Serialize, Deserialize)]
pub(super) struct Offer {
    /// The versions that the user asked for.
    pub asked: Vec<VersionName>,
    /// The versions of each package, from the first on.
    pub packages: Vec<Vec<Version>>,
}

/// Something that the receiver can ask for.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum TransferItem {
    /// The answer for a directory is its entries. That for a file is its contents, in one or more
    /// messages.
    Node(Node),
    /// The answer is a [`UidMeaning`].
    Uid(Uid),
}

#[derive(Serialize, Deserialize)]
pub(super) enum ReceiverMessage {
    Want(Vec<TransferItem>),
    Done(Transferred),
    /// The answer for each node is a [`CompactObject`].
    WantCompact(Vec<Node>, CompactForm),
    /// The answer for each range of these contents is a zstd frame.
    WantChunks(Blob, Vec<ChunkRange>),
    /// What became of the tags that were new to the receiver. It has no answer.
    Tagged(Vec<TagOutcome>),
}

/// Says that the sender knows all the [`ReceiverMessage`]s, and adds to its [`Offer`].
#[derive(Serialize, Deserialize)]
pub(super) struct Extension {
    /// The tags of the offered versions.
    pub tags: Vec<Tag>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum CompactForm {
    Any,
    /// Not as a difference.
    Alone,
}

#[derive(Serialize, Deserialize)]
pub(super) enum CompactObject {
    /// A record that holds the object, as the repository would store it.
    Record(ByteBuf),
    /// The length and the checksum of each chunk of a large file.
    Chunks(Vec<(u32, Checksum)>),
}

/// An offset and a length.
pub(super) type ChunkRange = (u64, u32);

/// A tag's whole name at the receiver, and why it was left out if it was.
pub(super) type TagOutcome = (String, Option<String>);

/// What a UID is bound to at the sender.
#[derive(Serialize, Deserialize)]
pub(super) enum UidMeaning {
    /// A file or a directory. A version's UID is sent as its directory.
    Node(Node),
    Model(Model),
    /// Contents that a user wrote.
    Written(Blob),
}

/// The error for a message that fails any check.
pub(super) fn garbled() -> Error {
    Error::new("the other repository sent something that does not match its digest").hint(
        "nothing wrong was kept. Run the command again; if it fails again, run `vesta verify` \
         there",
    )
}
