//! The versions that lead from one version to another.

use vesta_store::{Bound, Error, Result, Store, VersionName};

use crate::input::whole_version;

/// The versions from `good` to `bad`, with both. It follows first parents, and so goes from a
/// branch into the package that it came from, but not into what was merged.
pub(super) fn between_named(store: &Store, good: &str, bad: &str) -> Result<Vec<VersionName>> {
    let good = whole_version(store, good)?.name;
    let bad = match bad.contains('/') || bad.starts_with("src-") {
        true => whole_version(store, bad)?.name,
        false => whole_version(store, &format!("{}/{bad}", good.package))?.name,
    };
    let mut line = Vec::new();
    let mut newest = Some(bad.clone());
    while let Some(last) = newest.take() {
        if last.package != good.package {
            let first = last.package.version(1);
            line.extend(within_package(&last, &first));
            if let Some(origin) = store.version(&first)?.parents.first()
                && let Some(Bound::Version(origin)) = store.bound(*origin)?
                && !line.contains(&origin)
            {
                newest = Some(origin);
            }
        } else if last.number >= good.number && bad != good {
            line.extend(within_package(&last, &good));
            line.reverse();
            return Ok(line);
        }
    }
    Err(
        Error::new(format!("{bad} does not come after {good}")).hint(
            "name a version that passes, and then a later one that fails; `vesta log` lists them",
        ),
    )
}

/// The versions from `first` to `last` of one package, with both. `last` may be the older.
pub(super) fn within_package(first: &VersionName, last: &VersionName) -> Vec<VersionName> {
    let numbers = first.number.min(last.number)..=first.number.max(last.number);
    let mut line: Vec<_> = numbers
        .map(|number| first.package.version(number))
        .collect();
    if last.number < first.number {
        line.reverse();
    }
    line
}
