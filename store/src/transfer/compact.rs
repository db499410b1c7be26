//! Sends and receives files and directories in their compact form.
//!
//! An object that the sender has as a difference travels as that difference. The sender does not
//! know whether the receiver has its base. Nearly always it does, or gets it in the same request,
//! since versions travel oldest first. If not, the receiver asks for the object again, by itself.
//! It never asks for the base, which may belong to a package that the user did not mean to copy.
//!
//! Of a large file the sender first lists the chunks, and the receiver asks for those that it lacks.
//!
//! The receiver rebuilds every object, checks it against its digest, and stores it as it would any
//! other. So nothing that the sender says about bases or chunks gets into the repository.

use std::collections::{HashMap, HashSet};

use serde_bytes::{ByteBuf, Bytes};

use super::arrivals::Arrivals;
use super::messages::{ChunkRange, CompactForm, CompactObject, ReceiverMessage, garbled};
use crate::digest::checksum;
use crate::objects::chunk_table::{Checksum, MAX_CHUNK_BYTES};
use crate::objects::compression::{Effort, compress, decompress};
use crate::objects::cutting::ChunkFinder;
use crate::objects::encoding::{
    ChainLink, MAX_DELTA_BYTES, ObjectKind, ObjectRecord, PackedRecord, encode_plain,
    parse_directory,
};
use crate::objects::writing::Purpose;
use crate::{Blob, Digest, Exchange, Node, Result};

/// Bounds the memory for differences whose bases have not come yet. One that does not fit is
/// dropped, and asked for again by itself.
const MAX_WAITING_BYTES: usize = 64 << 20;

/// The differences that have come before their bases.
#[derive(Default)]
struct WaitingDeltas {
    by_base: HashMap<Digest, Vec<(Node, ByteBuf)>>,
    bytes: usize,
    dropped: Vec<Node>,
}

impl WaitingDeltas {
    fn add(&mut self, node: Node, base: Digest, record: ByteBuf) {
        self.bytes += record.len();
        if self.bytes > MAX_WAITING_BYTES {
            self.dropped.push(node);
        } else {
            self.by_base.entry(base).or_default().push((node, record));
        }
    }

    /// Takes out the objects whose bases are not on their way. All others follow from these.
    fn take_baseless(&mut self) -> Vec<Node> {
        let mut baseless = std::mem::take(&mut self.dropped);
        let waiting = self.by_base.values().flatten().map(|(node, _)| node);
        let coming: HashSet<Digest> = waiting.chain(&baseless).map(Node::digest).collect();
        for (_, deltas) in self.by_base.extract_if(|base, _| !coming.contains(base)) {
            baseless.extend(deltas.into_iter().map(|(node, _)| node));
        }
        baseless
    }
}

/// The sender's half.
impl Exchange<'_> {
    pub(super) fn send_compact(&mut self, node: Node, form: CompactForm) -> Result<()> {
        let object = self.compact_object(node, form)?;
        self.stream.write(&object)?;
        if let (CompactObject::Record(_), Node::File(_, blob)) = (&object, node) {
            self.count_bytes(blob.size as usize);
        }
        self.count_object();
        Ok(())
    }

    fn compact_object(&self, node: Node, form: CompactForm) -> Result<CompactObject> {
        let reader = self.store.reader();
        let digest = node.digest();
        let kind = ObjectKind::of(node);
        self.store.fetch(node.contents())?;
        let stored = reader.record(digest)?;
        let decoded = ObjectRecord::decode(&stored);
        if let Some(ObjectRecord::Large(table)) = &decoded
            && table.size() > MAX_DELTA_BYTES
        {
            let chunks = table.chunks.iter();
            let listed = chunks.map(|chunk| (chunk.length, chunk.checksum));
            return Ok(CompactObject::Chunks(listed.collect()));
        }
        // Even a record that can go as it is must be read, so that damage is reported from here.
        let bytes = reader.whole(digest, kind)?;
        let record = match decoded {
            Some(ObjectRecord::Packed(packed))
                if form == CompactForm::Any || packed.base().is_none() =>
            {
                stored.to_vec()
            }
            _ if bytes.len() as u64 > MAX_DELTA_BYTES => encode_plain(kind, &bytes),
            _ => PackedRecord {
                kind,
                size: bytes.len() as u32,
                link: ChainLink::None,
                frame: &compress(&bytes, b"", Effort::Quick),
            }
            .encode(),
        };
        Ok(CompactObject::Record(record.into()))
    }

    pub(super) fn send_chunks(&mut self, blob: Blob, ranges: &[ChunkRange]) -> Result<()> {
        for &(start, length) in ranges {
            let length = (length as usize).min(MAX_CHUNK_BYTES);
            let bytes = self.store.read_range(blob, start, length)?;
            let frame = compress(&bytes, b"", Effort::Quick);
            self.stream.write(Bytes::new(&frame))?;
            self.count_bytes(bytes.len());
        }
        Ok(())
    }
}

/// The receiver's half.
impl Exchange<'_> {
    pub(super) fn fetch_compact(&mut self, nodes: &[Node], arrivals: &mut Arrivals) -> Result<()> {
        let mut waiting = WaitingDeltas::default();
        self.request(nodes, CompactForm::Any, arrivals, &mut waiting)?;
        let baseless = waiting.take_baseless();
        self.request(&baseless, CompactForm::Alone, arrivals, &mut waiting)?;
        if !waiting.by_base.is_empty() || !waiting.dropped.is_empty() {
            return Err(garbled());
        }
        Ok(())
    }

    fn request(
        &mut self,
        nodes: &[Node],
        form: CompactForm,
        arrivals: &mut Arrivals,
        waiting: &mut WaitingDeltas,
    ) -> Result<()> {
        if nodes.is_empty() {
            return Ok(());
        }
        let request = ReceiverMessage::WantCompact(nodes.into(), form);
        self.stream.write(&request)?;
        let mut large_files = Vec::new();
        for &node in nodes {
            match (self.stream.read()?, node) {
                (CompactObject::Record(record), _) => {
                    self.take_record(node, record, arrivals, waiting)?;
                }
                (CompactObject::Chunks(chunks), Node::File(_, blob)) => {
                    large_files.push((blob, chunks));
                }
                (CompactObject::Chunks(_), Node::Directory(_)) => return Err(garbled()),
            }
        }
        // One by one, so that each can use the chunks of those before it.
        for (blob, chunks) in large_files {
            self.fetch_large_file(blob, &chunks)?;
        }
        Ok(())
    }

    /// Takes in the object `node`, and then all that were waiting for it. If its own base has not
    /// come, it joins those that wait.
    fn take_record(
        &mut self,
        node: Node,
        record: ByteBuf,
        arrivals: &mut Arrivals,
        waiting: &mut WaitingDeltas,
    ) -> Result<()> {
        let mut ready = vec![(node, record)];
        while let Some((node, record)) = ready.pop() {
            let kind = ObjectKind::of(node);
            let bytes = match ObjectRecord::decode(&record) {
                Some(ObjectRecord::Plain(_, bytes)) => Some(bytes.to_vec()),
                Some(ObjectRecord::Packed(packed)) => match packed.base() {
                    None => packed.unpack(b""),
                    Some(base) => match arrivals.bytes_of(base, kind) {
                        Some(base) => packed.unpack(&base),
                        None => {
                            waiting.add(node, base, record);
                            continue;
                        }
                    },
                },
                Some(ObjectRecord::Large(_)) | None => None,
            };
            self.take_bytes(node, &bytes.ok_or_else(garbled)?, arrivals)?;
            ready.extend(waiting.by_base.remove(&node.digest()).unwrap_or_default());
        }
        Ok(())
    }

    fn take_bytes(&mut self, node: Node, bytes: &[u8], arrivals: &mut Arrivals) -> Result<()> {
        match node {
            Node::File(_, blob) if Blob::of(bytes) == blob => {
                self.store.put_bytes(bytes)?;
                self.count_bytes(bytes.len());
            }
            Node::Directory(digest) if ObjectKind::Directory.digest_of(bytes) == digest => {
                let tree = parse_directory(bytes).ok_or_else(garbled)?;
                arrivals.add_directory(digest, tree.entries().iter().cloned().collect());
            }
            Node::File(..) | Node::Directory(_) => return Err(garbled()),
        }
        self.count_object();
        Ok(())
    }

    /// `chunks` are the lengths and the checksums that the sender listed for `blob`.
    fn fetch_large_file(&mut self, blob: Blob, chunks: &[(u32, Checksum)]) -> Result<()> {
        let store = self.store;
        let mut finder = ChunkFinder::new(store);
        let mut stored_places = Vec::new();
        let mut lacking = Vec::new();
        let mut start = 0;
        for &(length, expected) in chunks {
            let found = finder.find(expected);
            let found = found.filter(|found| checksum(&found.bytes) == expected);
            if found.is_none() {
                lacking.push((start, length));
            }
            stored_places.push(found.map(|found| (found.base, found.offset)));
            start += u64::from(length);
        }
        let is_too_long = |(length, _): &(u32, _)| *length as usize > MAX_CHUNK_BYTES;
        if start != blob.size || chunks.iter().any(is_too_long) {
            return Err(garbled());
        }

        let request = ReceiverMessage::WantChunks(blob, lacking);
        self.stream.write(&request)?;
        let mut writer = store.writer_for(Purpose::Source);
        for (place, &(length, _)) in stored_places.into_iter().zip(chunks) {
            let bytes = match place {
                Some((base, offset)) => store.read_range(base, offset, length as usize)?,
                None => {
                    let frame: ByteBuf = self.stream.read()?;
                    decompress(&frame, b"", length as usize).ok_or_else(garbled)?
                }
            };
            writer.write(&bytes)?;
            self.count_bytes(bytes.len());
        }
        if writer.finish()? != blob {
            return Err(garbled());
        }
        self.count_object();
        Ok(())
    }
}
