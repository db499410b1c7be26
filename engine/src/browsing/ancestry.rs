//! The versions around a package, in an order in which their history can be drawn.

use std::collections::{BTreeMap, HashMap};

use vesta_store::{Bound, PackageName, Result, Store, Version, VersionName};

pub struct HistoryRow {
    pub version: Version,
    /// So far as this repository has them. The one that it follows comes first.
    pub parents: Vec<VersionName>,
    pub tags: Vec<String>,
}

/// The newest `limit` versions of `package`, of the packages that it was branched from or has merged,
/// and of those that were branched from it. Each comes before its parents.
pub fn version_graph(
    store: &Store,
    package: &PackageName,
    limit: usize,
) -> Result<Vec<HistoryRow>> {
    // The next version to list is the last here.
    let mut pending = BTreeMap::new();
    let queue = |pending: &mut BTreeMap<_, _>, version: Version| {
        pending.insert((version.time, version.name.clone()), version);
    };
    queue(
        &mut pending,
        store.version_named(&format!("{package}/latest"))?.0,
    );
    for other in store.packages("")? {
        let origins = parents_of(store, &store.version(&other.version(1))?)?;
        if origins.iter().any(|origin| origin.package == *package)
            && let Some(newest) = store.latest(&other)?
        {
            queue(&mut pending, newest);
        }
    }

    let mut rows: HashMap<VersionName, HistoryRow> = HashMap::new();
    let mut tags = HashMap::new();
    while let Some((_, version)) = pending.pop_last().filter(|_| rows.len() < limit) {
        let name = version.name.clone();
        let parents = parents_of(store, &version)?;
        for parent in parents.iter().filter(|parent| !rows.contains_key(parent)) {
            queue(&mut pending, store.version(parent)?);
        }
        if !tags.contains_key(&name.package) {
            tags.insert(name.package.clone(), store.tags_of(&name.package)?);
        }
        let own_tags = tags[&name.package].iter().filter(|tag| tag.version == name);
        let tags = own_tags.map(|tag| tag.name.clone()).collect();
        rows.insert(
            name,
            HistoryRow {
                version,
                parents,
                tags,
            },
        );
    }
    Ok(children_first(rows))
}

/// A version that came from another repository may name a predecessor that has another UID here.
fn parents_of(store: &Store, version: &Version) -> Result<Vec<VersionName>> {
    let VersionName { package, number } = &version.name;
    let mut parents = Vec::from_iter((*number > 1).then(|| package.version(number - 1)));
    for parent in &version.parents {
        if let Some(Bound::Version(name)) = store.bound(*parent)?
            && !parents.contains(&name)
        {
            parents.push(name);
        }
    }
    Ok(parents)
}

/// Orders by time, except where clocks disagree with the order in which versions were made.
fn children_first(mut rows: HashMap<VersionName, HistoryRow>) -> Vec<HistoryRow> {
    let mut children: HashMap<VersionName, usize> = HashMap::new();
    for parent in rows.values().flat_map(|row| &row.parents) {
        *children.entry(parent.clone()).or_default() += 1;
    }
    let keyed = |(name, row): (VersionName, HistoryRow)| ((row.version.time, name), row);
    let mut ready: BTreeMap<_, _> = rows
        .extract_if(|name, _| !children.contains_key(name))
        .map(keyed)
        .collect();
    let mut ordered = Vec::new();
    while let Some((_, row)) = ready.pop_last() {
        for parent in &row.parents {
            let left = children.entry(parent.clone()).or_insert(1);
            *left -= 1;
            if *left == 0 {
                ready.extend(rows.remove_entry(parent).map(keyed));
            }
        }
        ordered.push(row);
    }
    ordered
}
