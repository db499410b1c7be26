//! The sender's part of a transfer: it offers versions, and gives whatever it is asked for.

use std::collections::BTreeMap;

use super::messages::{Extension, Offer, ReceiverMessage, TransferItem, UidMeaning};
use crate::{
    Bound, Error, Exchange, Node, PackageName, Result, Store, Tag, Uid, UidKind, Version,
    VersionName,
};

impl Exchange<'_> {
    pub(super) fn send(&mut self, names: &[String]) -> Result<()> {
        let offer = make_offer(self.store, names)?;
        self.stream.write(&offer)?;
        let mut unsent_tags = tags_in(self.store, &offer)?;
        let mut is_packed = false;
        loop {
            match self.stream.read()? {
                ReceiverMessage::Want(items) if items.is_empty() => {
                    let tags = std::mem::take(&mut unsent_tags);
                    self.stream.write_extension(Extension { tags })?;
                }
                ReceiverMessage::Want(items) => {
                    for item in items {
                        self.send_item(item)?;
                    }
                }
                ReceiverMessage::WantCompact(nodes, form) => {
                    // A version that was made a moment ago is not stored as differences yet.
                    if !std::mem::replace(&mut is_packed, true) {
                        for versions in offer.packages.iter().filter(|versions| versions.len() > 1)
                        {
                            self.store.pack_package(&versions[0].name.package);
                        }
                    }
                    for node in nodes {
                        self.send_compact(node, form)?;
                    }
                }
                ReceiverMessage::WantChunks(blob, ranges) => self.send_chunks(blob, &ranges)?,
                ReceiverMessage::Tagged(outcomes) => {
                    for (tag, refusal) in outcomes {
                        (self.on_tag)(&tag, refusal.as_deref());
                    }
                }
                ReceiverMessage::Done(outcome) => {
                    for tag in unsent_tags {
                        (self.on_tag)(
                            &tag.to_string(),
                            Some("the Vesta there is too old for tags"),
                        );
                    }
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

fn tags_in(store: &Store, offer: &Offer) -> Result<Vec<Tag>> {
    let mut tags = Vec::new();
    for newest in offer.packages.iter().filter_map(|versions| versions.last()) {
        let all = store.tags_of(&newest.name.package)?.into_iter();
        tags.extend(all.filter(|tag| tag.version.number <= newest.name.number));
    }
    Ok(tags)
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
