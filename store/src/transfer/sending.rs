//! The sender's part: it offers versions, and gives what it is asked for.

use std::collections::BTreeMap;

use super::{Exchange, Item, Meaning, Offer, Turn};
use crate::{Bound, Error, Node, PackageName, Result, Store, Version, VersionName};

/// A package alone stands for its newest version.
fn version_named(store: &Store, name: &str) -> Result<VersionName> {
    let is_version = VersionName::split(name).is_ok() || name.starts_with("src-");
    match store.version_named(&if is_version {
        name.into()
    } else {
        format!("{name}/latest")
    })? {
        (version, "") => Ok(version.name),
        (version, _) => {
            Err(Error::new("only whole versions are copied").hint(format!("name {}", version.name)))
        }
    }
}

/// Numbers have no gaps, so a version goes with all before it, and with all that those import.
fn offer(store: &Store, names: &[String]) -> Result<Offer> {
    let asked = names
        .iter()
        .map(|name| version_named(store, name))
        .collect::<Result<Vec<_>>>()?;
    let (mut pending, mut packages) = (asked.clone(), BTreeMap::<PackageName, Vec<Version>>::new());
    while let Some(VersionName { package, number }) = pending.pop() {
        let versions = packages.entry(package.clone()).or_default();
        for number in versions.len() as u64 + 1..=number.min(store.version_count(&package)?) {
            let version = store.version(&package.version(number))?;
            let imported = version
                .imports
                .keys()
                .filter_map(|import| VersionName::split(import).ok());
            pending
                .extend(imported.filter_map(|(package, number, _)| Some(package.version(number?))));
            versions.push(version);
        }
    }
    Ok(Offer {
        asked,
        packages: packages
            .into_values()
            .filter(|versions| !versions.is_empty())
            .collect(),
    })
}

impl Exchange<'_> {
    pub(super) fn send(&mut self, names: &[String]) -> Result<()> {
        self.write(&offer(self.store, names)?)?;
        loop {
            match self.read()? {
                Turn::Want(items) => items.into_iter().try_for_each(|item| self.give(item))?,
                Turn::Done(outcome) => {
                    self.outcome = outcome;
                    return Ok(());
                }
            }
        }
    }

    fn give(&mut self, item: Item) -> Result<()> {
        let store = self.store;
        match item {
            Item::Node(Node::Directory(digest)) => self.write(store.tree(digest)?.entries())?,
            Item::Node(Node::File(_, blob)) => store.read_chunks(blob, |chunk| {
                self.count(0, chunk.len());
                self.write(serde_bytes::Bytes::new(chunk))
            })?,
            Item::Uid(uid) => {
                let meaning = match (store.bound(uid)?, store.read_uid(uid)?) {
                    (Some(Bound::Model(model)), _) => Meaning::Model(model),
                    (Some(Bound::Written(contents)), _) => Meaning::Written(contents),
                    (_, node) => Meaning::Node(node.ok_or_else(|| {
                        Error::damaged(format_args!("nothing is bound to {uid}"))
                    })?),
                };
                return self.write(&meaning);
            }
        }
        self.count(1, 0);
        Ok(())
    }
}
