//! What the two ends of a transfer say. Other releases read these, so their order of fields and
//! variants is fixed.
//!
//! 1. The end that starts sends an [`OpeningRequest`].
//! 2. The sender sends an [`Offer`].
//! 3. The receiver sends [`ReceiverMessage::Want`] as often as it needs, and each time the sender
//!    answers every [`TransferItem`] in order.
//! 4. The receiver sends [`ReceiverMessage::Done`].

use serde::{Deserialize, Serialize};

use crate::{Blob, Error, Model, Node, Transferred, Uid, Version, VersionName};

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
}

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
