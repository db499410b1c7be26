//! NameSource, NameDerived, Write and Read: what each UID is bound to.

use std::fs::File;
use std::io::Read;
use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use crate::db::journal::JournalRecord;
use crate::db::keys::TableKey;
use crate::db::schema::{DERIVED_NAMES, UIDS};
use crate::upkeep::leases::Held;
use crate::{Blob, Context, Digest, Error, Fingerprint, Model, Node, Result};
use crate::{Store, Uid, UidKind, VersionName};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Bound {
    /// Handed to a user, who has not written it yet.
    Reserved,
    Node(Node),
    Model(Model),
    Version(VersionName),
    /// What a user wrote, which is never weeded.
    Written(Blob),
    /// The files that a compiler read. It lasts as long as those of them that no tool wrote.
    Sources(Digest),
}

pub(crate) fn fresh_source_uid() -> Result<Uid> {
    let mut seed = [0; 32];
    File::open("/dev/urandom")
        .and_then(|mut random| random.read_exact(&mut seed))
        .doing("read /dev/urandom")?;
    Ok(Uid::source(
        Fingerprint::new("fresh name").bytes(seed).finish(),
    ))
}

impl Store {
    /// NameSource: a source UID that nothing had before.
    pub fn name_source(&self) -> Result<Uid> {
        self.reserve(fresh_source_uid()?)
    }

    /// NameDerived: the derived UID that `input` determines, on any machine.
    pub fn name_derived(&self, input: &[u8]) -> Result<Uid> {
        self.reserve(Uid::derived(
            Fingerprint::new("user name").bytes(input).finish(),
        ))
    }

    fn reserve(&self, uid: Uid) -> Result<Uid> {
        self.bind_first(uid, &Bound::Reserved)?;
        self.sync()?;
        Ok(uid)
    }

    /// Write: binds a reserved UID to `content`, and returns once that is on disk.
    pub fn write_uid(&self, uid: Uid, content: Blob) -> Result<()> {
        let _naming = self.naming.lock();
        match self.bound(uid)? {
            Some(Bound::Reserved) => return self.commit(&JournalRecord::Written(uid, content)),
            Some(Bound::Written(bound)) if bound == content => {}
            Some(Bound::Written(_)) => {
                return Err(
                    Error::new(format!("{uid} is already bound to other contents"))
                        .hint("a UID never changes; `vesta uid name-source` makes a new one"),
                );
            }
            _ => {
                return Err(Error::new(format!("{uid} was not handed out by this repository"))
                    .hint("write only to a UID from `vesta uid name-source` or `vesta uid name-derived`"));
            }
        }
        self.sync()
    }

    pub fn bound(&self, uid: Uid) -> Result<Option<Bound>> {
        let _entered = self.leases.enter();
        let bound = UIDS.get(self, &uid)?;
        self.leases.hold_all(match &bound {
            Some(Bound::Node(node)) => Some(Held::Node(*node)),
            Some(Bound::Sources(tree)) => Some(Held::Node(Node::Directory(*tree))),
            Some(Bound::Model(_)) => Some(Held::Model(uid)),
            _ => None,
        });
        Ok(bound)
    }

    /// Read: the file or directory that `uid` names. A model's is its text, a version's its directory.
    pub fn read_uid(&self, uid: Uid) -> Result<Option<Node>> {
        Ok(match self.bound(uid)? {
            None | Some(Bound::Reserved) => None,
            Some(Bound::Node(node)) => Some(node),
            Some(Bound::Model(Model { text: contents, .. }) | Bound::Written(contents)) => {
                Some(contents.into())
            }
            Some(Bound::Sources(tree)) => Some(Node::Directory(tree)),
            Some(Bound::Version(name)) => Some(Node::Directory(self.version(&name)?.tree)),
        })
    }

    /// The UID that `text` spells in full, or the only one that starts with it.
    pub fn find_uid(&self, text: &str) -> Result<Uid> {
        if let Ok(uid) = text.parse() {
            return Ok(uid);
        }
        let (kind, hex) = UidKind::split(text)?;
        let padded = |digit: &str| {
            let digest = Digest::from_hex(&format!("{hex}{}", digit.repeat(64 - hex.len())));
            Uid {
                kind,
                digest: digest.expect("the digits were checked"),
            }
        };
        let last = padded("f");
        let mut found = Vec::new();
        UIDS.scan_from(self, &padded("0").key_bytes(), |row| {
            if *row.key_bytes() > *last.key_bytes() {
                return Ok(ControlFlow::Break(()));
            }
            found.extend(row.key());
            Ok(if found.len() > 1 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        })?;
        match found[..] {
            [uid] => Ok(uid),
            [] => Err(Error::new(format!("no UID starts with {text}"))),
            _ => Err(Error::new(format!("more than one UID starts with {text}"))
                .hint("give more digits")),
        }
    }

    /// Names a source file or directory by its digest.
    pub(crate) fn name_by_digest(&self, node: Node) -> Result<()> {
        UIDS.put(self, &node.uid(), &Bound::Node(node))
    }

    pub(crate) fn name_if_nameless(&self, node: Node) -> Result<()> {
        if UIDS.contains(self, &node.uid())? {
            return Ok(());
        }
        self.name_by_digest(node)
    }

    /// Binds the UID of a tool's output. If the tool once wrote other bytes there, those keep the name.
    pub fn name_tool_output(&self, uid: Uid, node: Node) -> Result<()> {
        if self.bind_first(uid, &Bound::Node(node))? {
            DERIVED_NAMES.put(self, &node.uid().digest, &uid)?;
        }
        Ok(())
    }

    /// Binds a UID from [`Uid::of_sources`]. If other sources once gave the same outputs, those keep the name.
    pub fn name_sources(&self, uid: Uid, tree: Digest) -> Result<()> {
        self.bind_first(uid, &Bound::Sources(tree)).map(drop)
    }

    /// A derived UID that is bound to `node`, if a tool wrote it.
    pub fn derived_name(&self, node: Node) -> Result<Option<Uid>> {
        DERIVED_NAMES.get(self, &node.uid().digest)
    }

    pub(crate) fn bind_first(&self, uid: Uid, bound: &Bound) -> Result<bool> {
        let _guards = (self.naming.lock(), self.leases.enter());
        let free = self.bound(uid)?.is_none();
        if free {
            UIDS.put(self, &uid, bound)?;
            self.leases
                .hold_all(matches!(bound, Bound::Model(_)).then_some(Held::Model(uid)));
        }
        Ok(free)
    }
}
