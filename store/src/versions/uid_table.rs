//! Records what each UID is bound to.
//!
//! A user has four operations, which keep their names from the original Vesta. NameSource and
//! NameDerived hand out a UID, Write binds it to contents, and Read gives those back. The store
//! also binds UIDs itself, to sources, models, versions and the outputs of tools.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::uid::UID_DIGITS;
use crate::db::journal::JournalRecord;
use crate::db::keys::TableKey;
use crate::db::schema::{DERIVED_NAMES, SHORT_UIDS, UIDS};
use crate::db::short_uids::short_key;
use crate::upkeep::leases::Held;
use crate::{
    Blob, Digest, Error, Fingerprint, Model, Node, Result, Store, Uid, UidKind, VersionName,
};

/// What a UID is bound to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Bound {
    /// Nothing yet. The UID was handed to a user, who has not written it.
    Reserved,
    /// A source file or directory, or the output of a tool.
    Node(Node),
    Model(Model),
    Version(VersionName),
    /// The contents that a user wrote. They are never weeded.
    Written(Blob),
    /// The directory of the files that a compiler read, for a debugger. It lasts as long as those
    /// of them that no tool wrote.
    Sources(Digest),
}

impl Bound {
    /// What a command must hold in order to go on using `uid`, which is bound to this.
    fn to_hold(&self, uid: Uid) -> Option<Held> {
        match self {
            Bound::Node(node) => Some(Held::Node(*node)),
            Bound::Sources(tree) => Some(Held::Node(Node::Directory(*tree))),
            Bound::Model(_) => Some(Held::Model(uid)),
            Bound::Reserved | Bound::Version(_) | Bound::Written(_) => None,
        }
    }
}

impl Store {
    /// NameSource: hands out a source UID that nothing has had before.
    pub fn name_source(&self) -> Result<Uid> {
        self.reserve(Uid::fresh_source()?)
    }

    /// NameDerived: hands out the derived UID that `input` determines, on any machine.
    pub fn name_derived(&self, input: &[u8]) -> Result<Uid> {
        let digest = Fingerprint::new("user name").bytes(input).finish();
        self.reserve(Uid::derived(digest))
    }

    fn reserve(&self, uid: Uid) -> Result<Uid> {
        self.bind_if_free(uid, &Bound::Reserved)?;
        self.sync()?;
        Ok(uid)
    }

    /// Write: binds a reserved UID to `content`, and returns once that is on disk. To write the
    /// same contents again is no error.
    pub fn write_uid(&self, uid: Uid, content: Blob) -> Result<()> {
        let _naming = self.naming.lock();
        match self.bound(uid)? {
            Some(Bound::Reserved) => self.commit(&JournalRecord::Written(uid, content)),
            // Storing the contents again may have mended them, so this syncs too.
            Some(Bound::Written(written)) if written == content => self.sync(),
            Some(Bound::Written(_)) => {
                let error = Error::new(format!("{uid} is already bound to other contents"));
                Err(error.hint("a UID never changes; `vesta uid name-source` makes a new one"))
            }
            _ => {
                let error = Error::new(format!("{uid} was not handed out by this repository"));
                Err(error.hint(
                    "write only to a UID from `vesta uid name-source` or `vesta uid name-derived`",
                ))
            }
        }
    }

    /// Looks up what `uid` is bound to. That is then not weeded while the command runs.
    pub fn bound(&self, uid: Uid) -> Result<Option<Bound>> {
        let _entered = self.leases.enter();
        let bound = self.binding(uid)?;
        if let Some(bound) = &bound {
            self.leases.hold_all(bound.to_hold(uid));
        }
        Ok(bound)
    }

    /// Like [`Store::bound`], but it holds nothing, and so does not wait for weeding.
    pub(crate) fn binding(&self, uid: Uid) -> Result<Option<Bound>> {
        match UIDS.get(self, &uid)? {
            Some(bound) => Ok(Some(bound)),
            None => Ok(self.short_nodes(uid, uid, 1)?.pop().map(Bound::Node)),
        }
    }

    /// Read: returns the file or directory that `uid` names. For a model that is its text, and for
    /// a version its directory.
    pub fn read_uid(&self, uid: Uid) -> Result<Option<Node>> {
        let node = match self.bound(uid)? {
            None | Some(Bound::Reserved) => return Ok(None),
            Some(Bound::Node(node)) => node,
            Some(Bound::Model(model)) => model.text.into(),
            Some(Bound::Written(contents)) => contents.into(),
            Some(Bound::Sources(tree)) => Node::Directory(tree),
            Some(Bound::Version(name)) => Node::Directory(self.version(&name)?.tree),
        };
        Ok(Some(node))
    }

    /// Returns the UID that `text` spells in full, or else the only known one that starts with it.
    pub fn find_uid(&self, text: &str) -> Result<Uid> {
        if let Ok(uid) = text.parse() {
            return Ok(uid);
        }
        let (kind, digits) = UidKind::split(text)?;
        let first = padded_uid(kind, digits, "0");
        let last = padded_uid(kind, digits, "f");
        let last_key = last.key_bytes();
        let mut found = Vec::new();
        UIDS.scan_from(self, &first.key_bytes(), |row| {
            // A second match is enough to know that `text` is ambiguous.
            if found.len() > 1 || *row.key_bytes() > *last_key {
                return Ok(ControlFlow::Break(()));
            }
            found.extend(row.key());
            Ok(ControlFlow::Continue(()))
        })?;
        found.extend(self.short_nodes(first, last, 2)?.iter().map(Node::uid));
        // A UID may have a row of each form.
        found.sort();
        found.dedup();
        match found[..] {
            [uid] => Ok(uid),
            [] => Err(Error::new(format!("no UID starts with {text}"))),
            _ => Err(Error::new(format!("more than one UID starts with {text}"))
                .hint("give more digits")),
        }
    }

    /// Binds the source UID of a file or a directory. That UID follows from the node, so it can
    /// never be bound to anything else, and this needs no lock.
    pub(crate) fn name_by_digest(&self, node: Node) -> Result<()> {
        UIDS.put(self, &node.uid(), &Bound::Node(node))
    }

    /// Like [`Store::name_by_digest`], but spares the write if the UID is bound already.
    pub(crate) fn name_if_nameless(&self, node: Node) -> Result<()> {
        if UIDS.contains(self, &node.uid())? || SHORT_UIDS.contains(self, &short_key(node))? {
            return Ok(());
        }
        self.name_by_digest(node)
    }

    /// Binds a UID from [`Uid::of_tool_output`]. If the same run once wrote other bytes there,
    /// those keep the name.
    pub fn name_tool_output(&self, uid: Uid, node: Node) -> Result<()> {
        if self.bind_if_free(uid, &Bound::Node(node))? {
            DERIVED_NAMES.put(self, &node.uid().digest, &uid)?;
        }
        Ok(())
    }

    /// Binds a UID from [`Uid::of_sources`]. If other sources once gave the same outputs, those
    /// keep the name.
    pub fn name_sources(&self, uid: Uid, tree: Digest) -> Result<()> {
        self.bind_if_free(uid, &Bound::Sources(tree))?;
        Ok(())
    }

    /// Returns a derived UID that is bound to `node`, if a tool wrote that node.
    pub fn derived_name(&self, node: Node) -> Result<Option<Uid>> {
        DERIVED_NAMES.get(self, &node.uid().digest)
    }

    /// Returns a UID for a stored part of a build's result: that of the tool's output, or of the
    /// source, which it is equal to. Anything else, such as a directory that a model has put
    /// together, gets a derived UID that follows from its contents. The caller needs a lease.
    #[doc(hidden)]
    pub fn name_result(&self, node: Node) -> Result<Uid> {
        if let Some(uid) = self.derived_name(node)? {
            return Ok(uid);
        }
        if self.bound(node.uid())?.is_some() {
            return Ok(node.uid());
        }
        let uid = Uid::derived(
            Fingerprint::new("result")
                .digest(node.uid().digest)
                .finish(),
        );
        if self.has(node)? {
            self.bind_if_free(uid, &Bound::Node(node))?;
        }
        Ok(uid)
    }

    /// Binds `uid` unless it is bound already, and returns whether it did.
    pub(crate) fn bind_if_free(&self, uid: Uid, bound: &Bound) -> Result<bool> {
        let _naming = self.naming.lock();
        let _entered = self.leases.enter();
        if self.bound(uid)?.is_some() {
            return Ok(false);
        }
        UIDS.put(self, &uid, bound)?;
        // An object was held when it was stored, but a model is stored only here.
        if let Bound::Model(_) = bound {
            self.leases.hold_all([Held::Model(uid)]);
        }
        Ok(true)
    }
}

/// Completes the checked `digits` of the start of a UID by repeating the digit `padding`.
fn padded_uid(kind: UidKind, digits: &str, padding: &str) -> Uid {
    let hex = format!("{digits}{}", padding.repeat(UID_DIGITS - digits.len()));
    let digest = Digest::from_hex(&hex).expect("the digits were checked");
    Uid { kind, digest }
}
