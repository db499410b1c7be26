//! The receiver's part of a transfer: it asks for what it lacks, and checks all that comes.
//!
//! Files are stored as they arrive, which is what lets an interrupted transfer resume. Directories,
//! models and versions wait until all that they name is here, so that nothing stored names
//! something missing.

use std::collections::BTreeMap;

use serde_bytes::ByteBuf;

use super::arrivals::Arrivals;
use super::messages::{Offer, ReceiverMessage, TransferItem, UidMeaning, garbled};
use super::numbering::VersionNumbering;
use crate::objects::encoding::{ObjectKind, encode_directory};
use crate::objects::writing::Purpose;
use crate::{Blob, Digest, ErrorKind, Exchange, Node, Result, Uid, UidKind};

/// How many versions are fetched together before they are committed. More would save round trips.
/// Fewer would keep fewer directories in memory, and lose less to a broken connection. It is a
/// round figure between the two.
const VERSIONS_PER_BATCH: usize = 64;

/// How many items one request may have. At about 40 bytes each that is a frame of 2 MB, and a round
/// trip costs little beside that many answers.
const ITEMS_PER_REQUEST: usize = 50_000;

impl Exchange<'_> {
    /// `rename` is the name that the package which was asked for is to have here.
    pub(super) fn receive(&mut self, rename: Option<&str>) -> Result<()> {
        let store = self.store;
        let offer: Offer = self.stream.read()?;
        let any_version = offer.packages.iter().flatten().next();
        let any_uid = any_version.map(|version| version.uid);
        let mut numbering = VersionNumbering::plan(store, offer, rename)?;
        store.keep_reserve()?;
        if let Some(uid) = any_uid {
            self.ask_for_extension(uid)?;
        }

        let mut arrivals = Arrivals::new(store);
        let missing = std::mem::take(&mut numbering.missing);
        for batch in missing.chunks(VERSIONS_PER_BATCH) {
            for version in batch {
                arrivals.need_version(&version.theirs);
            }
            self.fetch_all_needed(&mut arrivals)?;
            arrivals.store_all()?;
            for version in batch {
                if numbering.commit(version)? {
                    self.outcome.new.push(version.name.clone());
                }
            }
            // A long history must not lie on disk unpacked. A short one can wait for an idle moment.
            if missing.len() > VERSIONS_PER_BATCH
                && let Some(last) = batch.last()
            {
                store.pack_package(&last.name.package);
            }
        }
        self.take_tags(&numbering)?;
        self.outcome.asked = numbering.asked;
        self.outcome.unnamed = numbering.unnamed;
        let done = ReceiverMessage::Done(self.outcome.clone());
        self.stream.write(&done)
    }

    /// Finds out whether the sender knows more than the first release did. `uid` is any that it has.
    fn ask_for_extension(&mut self, uid: Uid) -> Result<()> {
        for items in [Vec::new(), vec![TransferItem::Uid(uid)]] {
            self.stream.write(&ReceiverMessage::Want(items))?;
        }
        let _: UidMeaning = self.stream.read()?;
        Ok(())
    }

    /// A tag that means another version here is left out. To fail instead would block this package's
    /// transfers for ever, since neither tag can be deleted.
    fn take_tags(&mut self, numbering: &VersionNumbering) -> Result<()> {
        let Some(extension) = self.stream.extension.take() else {
            return Ok(());
        };
        let mut outcomes = Vec::new();
        for tag in extension.tags {
            let Some(version) = numbering.local_names.get(&tag.version) else {
                continue;
            };
            let refusal = match self.store.tag(version, &tag.name) {
                Ok(false) => continue,
                Ok(true) => None,
                Err(error) if error.kind() == ErrorKind::Other => Some(error.message),
                Err(error) => return Err(error),
            };
            let name = format!("{}/{}", version.package, tag.name);
            (self.on_tag)(&name, refusal.as_deref());
            outcomes.push((name, refusal));
        }
        self.stream.write(&ReceiverMessage::Tagged(outcomes))
    }

    /// Each round asks for all that is known to be lacking. The answers reveal the next level.
    fn fetch_all_needed(&mut self, arrivals: &mut Arrivals) -> Result<()> {
        while arrivals.has_needs() {
            for items in arrivals.take_lacking()?.chunks(ITEMS_PER_REQUEST) {
                self.fetch(items, arrivals)?;
            }
        }
        Ok(())
    }

    fn fetch(&mut self, items: &[TransferItem], arrivals: &mut Arrivals) -> Result<()> {
        let mut compact = Vec::new();
        let mut plain = Vec::new();
        for item in items {
            match item {
                TransferItem::Node(node) if self.stream.extension.is_some() => compact.push(*node),
                _ => plain.push(*item),
            }
        }
        // The items come newest first. The other way round, a difference mostly follows its base.
        compact.reverse();
        self.fetch_compact(&compact, arrivals)?;
        if !plain.is_empty() {
            self.stream.write(&ReceiverMessage::Want(plain.clone()))?;
        }
        for item in plain {
            self.receive_item(item, arrivals)?;
        }
        Ok(())
    }

    fn receive_item(&mut self, item: TransferItem, arrivals: &mut Arrivals) -> Result<()> {
        match item {
            TransferItem::Node(Node::File(_, blob)) => {
                self.receive_contents(blob)?;
                self.count_object();
            }
            TransferItem::Node(Node::Directory(digest)) => {
                arrivals.add_directory(digest, self.receive_entries(digest)?);
                self.count_object();
            }
            TransferItem::Uid(uid) => arrivals.add_meaning(uid, self.receive_meaning(uid)?),
        }
        Ok(())
    }

    /// Stores the contents. If they are wrong, they are stored under their own digest, which
    /// nothing names.
    fn receive_contents(&mut self, blob: Blob) -> Result<()> {
        let mut writer = self.store.writer_for(Purpose::Source);
        let mut received = 0;
        // Even empty contents come as one chunk.
        loop {
            let chunk: ByteBuf = self.stream.read()?;
            writer.write(&chunk)?;
            self.count_bytes(chunk.len());
            received += chunk.len() as u64;
            if received >= blob.size {
                break;
            }
        }
        if writer.finish()? != blob {
            return Err(garbled());
        }
        Ok(())
    }

    fn receive_entries(&mut self, digest: Digest) -> Result<BTreeMap<Vec<u8>, Node>> {
        let entries = self.stream.read()?;
        match encode_directory(&entries) {
            Ok(bytes) if ObjectKind::Directory.digest_of(&bytes) == digest => Ok(entries),
            _ => Err(garbled()),
        }
    }

    /// Only source UIDs are taken, so that the sender cannot bind the name of a tool's output.
    fn receive_meaning(&mut self, uid: Uid) -> Result<UidMeaning> {
        let meaning = self.stream.read()?;
        let is_wrong_model = matches!(&meaning, UidMeaning::Model(model) if model.uid() != uid);
        if uid.kind != UidKind::Source || is_wrong_model {
            return Err(garbled());
        }
        Ok(meaning)
    }
}
