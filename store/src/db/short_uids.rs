//! The short form of the rows that bind the source UIDs of packed files and directories.
//!
//! Such a UID is a hash of its node, so its row need only help to find the node. A short row is a
//! key of nine bytes, with no value: the start of the UID, the kind of node, and the start of the
//! object's digest. A lookup takes each stored object whose digest starts so, makes the node, and
//! hashes that. So a row can lead to no wrong node, however many UIDs or digests start alike.

use std::ops::ControlFlow;

use crate::db::schema::SHORT_UIDS;
use crate::objects::encoding::ObjectRecord;
use crate::{Digest, Node, Result, Store, Uid, UidKind};

/// Two of a million digests start alike only once in 4,000, and then cost one more hash.
const PREFIX_BYTES: usize = 4;

pub(crate) fn short_key(node: Node) -> Vec<u8> {
    let uid = node.uid().digest.0;
    // A node's bytes are its kind, and then its digest.
    [&uid[..PREFIX_BYTES], &node.to_bytes()[..1 + PREFIX_BYTES]].concat()
}

impl Store {
    /// Finds the nodes with short rows whose UIDs lie between `first` and `last`, inclusive. It
    /// stops once it has `most` of them.
    pub(crate) fn short_nodes(&self, first: Uid, last: Uid, most: usize) -> Result<Vec<Node>> {
        let mut found = Vec::new();
        if first.kind != UidKind::Source {
            return Ok(found);
        }
        let last_prefix = &last.digest.0[..PREFIX_BYTES];
        SHORT_UIDS.scan_from(self, &first.digest.0[..PREFIX_BYTES], |row| {
            let Some((uid_prefix, [kind, digest_prefix @ ..])) =
                row.key_bytes().split_at_checked(PREFIX_BYTES)
            else {
                return Ok(ControlFlow::Continue(()));
            };
            if found.len() >= most || uid_prefix > last_prefix {
                return Ok(ControlFlow::Break(()));
            }
            self.db.scan_objects(digest_prefix, |digest, record| {
                if let Some(node) = node_of(*kind, digest, record)
                    && short_key(node) == row.key_bytes()
                    && (first..=last).contains(&node.uid())
                {
                    found.push(node);
                }
            })?;
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(found)
    }
}

fn node_of(kind: u8, digest: Digest, record: &[u8]) -> Option<Node> {
    let size = ObjectRecord::decode(record)?.size().to_le_bytes();
    let bytes = [&[kind][..], &digest.0, &size].concat();
    Some(Node::parse(&bytes)?.0)
}
