//! The sender's part of a transfer: it offers versions, and gives whatever it is asked for.

use std::collections::BTreeMap;

use super::messages::{Offer, ReceiverMessage, TransferItem, UidMeaning};
use crate::{
    Bound, Error, Exchange, Node, PackageName, Result, Store, Uid, UidKind, Version, VersionName,
};

impl Exchange<'_> {
    pub(super) fn send(&mut self, names: &[String]) -> Result<()> {
        self.stream.write(&make_offer(self.store, names)?)?;
        loop {
            match self.stream.read()? {
                ReceiverMessage::Want(items) => {
                    for item in items {
                        self.send_item(item)?;
                    }
                }
                ReceiverMessage::Done(outcome) => {
                    self.outcome = outcome;
                    return Ok(());
                }
            }
        }
    }

    fn send_item(&mut self, item: TransferItem) -> Result<()> {
        let store = self.store;
        match item {
            TransferItem::Node(Node::Directory(digest)) => {
                self.stream.write(store.tree(digest)?.entries())?;
                self.count_object();
            }
            TransferItem::Node(Node::File(_, blob)) => {
                store.read_chunks(blob, |chunk| {
                    self.count_bytes(chunk.len());
                    self.stream.write(serde_bytes::Bytes::new(chunk))
                })?;
                self.count_object();
            }
            TransferItem::Uid(uid) => self.stream.write(&meaning_of(store, uid)?)?,
        }
        Ok(())
    }
}

/// Numbers have no gaps, so a version is offered with all before it, and with all that those
/// import.
fn make_offer(store: &Store, names: &[String]) -> Result<Offer> {
    let mut asked = Vec::new();
    for name in names {
        asked.push(version_meant_by(store, name)?);
    }
    let mut packages: BTreeMap<PackageName, Vec<Version>> = BTreeMap::new();
    let mut pending = asked.clone();
    while let Some(VersionName { package, number }) = pending.pop() {
        let versions = packages.entry(package.clone()).or_default();
        let first = versions.len() as u64 + 1;
        // An import that came here by UID alone may name a version that this repository lacks.
        let last = number.min(store.version_count(&package)?);
        for number in first..=last {
            let version = store.version(&package.version(number))?;
            for import in version.imports.keys() {
                if let Ok((imported, Some(number), _)) = store.split_version_name(import) {
                    pending.push(imported.version(number));
                }
            }
            versions.push(version);
        }
    }
    packages.retain(|_, versions| !versions.is_empty());
    let packages = packages.into_values().collect();
    Ok(Offer { asked, packages })
}

/// Finds the version that a user means by `name`. A package alone stands for its newest version.
fn version_meant_by(store: &Store, name: &str) -> Result<VersionName> {
    let is_version =
        store.split_version_name(name).is_ok() || name.starts_with(UidKind::Source.prefix());
    let full_name = if is_version {
        name.into()
    } else {
        format!("{name}/latest")
    };
    let (version, path) = store.version_named(&full_name)?;
    if !path.is_empty() {
        let hint = format!("name {}", version.name);
        return Err(Error::new("only whole versions are copied").hint(hint));
    }
    Ok(version.name)
}

fn meaning_of(store: &Store, uid: Uid) -> Result<UidMeaning> {
    match store.bound(uid)? {
        Some(Bound::Model(model)) => Ok(UidMeaning::Model(model)),
        Some(Bound::Written(contents)) => Ok(UidMeaning::Written(contents)),
        _ => match store.read_uid(uid)? {
            Some(node) => Ok(UidMeaning::Node(node)),
            None => Err(Error::damaged(format_args!("nothing is bound to {uid}"))),
        },
    }
}
