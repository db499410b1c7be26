//! Finds out whether a version went bad because it moved an import.
//!
//! A version may move several imports, and change its own files too. So an import is blamed only by
//! experiment: the same files pass before it is moved, and fail afterwards.

use std::collections::{BTreeMap, BTreeSet};

use vesta_store::{PackageName, Result, Store, VersionName};

use super::Verdict;
use super::candidate::{Candidate, Move, imported_version};
use super::judge::Judge;
use crate::EngineError;

/// Finds the import whose move turns `good` into `bad`, where those take `place` in `system`.
///
/// With the move, it returns a system that passes with its one end and fails with the other.
pub(super) fn blame(
    judge: &mut Judge,
    system: &Candidate,
    place: Option<&Move>,
    [good, bad]: [&VersionName; 2],
) -> Result<Option<(Candidate, Move)>, EngineError> {
    let moves = moves_between(judge.invocation.store, good, bad)?;
    if moves.is_empty() {
        return Ok(None);
    }
    // The new files may not build with the old imports. Then the old files are tried with the new.
    for base in [bad, good] {
        let mut candidate = system.with(place, base);
        for moved in &moves {
            candidate = candidate.with(Some(moved), &moved.from);
        }
        let mut before = judge.verdict(&candidate)?;
        if let Verdict::Bad(_) = before {
            return Ok(None);
        }
        for moved in &moves {
            candidate = candidate.with(Some(moved), &moved.to);
            let after = judge.verdict(&candidate)?;
            if let (Verdict::Good, Verdict::Bad(_)) = (&before, &after) {
                return Ok(Some((candidate, moved.clone())));
            }
            before = after;
        }
    }
    Ok(None)
}

/// For each package of which `after` imports one version in place of another, that move.
fn moves_between(store: &Store, before: &VersionName, after: &VersionName) -> Result<Vec<Move>> {
    let old = imported_numbers(store, before)?;
    let mut moves = Vec::new();
    for (package, new) in imported_numbers(store, after)? {
        let Some(old) = old.get(&package) else {
            continue;
        };
        let dropped: Vec<_> = old.difference(&new).collect();
        let added: Vec<_> = new.difference(old).collect();
        if let ([from], [to]) = (&dropped[..], &added[..]) {
            let [from, to] = [from, to].map(|number| package.version(**number));
            moves.push(Move { from, to });
        }
    }
    Ok(moves)
}

fn imported_numbers(
    store: &Store,
    importer: &VersionName,
) -> Result<BTreeMap<PackageName, BTreeSet<u64>>> {
    let mut numbers: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for import in store.version(importer)?.imports.keys() {
        if let Some((name, _)) = imported_version(store, import) {
            numbers.entry(name.package).or_default().insert(name.number);
        }
    }
    Ok(numbers)
}
