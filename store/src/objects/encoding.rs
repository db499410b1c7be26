//! How an object is encoded as a record. No other module knows a tag or an offset.
//!
//! A record is one byte, its tag, and then a body. `docs/formats.md` gives the bytes.
//!
//! | Tag | Object | How it is stored |
//! |---|---|---|
//! | `i` | Contents of up to 256 KiB | Plain, in the record |
//! | `t` | A directory | Plain, in the record |
//! | `z` | Contents of up to 4 MiB | Compressed in the record, perhaps as a difference from a base |
//! | `y` | A directory | Likewise |
//! | `l` | Contents of more than 256 KiB | Plain, in a file |
//! | `c` | The same | As chunks, in a file and in bases |
//!
//! Objects are first written in the plain forms, which cost a build the least time. Packing
//! (`upkeep/packing/`) gives them the others later.
//!
//! An object's digest is of what the object holds, and never covers the tag. So the way in which an
//! object is stored can change, and every digest, UID and cache key stays the same. The exception
//! is the bytes of nodes and of directories' entries. Those are what is hashed, so a new encoding
//! may wrap them, but must be able to give them back exactly.
//!
//! # Adding an encoding
//!
//! 1. Give it an unused tag and a variant of [`ObjectRecord`]. Decode it in
//!    [`ObjectRecord::decode`], and add an `encode_` function.
//! 2. Follow the compiler, which stops at each match on [`ObjectRecord`]. Weeding and verifying
//!    learn from [`ObjectRecord::bases`] which other objects a record needs.
//! 3. Raise `FORMAT` in `format.rs`, because an older Vesta takes an unknown tag for damage.
//! 4. Describe the record in `docs/formats.md`, and pin its bytes in `store/src/tests/formats.rs`.
//!    Keep a repository of the new format in `tests/fixtures/`, beside the others.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::chunk_table::{Checksum, Chunk, ChunkPlace, ChunkTable};
use super::compression::decompress;
use crate::digest::checksum;
use crate::{Blob, Digest, FileKind, Fingerprint, Node, Result, Tree, check_file_name, codec};

const INLINE_TAG: u8 = b'i';
const DIRECTORY_TAG: u8 = b't';
const PACKED_CONTENTS_TAG: u8 = b'z';
const PACKED_DIRECTORY_TAG: u8 = b'y';
const PLAIN_FILE_TAG: u8 = b'l';
const CHUNKED_TAG: u8 = b'c';

/// The first byte of a directory's node. A file's node starts with its [`FileKind`].
const DIRECTORY_NODE_TAG: u8 = b'd';

/// Contents up to this size are stored in their record. A record costs no file and no sync of its
/// own, but it is read and hashed whole, and each compaction copies it. The figure is a round one
/// that nearly all source files stay under. It is part of the format.
pub(crate) const MAX_INLINE_BYTES: u64 = 256 << 10;

/// An object up to this size can be a difference, or the base of one. A difference is as small as
/// the change, but to read any of it means to rebuild all of it and of its bases in memory. Larger
/// contents share whole chunks instead. It is part of the format.
pub(crate) const MAX_DELTA_BYTES: u64 = 4 << 20;

/// A plain file has a checksum for each chunk of this size. Smaller chunks would lengthen the
/// record, and larger ones would make a short read hash more. It is part of the format.
pub(super) const PLAIN_CHUNK_BYTES: usize = 128 << 10;

static DIRECTORY_HASH: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("directory"));

/// What an object's bytes are.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum ObjectKind {
    Contents,
    /// A directory's entries.
    Directory,
}

impl ObjectKind {
    pub(crate) fn of(node: Node) -> ObjectKind {
        match node {
            Node::File(..) => ObjectKind::Contents,
            Node::Directory(_) => ObjectKind::Directory,
        }
    }

    /// The digest of the object of this kind that has `bytes`.
    pub(crate) fn digest_of(self, bytes: &[u8]) -> Digest {
        match self {
            ObjectKind::Contents => Blob::of(bytes).digest,
            ObjectKind::Directory => DIRECTORY_HASH.clone().raw(bytes).finish(),
        }
    }
}

/// A decoded record, which borrows from the stored bytes. Nothing in it has been checked against
/// the object's digest yet.
pub(crate) enum ObjectRecord<'a> {
    /// The object's bytes, as they are.
    Plain(ObjectKind, &'a [u8]),
    Packed(PackedRecord<'a>),
    /// Contents that lie outside the database. A plain file reads as a table of even chunks.
    Large(ChunkTable),
}

/// An object whose bytes are compressed in its record.
pub(crate) struct PackedRecord<'a> {
    pub kind: ObjectKind,
    /// The size of the plain bytes.
    pub size: u32,
    pub link: ChainLink,
    pub frame: &'a [u8],
}

/// Where an object stands in a *chain*: the successive states of one path in a package's history.
/// The order of the variants and fields is part of the format.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum ChainLink {
    /// It is compressed by itself, and packing has not met it in a version.
    None,
    /// It is compressed by itself, and has position 0 in a chain.
    Start,
    /// It is a difference from `base`, which has an earlier position.
    Delta { position: u32, base: Digest },
}

impl<'a> ObjectRecord<'a> {
    /// Returns `None` if the record is malformed.
    pub(crate) fn decode(record: &'a [u8]) -> Option<Self> {
        let (&tag, body) = record.split_first()?;
        let packed = |kind| PackedRecord::decode(kind, body).map(ObjectRecord::Packed);
        match tag {
            INLINE_TAG => Some(ObjectRecord::Plain(ObjectKind::Contents, body)),
            DIRECTORY_TAG => Some(ObjectRecord::Plain(ObjectKind::Directory, body)),
            PACKED_CONTENTS_TAG => packed(ObjectKind::Contents),
            PACKED_DIRECTORY_TAG => packed(ObjectKind::Directory),
            PLAIN_FILE_TAG => decode_plain_file(body).map(ObjectRecord::Large),
            CHUNKED_TAG => codec::decode(body)
                .ok()
                .filter(ChunkTable::is_well_formed)
                .map(ObjectRecord::Large),
            _ => None,
        }
    }

    pub(crate) fn kind(&self) -> ObjectKind {
        match self {
            ObjectRecord::Plain(kind, _) => *kind,
            ObjectRecord::Packed(packed) => packed.kind,
            ObjectRecord::Large(_) => ObjectKind::Contents,
        }
    }

    /// The size of the contents or the entries that the record stands for.
    pub(crate) fn size(&self) -> u64 {
        match self {
            ObjectRecord::Plain(_, bytes) => bytes.len() as u64,
            ObjectRecord::Packed(packed) => packed.size.into(),
            ObjectRecord::Large(table) => table.size(),
        }
    }

    /// The other objects without which this one cannot be read.
    pub(crate) fn bases(&self) -> Vec<Digest> {
        match self {
            ObjectRecord::Plain(..) => Vec::new(),
            ObjectRecord::Packed(packed) => Vec::from_iter(packed.base()),
            ObjectRecord::Large(table) => table.bases.iter().map(|base| base.digest).collect(),
        }
    }

    /// The object's position in a chain, if it has one. Only such an object can be the base of a
    /// difference, and it never becomes a difference afterwards.
    pub(crate) fn position(&self) -> Option<u32> {
        match self {
            ObjectRecord::Plain(..) => None,
            ObjectRecord::Packed(packed) => match packed.link {
                ChainLink::None => None,
                ChainLink::Start => Some(0),
                ChainLink::Delta { position, .. } => Some(position),
            },
            ObjectRecord::Large(table) => {
                (table.is_source && table.size() <= MAX_DELTA_BYTES).then_some(0)
            }
        }
    }
}

impl<'a> PackedRecord<'a> {
    fn decode(kind: ObjectKind, mut body: &'a [u8]) -> Option<Self> {
        let (size, link): (u32, ChainLink) = codec::decode_next(&mut body).ok()?;
        (u64::from(size) <= MAX_DELTA_BYTES).then_some(PackedRecord {
            kind,
            size,
            link,
            frame: body,
        })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let tag = match self.kind {
            ObjectKind::Contents => PACKED_CONTENTS_TAG,
            ObjectKind::Directory => PACKED_DIRECTORY_TAG,
        };
        let head = codec::encode(&(self.size, self.link));
        [&[tag], &head[..], self.frame].concat()
    }

    pub(crate) fn base(&self) -> Option<Digest> {
        match self.link {
            ChainLink::None | ChainLink::Start => None,
            ChainLink::Delta { base, .. } => Some(base),
        }
    }

    /// The object's bytes, unchecked. `base` has those of its base, or is empty if it has none.
    pub(crate) fn unpack(&self, base: &[u8]) -> Option<Vec<u8>> {
        decompress(self.frame, base, self.size as usize)
    }
}

/// The space that the object with `record` takes: that of the record, and of its file.
pub(crate) fn stored_size(record: &[u8]) -> u64 {
    let file_size = match ObjectRecord::decode(record) {
        Some(ObjectRecord::Large(table)) => table.file_size(),
        _ => 0,
    };
    file_size.saturating_add(record.len() as u64)
}

/// Whether contents of `size` bytes are first stored in their record, and not in a file.
pub(crate) fn fits_inline(size: u64) -> bool {
    size <= MAX_INLINE_BYTES
}

pub(crate) fn encode_plain(kind: ObjectKind, bytes: &[u8]) -> Vec<u8> {
    let tag = match kind {
        ObjectKind::Contents => INLINE_TAG,
        ObjectKind::Directory => DIRECTORY_TAG,
    };
    [&[tag], bytes].concat()
}

pub(crate) fn encode_chunked(table: &ChunkTable) -> Vec<u8> {
    [&[CHUNKED_TAG], &codec::encode(table)[..]].concat()
}

/// The checksums of a plain file, gathered while it is written.
#[derive(Default)]
pub(crate) struct ChunkChecksums(Vec<u8>);

impl ChunkChecksums {
    /// Adds the next bytes of the file. They must be whole chunks, unless they end the file.
    pub(crate) fn add(&mut self, bytes: &[u8]) {
        let chunks = bytes.chunks(PLAIN_CHUNK_BYTES);
        self.0.extend(chunks.flat_map(checksum));
    }
}

pub(crate) fn encode_plain_file(size: u64, checksums: &ChunkChecksums) -> Vec<u8> {
    [&[PLAIN_FILE_TAG], &size.to_le_bytes()[..], &checksums.0].concat()
}

fn decode_plain_file(body: &[u8]) -> Option<ChunkTable> {
    let (size, checksums) = body.split_first_chunk()?;
    let size = u64::from_le_bytes(*size);
    let checksums: &[Checksum] = checksums.as_chunks().0;
    if checksums.len() as u64 != size.div_ceil(PLAIN_CHUNK_BYTES as u64) {
        return None;
    }
    let mut table = ChunkTable::default();
    for (start, checksum) in (0..size).step_by(PLAIN_CHUNK_BYTES).zip(checksums) {
        let length = (size - start).min(PLAIN_CHUNK_BYTES as u64) as u32;
        table.chunks.push(Chunk {
            start,
            length,
            checksum: *checksum,
            place: ChunkPlace::Own {
                offset: start,
                stored_length: length,
            },
        });
    }
    Some(table)
}

/// Returns `None` unless every entry is whole, every name is valid, and the names ascend.
pub(crate) fn parse_directory(mut unread: &[u8]) -> Option<Tree> {
    let mut entries: Vec<(Vec<u8>, Node)> = Vec::new();
    while let Some((&length, rest)) = unread.split_first() {
        let (name, rest) = rest.split_at_checked(length.into())?;
        let (node, rest) = Node::parse(rest)?;
        let is_in_order = entries.last().is_none_or(|(last, _)| &last[..] < name);
        if check_file_name(name).is_err() || !is_in_order {
            return None;
        }
        entries.push((name.to_vec(), node));
        unread = rest;
    }
    Some(Tree::from_sorted(entries))
}

/// The bytes of a directory. Fails if an entry has a name that no file can have.
pub(crate) fn encode_directory(entries: &BTreeMap<Vec<u8>, Node>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for (name, node) in entries {
        // This check also ensures that the length fits in a byte.
        check_file_name(name)?;
        bytes.push(name.len() as u8);
        bytes.extend_from_slice(name);
        bytes.extend_from_slice(&node.to_bytes());
    }
    Ok(bytes)
}

impl Node {
    /// The node's fixed encoding: a tag, the digest, and for a file its size.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Node::File(kind, blob) => {
                [&[*kind as u8][..], &blob.digest.0, &blob.size.to_le_bytes()].concat()
            }
            Node::Directory(digest) => [&[DIRECTORY_NODE_TAG][..], &digest.0].concat(),
        }
    }

    /// Decodes the node that `bytes` starts with, and returns it with the bytes that follow.
    pub fn parse(bytes: &[u8]) -> Option<(Node, &[u8])> {
        let (&tag, rest) = bytes.split_first()?;
        let (digest, rest) = rest.split_first_chunk()?;
        let digest = Digest(*digest);
        if tag == DIRECTORY_NODE_TAG {
            return Some((Node::Directory(digest), rest));
        }
        let kind = [FileKind::Plain, FileKind::Executable, FileKind::Link]
            .into_iter()
            .find(|kind| *kind as u8 == tag)?;
        let (size, rest) = rest.split_first_chunk()?;
        let size = u64::from_le_bytes(*size);
        Some((Node::File(kind, Blob { digest, size }), rest))
    }
}
