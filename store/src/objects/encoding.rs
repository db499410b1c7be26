//! How an object is encoded as a record. No other module knows a tag or an offset.
//!
//! A record is one byte, its tag, and then a body. Numbers are 8 bytes, little-endian.
//!
//! | Tag | Object | Body |
//! |---|---|---|
//! | `i` | Contents of up to 256 KiB | The contents |
//! | `l` | Larger contents, which lie in a file | The size, then a checksum for each 128 KiB |
//! | `t` | A directory | For each entry: the name's length in one byte, the name and the node |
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
//! 2. Follow the compiler. The matches on [`ObjectRecord`] name every variant, so it will stop at
//!    [`content_size`], at the reading and checking of objects (`reading.rs` and `tree.rs`), and at
//!    the copying of objects from another repository (`upkeep/repair.rs`).
//! 3. Choose it where records are made: in `BlobWriter::finish` or `Store::put_tree`. Note that
//!    `Store::put_object` takes a stored record that differs from the new one for damage, and replaces it. So if one object can have two encodings, make that function keep any record that decodes to the right digest.
//! 4. If a record needs another object, as a delta needs its base, then weeding must mark that
//!    object too, and verifying must look for it. Both follow only the entries of directories.
//! 5. Raise `FORMAT` in `format.rs`, because an older Vesta takes an unknown tag for damage.
//!    `check_or_initialise` there accepts only the current number. Make it accept the older ones
//!    too, and have it rewrite the `format` file, and sync that, before the first new record is
//!    written.
//! 6. Describe the record in `docs/formats.md`, and pin its bytes in `store/src/tests/formats.rs`.
//!    Keep a repository of the new format in `tests/fixtures/`, beside that of format 1.
//!
//! `push` and `pull` send contents and entries, never records, so they need no change.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::LazyLock;

use crate::digest::{CHECKSUM_BYTES, checksum};
use crate::{Blob, Digest, FileKind, Fingerprint, Node, Result, Tree, check_file_name};

const INLINE_TAG: u8 = b'i';
const LARGE_TAG: u8 = b'l';
const DIRECTORY_TAG: u8 = b't';

/// The first byte of a directory's node. A file's node starts with its [`FileKind`].
const DIRECTORY_NODE_TAG: u8 = b'd';

/// Contents up to this size are stored in their record. A record costs no file and no sync of its
/// own, but it is read and hashed whole, and each compaction copies it. The figure is a round one
/// that nearly all source files stay under. It is part of the format.
const MAX_INLINE_BYTES: u64 = 256 << 10;

/// A large file has a checksum for each chunk of this size, so that any part of it can be checked
/// alone. Smaller chunks would lengthen the record, and larger ones would make a short read hash
/// more. It is part of the format.
const CHUNK_BYTES: usize = 128 << 10;

static DIRECTORY_HASH: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("directory"));

/// A decoded record, which borrows from the stored bytes. Nothing in it has been checked against
/// the object's digest yet.
pub(crate) enum ObjectRecord<'a> {
    /// Contents that are in the record itself.
    Inline(&'a [u8]),
    /// Contents that lie in a file of their own.
    Large(LargeRecord<'a>),
    Directory(DirectoryRecord<'a>),
}

impl<'a> ObjectRecord<'a> {
    /// Returns `None` if the record is empty or its tag is unknown.
    pub(crate) fn decode(record: &'a [u8]) -> Option<Self> {
        let (&tag, body) = record.split_first()?;
        match tag {
            INLINE_TAG => Some(ObjectRecord::Inline(body)),
            LARGE_TAG => Some(ObjectRecord::Large(LargeRecord::decode(body))),
            DIRECTORY_TAG => Some(ObjectRecord::Directory(DirectoryRecord { entries: body })),
            _ => None,
        }
    }
}

/// The size of the contents or the entries that `record` stands for.
pub(crate) fn content_size(record: &[u8]) -> u64 {
    match ObjectRecord::decode(record) {
        Some(ObjectRecord::Inline(contents)) => contents.len() as u64,
        Some(ObjectRecord::Large(large)) => large.size,
        Some(ObjectRecord::Directory(directory)) => directory.entries.len() as u64,
        None => record.len().saturating_sub(1) as u64,
    }
}

/// Whether contents of `size` bytes are stored in their record, and not in a file.
pub(crate) fn fits_inline(size: u64) -> bool {
    size <= MAX_INLINE_BYTES
}

pub(crate) fn encode_inline(contents: &[u8]) -> Vec<u8> {
    [&[INLINE_TAG], contents].concat()
}

/// The record of contents that lie in a file of their own.
pub(crate) struct LargeRecord<'a> {
    pub size: u64,
    checksums: &'a [[u8; CHECKSUM_BYTES]],
}

impl<'a> LargeRecord<'a> {
    /// A body that was cut short lacks checksums, and so the chunks fail their checks.
    fn decode(body: &'a [u8]) -> Self {
        match body.split_first_chunk() {
            Some((size, checksums)) => LargeRecord {
                size: u64::from_le_bytes(*size),
                checksums: checksums.as_chunks().0,
            },
            None => LargeRecord {
                size: 0,
                checksums: &[],
            },
        }
    }

    /// Whether `bytes` are what was stored as `chunk`.
    pub(crate) fn matches(&self, chunk: Chunk, bytes: &[u8]) -> bool {
        let index = chunk.offset as usize / CHUNK_BYTES;
        self.checksums.get(index) == Some(&checksum(bytes))
    }
}

/// A part of a large file that has a checksum of its own.
#[derive(Clone, Copy)]
pub(crate) struct Chunk {
    pub offset: u64,
    pub length: usize,
}

/// The offset of the chunk that holds the byte at `offset`.
pub(crate) fn chunk_start(offset: u64) -> u64 {
    offset - offset % CHUNK_BYTES as u64
}

/// The chunks that must be read to check `range`, in a file of `size` bytes.
pub(crate) fn chunks_covering(range: Range<u64>, size: u64) -> impl Iterator<Item = Chunk> {
    let offsets = (chunk_start(range.start)..range.end).step_by(CHUNK_BYTES);
    offsets.map(move |offset| Chunk {
        offset,
        length: (size - offset).min(CHUNK_BYTES as u64) as usize,
    })
}

/// The checksums of a large file, gathered while it is written.
#[derive(Default)]
pub(crate) struct ChunkChecksums(Vec<u8>);

impl ChunkChecksums {
    /// Adds the next bytes of the file. They must be whole chunks, unless they end the file.
    pub(crate) fn add(&mut self, bytes: &[u8]) {
        self.0.extend(bytes.chunks(CHUNK_BYTES).flat_map(checksum));
    }
}

pub(crate) fn encode_large(size: u64, checksums: &ChunkChecksums) -> Vec<u8> {
    [&[LARGE_TAG], &size.to_le_bytes()[..], &checksums.0].concat()
}

/// The record of a directory.
pub(crate) struct DirectoryRecord<'a> {
    entries: &'a [u8],
}

impl DirectoryRecord<'_> {
    pub(crate) fn digest(&self) -> Digest {
        DIRECTORY_HASH.clone().raw(self.entries).finish()
    }

    /// Returns `None` unless every entry is whole, every name is valid, and the names ascend.
    pub(crate) fn parse(&self) -> Option<Tree> {
        let mut entries: Vec<(Vec<u8>, Node)> = Vec::new();
        let mut unread = self.entries;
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
}

/// A directory that is ready to be stored.
pub(crate) struct EncodedDirectory {
    pub digest: Digest,
    pub record: Vec<u8>,
}

/// Fails if an entry has a name that no file can have.
pub(crate) fn encode_directory(entries: &BTreeMap<Vec<u8>, Node>) -> Result<EncodedDirectory> {
    let mut record = vec![DIRECTORY_TAG];
    for (name, node) in entries {
        // This check also ensures that the length fits in a byte.
        check_file_name(name)?;
        record.push(name.len() as u8);
        record.extend_from_slice(name);
        record.extend_from_slice(&node.to_bytes());
    }
    let entries = &record[1..];
    let digest = DirectoryRecord { entries }.digest();
    Ok(EncodedDirectory { digest, record })
}

/// How many bytes one entry takes in its directory's record.
pub(crate) fn entry_size(name: &[u8], node: Node) -> u64 {
    (1 + name.len() + node.to_bytes().len()) as u64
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
